"""Zeiss's CZI, through czifile. The tiles of a mosaic are put together, and the gaps are no-data."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, BinaryIO
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import czifile
import numpy as np

from .._calibration import Calibration, Channel, as_notes, hex_colour, number, positive, stated, typical_step
from .._image import ImageFile
from . import scenes
from .scenes import Place
from .subblocks import Subblock, attachment, subblocks

_CHANNEL_AXES = "CHI"  # channel, phase (such as an Airyscan's detectors) and illumination
_SCENE_AXES = "SBVR"  # scene, block, view and rotation
_DIMENSIONS = "Metadata/Information/Image/Dimensions"
_PICTURES = {"Label": "the picture of the slide's label", "SlidePreview": "the preview of the slide"}
_METRE = 1e6  # micrometres


@dataclass(frozen=True)
class _Tile:
    """One plane of a subblock. A fast scan keeps several time points in one."""

    block: Subblock
    within: dict[str, int]

    def index(self, axes: str) -> tuple[int, ...]:
        return tuple(self.block.start.get(axis, 0) + self.within.get(axis, 0) for axis in axes)

    @property
    def zoom(self) -> tuple[float, ...]:
        """How many of the file's pixels a stored one spans, down and across."""
        return tuple(self.block.size[axis] / self.block.stored[axis] for axis in "YX")

    def pixels(self) -> np.ndarray:
        stored = self.block.stored
        samples = self.block.decode().reshape(*stored.values(), -1)
        plane = samples[tuple(self.within.get(axis, slice(None)) for axis in stored)]
        return plane[..., :3] if self.block.samples > 1 else plane[..., 0]  # ZEN leaves a fourth unused


def read(stream: BinaryIO, max_bytes: float) -> ImageFile:
    czi = czifile.CziFile(stream)
    groups = _by_scene(subblocks(czi, stream))
    xml = ElementTree.fromstring(czi.metadata() if czi.header.metadata_position else "<none/>")
    attached = czi.attachment_directory if czi.header.attachment_directory_position else ()
    stamps = next((attachment(czi, entry) for entry in attached if entry.name == "TimeStamps"), ())
    varying = [axis for n, axis in enumerate(_SCENE_AXES) if len({key[n] for key in groups}) > 1]
    images = []
    for key, tiles in sorted(groups.items()):
        index = dict(zip(_SCENE_AXES, key, strict=False))
        described = xml.find(f"{_DIMENSIONS}/S/Scenes/Scene[@Index='{index['S']}']")
        name = "" if described is None else described.get("Name", "")
        name = scenes.label(name, {axis: index[axis] for axis in varying if axis != "S" or not name})
        images.append(_scene(tiles, name, xml, described, stamps))
    return scenes.together(images, [_PICTURES[entry.name] for entry in attached if entry.name in _PICTURES])


def _by_scene(blocks: Iterable[Subblock]) -> dict[tuple[Any, ...], list[_Tile]]:
    """The tiles at full resolution. Channels that differ in resolution or in being RGB are scenes too."""
    planes = defaultdict(list)
    for block in sorted(blocks, key=lambda block: block.tile):
        for within in scenes.combinations({a: n for a, n in block.stored.items() if a not in "YX"}):
            if not block.in_pyramid:
                tile = _Tile(block, within)
                planes[tile.index(f"{_SCENE_AXES}{_CHANNEL_AXES}TZ")].append(tile)
    groups: dict[tuple[Any, ...], list[_Tile]] = defaultdict(list)
    for tiles in planes.values():
        zoom = min(tile.zoom for tile in tiles)  # some programs do not mark the levels of their pyramids
        key = (*tiles[0].index(_SCENE_AXES), tiles[0].block.samples, zoom)
        groups[key] += [tile for tile in tiles if tile.zoom == zoom]
    return groups


def _scene(tiles: list[_Tile], name: str, xml: Element, described: Element | None, stamps: Any) -> ImageFile:
    axes, zoom = ("T", _CHANNEL_AXES, "Z"), tiles[0].zoom
    present = [sorted({tile.index(axis) for tile in tiles}) for axis in axes]
    ranks = [{index: rank for rank, index in enumerate(indices)} for indices in present]
    corners = np.array([tile.index("YX") for tile in tiles])
    corners = ((corners - corners.min(axis=0)) / zoom).round().astype(int)
    ends = corners + np.array([[tile.block.stored[axis] for axis in "YX"] for tile in tiles])
    size, lengths = tuple(ends.max(axis=0).tolist()), tuple(map(len, present))
    planes: dict[Place, list[tuple[_Tile, tuple[slice, ...]]]] = defaultdict(list)
    for tile, corner, end in zip(tiles, corners.tolist(), ends.tolist(), strict=True):
        place = tuple(rank[tile.index(axis)] for rank, axis in zip(ranks, axes, strict=True))
        planes[place].append((tile, tuple(map(slice, corner, end))))
    dtype = np.result_type(*{tile.block.dtype for tile in tiles})
    rgb = tiles[0].block.samples > 1

    def composed(place: Place) -> np.ndarray:
        page = np.zeros((*size, *[3] * rgb), dtype)
        for tile, box in planes.get(place, ()):
            page[box] = tile.pixels()
        return page

    def gaps(place: Place) -> np.ndarray:
        page = np.ones(size, bool)
        for _, box in planes.get(place, ()):
            page[box] = False
        return page

    whole = len(planes) == np.prod(lengths) and not corners.any() and (ends == size).all()
    calibration = _calibration(xml, described, zoom, _times(xml, stamps, [t for (t,) in present[0]]))
    return scenes.scene(
        "CZI",
        lengths,
        scenes.pages(lengths, (*size, *[3] * rgb), dtype, composed),
        scene=name,
        calibration=replace(calibration, channels=tuple(_channels(xml, present[1]))),
        _hidden=None if whole else scenes.pages(lengths, (*size, *[1] * rgb), bool, gaps),
    )


def _times(xml: Element, stamps: Any, points: list[int]) -> tuple[float, ...]:
    listed = xml.findtext(f"{_DIMENSIONS}/T/Positions/List/Offsets", "").split()
    times = next((each for each in (listed, stamps) if len(each) > points[-1] > points[0] >= 0), None)
    return () if times is None else tuple(round(float(times[t]) - float(times[points[0]]), 6) for t in points)


def _calibration(
    xml: Element, described: Element | None, zoom: tuple[float, ...], times: tuple[float, ...]
) -> Calibration:
    steps = {
        axis: positive(xml.findtext(f"Metadata/Scaling/Items/Distance[@Id='{axis}']/Value"), _METRE * factor)
        for axis, factor in zip("ZYX", (1, *zoom), strict=True)
    }
    interval = positive(xml.findtext(f"{_DIMENSIONS}/T/Positions/Interval/Increment"))
    centre = "" if described is None else described.findtext("CenterPosition", "")
    used = xml.find("Metadata/Information/Image/ObjectiveSettings/ObjectiveRef")
    lens = "Metadata/Information/Instrument/Objectives/Objective"
    lens += "" if used is None else f"[@Id='{used.get('Id')}']"
    notes = {
        "objective": xml.findtext(f"{lens}/Manufacturer/Model"),
        "numerical aperture": positive(xml.findtext(f"{lens}/LensNA")),
        "acquired": xml.findtext("Metadata/Information/Image/AcquisitionDateAndTime"),
    }
    return Calibration(
        steps=stated(**steps, T=typical_step(times) or interval),
        position=stated(**dict(zip("XY", map(number, centre.split(",")), strict=False))),
        times=times,
        notes=as_notes(notes),
    )


def _channels(xml: Element, present: list[tuple[int, ...]]) -> Iterator[Channel]:
    recorded = xml.findall(f"{_DIMENSIONS}/Channels/Channel")
    shown = xml.findall("Metadata/DisplaySetting/Channels/Channel")
    varying = [n for n in range(1, len(_CHANNEL_AXES)) if len({index[n] for index in present}) > 1]
    for index in present:
        own, display = (each[index[0]] if index[0] < len(each) else Element("") for each in (recorded, shown))
        name = own.get("Name") or display.get("Name", "")
        yield Channel(
            scenes.label(name, {_CHANNEL_AXES[n]: index[n] for n in varying}),
            colour=hex_colour(display.findtext("Color") or own.findtext("Color", "")),
            excitation=positive(own.findtext("ExcitationWavelength")),
            emission=positive(own.findtext("EmissionWavelength")),
        )
