"""The OME-XML with which a TIFF states its axes, calibration and channels."""

import math
from typing import Any
from xml.etree import ElementTree

import numpy as np
from tifffile import OmeXml

from .._calibration import Calibration, Channel, as_text, in_our_units, positive, stated
from .._image import ImageFile


def calibration_in(xml: str) -> Calibration | None:
    """The steps and the channels of the first image."""
    try:
        pixels = ElementTree.fromstring(xml).find("{*}Image/{*}Pixels")
    except ElementTree.ParseError:
        return None
    if pixels is None:
        return None
    fields = {axis: (f"PhysicalSize{axis}", "µm") for axis in "XYZ"} | {"T": ("TimeIncrement", "s")}
    steps = {
        axis: in_our_units(pixels.get(name), pixels.get(f"{name}Unit", unit))
        for axis, (name, unit) in fields.items()
    }
    return Calibration(
        steps=stated(**steps), channels=tuple(_channel_in(each) for each in pixels.findall("{*}Channel"))
    )


def _channel_in(element: ElementTree.Element) -> Channel:
    code = element.get("Color", "")
    red, green, blue, _ = (int(code) % 2**32).to_bytes(4) if code.removeprefix("-").isdecimal() else bytes(4)
    excitation, emission = (
        positive(element.get(name)) if element.get(f"{name}Unit", "nm") == "nm" else None
        for name in ("ExcitationWavelength", "EmissionWavelength")
    )
    colour = (red, green, blue) if red or green or blue else None
    return Channel(element.get("Name", ""), colour=colour, excitation=excitation, emission=emission)


def describe(image: ImageFile, calibration: Calibration) -> bytes:
    letters = image.axes or "Q" * len(image.stack_shape)
    lengths = dict(zip(letters, image.stack_shape, strict=True))
    steps, count = calibration.steps, math.prod(image.stack_shape)
    metadata: dict[str, Any] = stated(
        Name=image.scene,
        **{f"PhysicalSize{axis}": steps.get(axis) for axis in "XYZ"},  # OME's default units are ours
        TimeIncrement=steps.get("T"),
        MapAnnotation=as_text(calibration, "affine") or None,
    )
    if len(calibration.channels) == lengths.get("C", 1):
        metadata["Channel"] = [_channel(channel) for channel in calibration.channels]
    planes: dict[str, list[Any]] = {}
    for axis, position in calibration.position.items():
        planes |= {f"Position{axis}": [position] * count, f"Position{axis}Unit": ["µm"] * count}
    if len(calibration.times) == lengths.get("T"):
        planes["DeltaT"] = [calibration.times[at[letters.index("T")]] for at in np.ndindex(image.stack_shape)]
    samples = [image._channels][: image._channels > 1]
    xml = OmeXml(Creator="gpuimg")
    xml.addimage(
        image.pixels.dtype,
        (*image.stack_shape, *image.size, *samples),
        (count, 1, 1, image.size[0], image.size[1], image._channels),
        axes=letters + "YX" + "S" * len(samples),
        **metadata,
        **stated(Plane=planes or None),
    )
    return xml.tostring(declaration=True).encode("ascii", "xmlcharrefreplace")


def _channel(channel: Channel) -> dict[str, Any]:
    return stated(
        Name=channel.name,
        Color=channel.colour and int.from_bytes(bytes([*channel.colour, 255]), signed=True),
        ExcitationWavelength=channel.excitation,
        EmissionWavelength=channel.emission,
    )
