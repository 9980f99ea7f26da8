"""Leica's LIF, through liffile. Each image of the project is a scene, and so is each tile of a tile scan.

A page is what was scanned as one frame. So in an XZ scan the rows run in depth, and the pages along Y.
"""

import os
from collections.abc import Iterator
from functools import cache
from typing import Any, BinaryIO

import liffile
import numpy as np
from PIL import ImageColor

from .._calibration import Calibration, Channel, as_notes, number, positive, stated
from .._errors import check_size
from .._image import ImageFile
from . import scenes
from .scenes import Place

_METRE = 1e6  # micrometres
_WAVELENGTHS = {"λ": "emission", "Λ": "excitation"}
_DESCRIPTION = "Data/Image/ImageDescription"


def read(stream: BinaryIO, max_bytes: float) -> ImageFile:
    size = stream.seek(0, os.SEEK_END)
    stream.seek(0)
    file = liffile.LifFile(stream)
    images: list[ImageFile] = []
    lost = []
    for image in file.images:
        if image.is_flim or len(set(image.sizes) - {"C", "S"}) < 2:
            lost.append(f"{image.path}, which is {'raw FLIM data' if image.is_flim else 'no picture'}")
            continue
        try:
            end = image.memory_block.offset + image.memory_block.size
        except KeyError:
            end = size + 1
        if end > size:
            raise EOFError(f"the pixels of {image.path} lie beyond the end of the file")
        if image.memory_block.size:
            images += _scenes(image, max_bytes)
    return scenes.together(images, lost)


def _scenes(image: Any, max_bytes: float) -> Iterator[ImageFile]:
    frame = image.frames.frame_sizes
    outer = {axis: length for axis, length in image.sizes.items() if axis not in frame}
    depth = "Y" if "Z" in frame else "Z"
    lights = {axis: length for axis, length in outer.items() if axis[0] == "C" or axis in _WAVELENGTHS}
    channels = list(scenes.combinations(lights))
    lengths = (outer.get("T", 1), len(channels), outer.get(depth, 1))

    @cache
    def whole() -> np.ndarray:
        check_size(image.nbytes, max_bytes)
        return image.asarray()

    def read_page(place: dict[str, int], at: Place) -> np.ndarray:
        index = {"T": at[0], depth: at[2]} | channels[at[1]] | place
        if _frames_are_plain(image):
            return image.frame(**{axis: index[axis] for axis in outer})
        return whole()[tuple(index[axis] if axis in outer else slice(None) for axis in image.sizes)]

    for place in scenes.combinations({a: n for a, n in outer.items() if a not in ("T", depth, *lights)}):
        pixels = scenes.pages(
            lengths,
            tuple(frame.values()),
            image.dtype,
            lambda at, place=place: read_page(place, at),  # type: ignore[misc]
        )
        calibration = _calibration(image, (depth, *list(frame)[:2]), channels, place.get("M", 0))
        yield scenes.scene(
            "LIF", lengths, pixels, scene=scenes.label(image.path, place), calibration=calibration
        )


def _frames_are_plain(image: Any) -> bool:
    """Whether liffile's `frame` applies: it allows neither for padded rows nor for two axes of channels."""
    dimensions = image.xml_element.findall(f"{_DESCRIPTION}/Dimensions/DimensionDescription")
    strides = sorted(int(each.get("BytesInc")) for each in dimensions if each.get("NumberOfElements") != "1")
    _, *row = image.frames.frame_shape
    return strides[1] == np.prod(row) * image.dtype.itemsize and "C0" not in image.sizes


def _calibration(image: Any, axes: tuple[str, ...], channels: list[dict[str, int]], tile: int) -> Calibration:
    """`axes` are the file's letters for our depth, rows and columns."""
    spans = {axis: abs(at[1] - at[0]) for axis, at in image.coords.items() if axis in "XYZT" and len(at) > 1}
    steps = {
        ours: positive(spans.get(axis), _METRE)
        for ours, axis in zip("ZYX", axes, strict=True)
        if axis in ("X", "Y", "Z")
    }
    found = (image.xml_element.find(f".//ATL{kind}SettingDefinition") for kind in ("Confocal", "Camera"))
    settings: Any = next((each.attrib for each in found if each is not None), {})
    position = {axis: settings.get(f"StagePos{axis}") for axis in "XY"}
    if tile < len(tiles := image.xml_element.findall("Data/Image/Attachment[@Name='TileScanInfo']/Tile")):
        position = {axis: tiles[tile].get(f"Pos{axis}") for axis in "XYZ"}
    notes = {
        "objective": " ".join(settings.get("ObjectiveName", "").split()),
        "numerical aperture": positive(settings.get("NumericalAperture")),
        "rows run along": axes[1] if axes[1] != "Y" else None,
        "slices run along": "Y" if axes[0] == "Y" and "Y" in image.sizes else None,
    }
    return Calibration(
        steps=stated(**steps, T=None if "T" in axes else positive(spans.get("T"))),
        position=stated(**{axis: number(value, _METRE) for axis, value in position.items()}),
        channels=() if "S" in image.sizes else tuple(_channels(image, channels)),
        notes=as_notes(notes),
    )


def _channels(image: Any, channels: list[dict[str, int]]) -> Iterator[Channel]:
    described = image.xml_element.findall(f"{_DESCRIPTION}/Channels/ChannelDescription")
    described.sort(key=lambda each: int(each.get("BytesInc")))
    dyes = _dyes(image.xml_element, len(described))
    for index in channels:
        own = index.get("C", 0)
        table = described[own].get("LUTName", "")
        red, green, blue, *_ = ImageColor.getrgb(table if table.lower() in ImageColor.colormap else "white")
        peak = max(red, green, blue, 1)  # the web's green and grey are dark
        yield Channel(
            scenes.label(dyes[own] or table, {axis: at for axis, at in index.items() if axis != "C"}),
            colour=(red * 255 // peak, green * 255 // peak, blue * 255 // peak),
            **{
                kind: positive(image.coords[axis][index[axis]], _METRE * 1e3)
                for axis, kind in _WAVELENGTHS.items()
                if axis in index and axis in image.coords
            },
        )


def _dyes(xml: Any, count: int) -> list[str]:
    """The dye of each active detector, in each step of a sequential scan; blanks if that does not add up."""
    steps = xml.findall(".//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
    main = xml.find(".//ATLConfocalSettingDefinition")
    dyes = [each.get("UserDefName", "") for each in xml.findall(".//WideFieldChannelInfo")][:count]
    for step in steps or ([] if main is None else [main]):
        bands = {band.get("Channel"): band.get("DyeName", "") for band in step.iter("MultiBand")}
        active = (each for each in step.iter("Detector") if each.get("IsActive") == "1")
        dyes += [bands.get(detector.get("Channel"), "").rpartition("/")[2] for detector in active]
    return dyes if len(dyes) == count else [""] * count
