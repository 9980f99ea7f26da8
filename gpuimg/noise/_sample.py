"""The part of an image that its noise is measured on: bounded in size, and marked where noise cannot show."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backend import Array, Frame, namespace
from ..backend.tiling import Window
from ..kernels.dct import BLOCK

CELL = 4
"""Pixels are judged in cells of this many a side."""

_PATCH = 96  # holds a few blocks at a quarter of the resolution
_FEWEST_PIXELS, _MOST_PIXELS = 2**18, 2**21
_SCATTERED = 0.01

# A JPEG's own blocks hold less of its noise than any others, so patches start a little off their grid.
_GRID, _SHIFT = 16, 2


class TooSmallError(ValueError):
    """The image has too few pixels of data to measure its noise."""


class Sample(NamedTuple):
    data: Array
    """(channels, patches, height, width) float32: ``(pixel - centre) / scale``."""
    missing: Array
    """(channels, patches, rows, columns), true at the cells that hold no-data."""
    centre: np.ndarray
    scale: float


def take_sample(frames: Sequence[Frame], pixels: int | None = None) -> Sample:
    """All of some images of one shape, or patches spread evenly over them."""
    places = sample_places(len(frames), frames[0].shape, pixels)
    return read_patches([frames[index].crop(window) for index, window in places])


def sample_places(count: int, shape: tuple[int, int], pixels: int | None = None) -> list[tuple[int, Window]]:
    """Where the patches lie: which of ``count`` images, and a window of whole blocks. All have one shape."""
    height, width = shape
    if min(shape) < BLOCK:
        raise TooSmallError(
            f"the image is too small to measure its noise: {height}x{width} pixels, where at least "
            f"{BLOCK}x{BLOCK} are needed; to denoise it, pass the noise level"
        )
    pixels = pixels or min(max(count * height * width // 16, _FEWEST_PIXELS), _MOST_PIXELS)
    images = np.linspace(0, count - 1, min(count, max(pixels // _PATCH**2, 1))).round().astype(int).tolist()
    windows = _windows(height, width, pixels // len(images))
    return [(image, window) for image in images for window in windows]


def read_patches(patches: Sequence[Frame]) -> Sample:
    def stack(arrays: list[Array]) -> Array:
        return arrays[0] if len(arrays) == 1 else namespace(arrays[0]).concatenate(arrays)

    first = patches[0]
    mask = None if first.mask is None else stack([patch.mask for patch in patches])
    mosaic = Frame(stack([patch.pixels for patch in patches]), mask, first.backend)
    data, valid = mosaic.read()
    data = data.reshape(len(data), -1, *first.shape)
    if valid is None:
        missing = namespace(data).zeros((*data.shape[:2], *(side // CELL for side in first.shape)), bool)
    else:
        missing = _missing_cells(~valid.reshape(data.shape))
    return Sample(data, missing, mosaic.centre, mosaic.scale)


def _missing_cells(gaps: Array) -> Array:
    """Those with any no-data; or with much, if it is so scattered that hardly a block is free of it."""
    strict, lenient = any_in_cell(gaps), count_in_cell(gaps) > CELL**2 // 2
    free, nearly_free = ((~touching(cells, CELL)).sum() for cells in (strict, lenient))
    return namespace(gaps).where(free > _SCATTERED * nearly_free, strict, lenient)


def require_data(sample: Sample) -> None:
    if bool(touching(sample.missing, CELL).all()):
        raise TooSmallError(
            f"the image has too little data to measure its noise: found no {BLOCK}x{BLOCK} block that is "
            "free of NaN, infinite and masked values; to denoise it, pass the noise level"
        )


def _windows(height: int, width: int, pixels: int) -> list[Window]:
    longest = max(height, width) if height * width <= pixels else _PATCH
    tall, wide = (min(_whole_blocks(length), longest) for length in (height, width))
    count = max(pixels // (tall * wide), 1)
    down = min(max(round(math.sqrt(count * (height / tall) / (width / wide))), 1), height // tall, count)
    across = min(count // down, width // wide)

    def spans(length: int, side: int, number: int) -> list[slice]:
        starts = ((np.arange(number) + 0.5) * length / number - side / 2).astype(int) // _GRID * _GRID
        return [slice(start, start + side) for start in np.minimum(starts + _SHIFT, length - side).tolist()]

    return [(row, column) for row in spans(height, tall, down) for column in spans(width, wide, across)]


def _whole_blocks(length: int) -> int:
    """Leaves room for the shift, unless every block counts."""
    return (length - _SHIFT * (length > _PATCH)) // BLOCK * BLOCK


def any_in_cell(flags: Array) -> Array:
    """From a flag for each pixel to one for each cell."""
    words = flags.view(np.uint32)  # the four flags of a cell's row
    return (words[..., ::4, :] | words[..., 1::4, :] | words[..., 2::4, :] | words[..., 3::4, :]) != 0


def count_in_cell(flags: Array) -> Array:
    """How many of each cell's pixels are flagged."""
    words = flags.view(np.uint32)
    columns = words[..., ::4, :] + words[..., 1::4, :] + words[..., 2::4, :] + words[..., 3::4, :]
    return columns * np.uint32(0x01010101) >> np.uint32(24)  # the top byte sums all four


def narrowed(usable: Array, suspect: Array, least_share: float) -> Array:
    """``usable`` without ``suspect``, unless so little would be left that it is the image's true nature."""
    rest = usable & ~suspect
    return namespace(usable).where(rest.sum() > least_share * usable.sum(), rest, usable)


def flat_cells(data: Array) -> Array:
    """Cells of equal rows or equal columns, and those next to them: padding, saturation or graphics."""
    xp = namespace(data)
    rows = data.reshape(*data.shape[:-2], -1, CELL, data.shape[-1])
    vary_down = (rows[..., 1:, :] != rows[..., :1, :]).view(np.uint32)
    vary_down = vary_down[..., 0, :] | vary_down[..., 1, :] | vary_down[..., 2, :]
    vary_across = data != xp.roll(data, 1, axis=-1)
    vary_across[..., ::CELL] = False
    flat = xp.pad((vary_down == 0) | ~any_in_cell(vary_across), [(0, 0)] * (data.ndim - 2) + [(1, 1)] * 2)
    flat = flat[..., :-2, :] | flat[..., 1:-1, :] | flat[..., 2:, :]
    return flat[..., :-2] | flat[..., 1:-1] | flat[..., 2:]


def extreme_cells(data: Array) -> Array:
    """Cells that hold a channel's lowest or highest value, where noise may have been clipped."""
    low, high = data.min(axis=(1, 2, 3), keepdims=True), data.max(axis=(1, 2, 3), keepdims=True)
    return any_in_cell((data == low) | (data == high))


def touching(cells: Array, step: int, size: int = BLOCK) -> Array:
    """For the squares of ``size`` pixels that start every ``step``, whether they touch a flagged cell."""
    for _ in range(2):
        starts = np.arange(0, cells.shape[-2] * CELL - size + 1, step)
        offsets = np.array([*range(0, size, CELL), size - 1][: None if step % CELL else -1])
        rows = namespace(cells).asarray((offsets[:, None] + starts) // CELL)
        cells = cells.take(rows, axis=-2).any(axis=-3).swapaxes(-1, -2)
    return cells
