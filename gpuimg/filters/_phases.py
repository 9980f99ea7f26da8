"""Filtering a Bayer mosaic as an image of half the size, whose four channels are its phases."""

import math
from collections.abc import Iterator

import numpy as np

from ..backend import Array, Filter, Frame, Planes, namespace
from ..backend.nodata import FILL_CELL, fill_gaps
from ..backend.series import FrameInUnits, StackFilter
from ..noise.internal import mix


def phase_frame(frame: Frame) -> Frame:
    """Stands for the phases where a filter is planned: it has their number, range and units."""
    pixels = namespace(frame.pixels).broadcast_to(frame.pixels, (*frame.shape, 4))
    mask = None if frame.mask is None else np.broadcast_to(frame.mask, pixels.shape)
    return FrameInUnits(pixels, mask, frame.backend, (frame.centre.repeat(4), frame.scale))


def phase_shape(shape: tuple[int, int]) -> tuple[int, int]:
    return -(-shape[0] // 2), -(-shape[1] // 2)


def phase_tiling(halo: int, align: int) -> tuple[int, int]:
    """The margin and alignment of a mosaic's tiles, from those of its phases. No-data is filled there too."""
    return 2 * (halo + FILL_CELL), 2 * math.lcm(align, FILL_CELL)


def by_phase(inner: Filter) -> Filter:
    def apply(planes: Planes) -> Array:
        return _merge(inner.apply(_split(planes, inner.mixing)), inner.mixing, planes.data.shape[1:])

    return (
        Filter(apply)
        if inner.halo is None
        else Filter(apply, *phase_tiling(inner.halo, inner.align), confined=True)
    )


def stack_by_phase(inner: StackFilter) -> StackFilter:
    def apply(slices: Iterator[Planes], shape: tuple[int, int]) -> Iterator[Array]:
        results = inner.apply((_split(planes, inner.mixing) for planes in slices), phase_shape(shape))
        return (_merge(phases, inner.mixing, shape) for phases in results)

    return StackFilter(apply, *phase_tiling(inner.halo, inner.align), None)


def _split(planes: Planes, mixing: np.ndarray | None) -> Planes:
    xp, (height, width) = namespace(planes.data), planes.data.shape[1:]

    def phases(plane: Array) -> Array:
        even = xp.pad(plane[0], ((0, height % 2), (0, width % 2)), "reflect")  # which keeps each one's phase
        cells = even.reshape(len(even) // 2, 2, -1, 2)
        return xp.ascontiguousarray(cells.transpose(1, 3, 0, 2)).reshape(4, len(cells), -1)

    data, valid = phases(planes.data), None if planes.valid is None else phases(planes.valid)
    if valid is not None:
        data = fill_gaps(data, valid)  # again, from neighbours of the same colour
    return Planes(data if mixing is None else mix(mixing, data), valid)


def _merge(phases: Array, mixing: np.ndarray | None, shape: tuple[int, int]) -> Array:
    phases = phases if mixing is None else mix(np.linalg.inv(mixing), phases)
    _, height, width = phases.shape
    mosaic = phases.reshape(2, 2, height, width).transpose(2, 0, 3, 1).reshape(1, 2 * height, 2 * width)
    return namespace(mosaic).ascontiguousarray(mosaic[:, : shape[0], : shape[1]])
