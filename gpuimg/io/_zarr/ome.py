"""The attributes with which an OME-Zarr states its axes, calibration and channels. New ones are of 0.4."""

from contextlib import suppress
from typing import Any

import numpy as np

from .._calibration import Calibration, Channel, as_text, hex_colour, in_our_units, stated
from .._image import ImageFile

_AXIS_TYPES = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}
_UNITS = {"time": "second", "space": "micrometer"}
_WHITE = (255, 255, 255)
_SEEN_SIDE = 2048  # of the part of a plane that sets the range for display


def calibration_in(attributes: Any, multiscale: Any) -> Calibration | None:
    with suppress(AttributeError, KeyError, TypeError, ValueError):  # axes had no units before 0.4
        chain = [
            each.get("coordinateTransformations", ()) for each in (multiscale["datasets"][0], multiscale)
        ]
        scale = np.prod([each["scale"] for part in chain for each in part if each["type"] == "scale"], axis=0)
        steps = {
            axis["name"].upper(): in_our_units(step, axis.get("unit", ""))
            for axis, step in zip(multiscale["axes"], scale, strict=True)
            if axis["name"].lower() in _AXIS_TYPES
        }
        channels = tuple(
            Channel(each.get("label", ""), colour=hex_colour(each.get("color", "")))
            for each in attributes.get("omero", {}).get("channels", ())
        )
        if stated(**steps) or channels:
            return Calibration(steps=stated(**steps), channels=channels)
    return None


def attributes(image: ImageFile, axes: list[str], array: Any) -> dict[str, Any]:
    """`array` is the one level, with its pixels, and `axes` are its letters."""
    calibration = image.calibration or Calibration()
    steps = [calibration.steps.get(letter.upper()) for letter in axes]
    scale = {"type": "scale", "scale": [float(step or 1) for step in steps]}
    multiscale = stated(
        version="0.4",
        name=image.scene,
        axes=[
            stated(name=letter, type=_AXIS_TYPES[letter], unit=step and _UNITS[_AXIS_TYPES[letter]])
            for letter, step in zip(axes, steps, strict=True)
        ],
        datasets=[{"path": "0", "coordinateTransformations": [scale]}],
    )
    shown = None
    if len(calibration.channels) == dict(zip(axes, array.shape, strict=True)).get("c", 1):
        channels = enumerate(calibration.channels)
        shown = {"channels": [_channel(each, _middle(array, axes, index)) for index, each in channels]}
    unplaced = ("affine", "times", "position", "wavelengths", *["channels"][: shown is None])
    return stated(multiscales=[multiscale], omero=shown, acquisition=as_text(calibration, *unplaced) or None)


def _middle(array: Any, axes: list[str], channel: int) -> np.ndarray:
    leading = (channel if axis == "c" else n // 2 for axis, n in zip(axes[:-2], array.shape, strict=False))
    window = (slice(max(n - _SEEN_SIDE, 0) // 2, (n + _SEEN_SIDE) // 2) for n in array.shape[-2:])
    return array[(*leading, *window)]


def _channel(channel: Channel, plane: np.ndarray) -> dict[str, Any]:
    values = np.nan_to_num(plane.real, posinf=0, neginf=0)
    start, end = float(values.min()), float(values.max())
    limits = np.iinfo(plane.dtype) if plane.dtype.kind in "iu" else None
    least, greatest = (limits.min, limits.max) if limits else (start, end)
    return stated(
        label=channel.name,
        color=bytes(channel.colour or _WHITE).hex().upper(),
        active=True,
        window={"min": least, "max": greatest, "start": start, "end": end},
    )
