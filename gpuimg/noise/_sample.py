"""The part of an image that its noise is measured on: bounded in size, and marked where noise cannot show."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backend import Array, Frame, namespace
from ..kernels.dct import BLOCK

CELL = 4
"""Pixels are judged in cells of this many a side."""

_PATCH = 96  # holds a few blocks at a quarter of the resolution
_GRID = 16  # patches keep their place on a JPEG's grid of colour blocks


class TooSmallError(ValueError):
    """The image has too few pixels of data to measure its noise."""


class Sample(NamedTuple):
    data: Array
    """(channels, patches, height, width) float32: ``(pixel - centre) / scale``."""
    missing: Array
    """(channels, patches, rows, columns), true at the cells that hold no-data."""
    centre: np.ndarray
    scale: float


def take_sample(frames: Sequence[Frame], pixels: int) -> Sample:
    """About ``pixels`` pixels of images of one shape: all of them, or patches spread evenly."""
    height, width = frames[0].shape
    if min(height, width) < BLOCK:
        raise TooSmallError(
            f"the image is too small to measure its noise: {height}x{width} pixels, where at least "
            f"{BLOCK}x{BLOCK} are needed; pass the noise level if you know it"
        )
    chosen = np.linspace(0, len(frames) - 1, min(len(frames), max(pixels // _PATCH**2, 1))).round()
    frames = [frames[int(index)] for index in chosen]
    windows, shape = patch_windows((height, width), pixels // len(frames))

    def stack(arrays: list[Array]) -> Array:
        patches = [array[window] for array in arrays for window in windows]
        return patches[0] if len(patches) == 1 else namespace(patches[0]).concatenate(patches)

    mask = None if frames[0].mask is None else stack([frame.mask for frame in frames])
    mosaic = Frame(stack([frame.pixels for frame in frames]), mask, frames[0].backend)
    data, valid = mosaic.read()
    data = data.reshape(len(data), -1, *shape)
    if valid is None:
        missing = namespace(data).zeros((*data.shape[:2], shape[0] // CELL, shape[1] // CELL), bool)
    else:
        missing = any_in_cell(~valid.reshape(data.shape))
    return Sample(data, missing, mosaic.centre, mosaic.scale)


def patch_windows(shape: tuple[int, int], pixels: int) -> tuple[list[tuple[slice, slice]], tuple[int, int]]:
    """Where the patches of one image lie, and their shape, which is of whole cells."""
    height, width = shape
    if height * width <= pixels:
        height, width = height // CELL * CELL, width // CELL * CELL
        return [(slice(0, height), slice(0, width))], (height, width)
    tall, wide = (min(length // CELL * CELL, _PATCH) for length in shape)
    count = max(pixels // (tall * wide), 1)
    down = min(max(round(math.sqrt(count * (height / tall) / (width / wide))), 1), height // tall, count)
    across = min(count // down, width // wide)

    def spans(length: int, side: int, number: int) -> list[slice]:
        starts = ((np.arange(number) + 0.5) * length / number - side / 2).astype(int) // _GRID * _GRID
        return [slice(start, start + side) for start in starts.tolist()]

    rows, columns = spans(height, tall, down), spans(width, wide, across)
    return [(row, column) for row in rows for column in columns], (tall, wide)


def any_in_cell(flags: Array) -> Array:
    """From a flag for each pixel to one for each cell."""
    words = flags.view(np.uint32)  # the four flags of a cell's row
    return (words[..., ::4, :] | words[..., 1::4, :] | words[..., 2::4, :] | words[..., 3::4, :]) != 0


def flat_cells(data: Array) -> Array:
    """Cells of one value, and those next to them: padding, saturation or graphics, and their rims."""
    corners = data[..., ::CELL, ::CELL].repeat(CELL, axis=-1)
    rows = data.reshape(*corners.shape[:-1], CELL, -1)
    flat = ~any_in_cell((rows != corners[..., None, :]).reshape(data.shape))
    return _any_in_window(namespace(data).pad(flat, ((0, 0), (0, 0), (1, 1), (1, 1))), 3)


def extreme_cells(data: Array) -> Array:
    """Cells that hold a channel's lowest or highest value, where noise may have been clipped."""
    low, high = data.min(axis=(1, 2, 3), keepdims=True), data.max(axis=(1, 2, 3), keepdims=True)
    return any_in_cell((data == low) | (data == high))


def touching(cells: Array, step: int, size: int = BLOCK) -> Array:
    """For the squares of ``size`` pixels that start every ``step``, whether they touch a flagged cell."""
    xp = namespace(cells)
    for axis in (-2, -1):
        starts = np.arange(0, cells.shape[axis] * CELL - size + 1, step)
        offsets = sorted({*range(0, size, CELL), size - 1})
        touched = [cells.take(xp.asarray((starts + offset) // CELL), axis=axis) for offset in offsets]
        cells = xp.stack(touched).any(axis=0)
    return cells


def _any_in_window(flags: Array, size: int) -> Array:
    height, width = (length - size + 1 for length in flags.shape[-2:])
    xp = namespace(flags)
    rows = xp.stack([flags[..., shift : shift + height, :] for shift in range(size)]).any(axis=0)
    return xp.stack([rows[..., shift : shift + width] for shift in range(size)]).any(axis=0)
