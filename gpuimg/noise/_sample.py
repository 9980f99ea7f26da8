"""The part of an image that its noise is measured on: bounded in size, and marked where data is missing."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backend import Array, Frame, namespace
from ..backend.tiling import Window
from ..backend.units import survey
from ..kernels.dct import BLOCK
from ._gaps import fill_from_bands

FEWEST_BANDS = 16
"""A cube has this many. With fewer, too little is left over once the scene has taken its components."""

GAP_CELL = 4
"""No-data is marked in cells of this many a side."""

_PATCH = 64
_SMALL = 96  # an image up to this size needs every block
_FEWEST_PIXELS, _MOST_PIXELS = 2**18, 2**20

# A few pixels this many times the usual range away would leave the rest one knot of the curve. A grey image
# keeps more of them, since radar targets are that bright and its stabilising transform must reach them.
_OUTLYING, _OUTLYING_IN_GREY = 2.0**7, 2.0**10

_STRAY = 2  # gaps in a cell
_SCATTERED = 0.5  # of the blocks

# A JPEG's own blocks hold less of its noise than any others, so patches start a little off their grid.
_GRID, _SHIFT = 16, 2


class TooSmallError(ValueError):
    """The image has too few pixels of data to measure its noise."""


class Sample(NamedTuple):
    data: Array
    """(channels, patches, height, width) float32: ``(pixel - centre) / scale``."""
    missing: Array | None
    """(channels, patches, rows, columns), true at the cells that hold no-data; or None if none does."""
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
    mosaic = mosaic.crop(..., survey(mosaic.pixels, mask, without_wild=True, wild=outlying(first.channels)))
    data, valid = mosaic.read()
    if valid is not None and len(data) >= FEWEST_BANDS:
        data = fill_from_bands(data, valid)
    data = data.reshape(len(data), -1, *first.shape)
    missing = None if valid is None else _missing_cells(~valid.reshape(data.shape))
    return Sample(data, missing, mosaic.centre, mosaic.scale)


def outlying(channels: int) -> float:
    """A sample this many times the usual range from the rest is left out."""
    return _OUTLYING if channels > 1 else _OUTLYING_IN_GREY


def _missing_cells(gaps: Array) -> Array:
    """Those with more than a stray gap, which is filled well enough from its neighbours.

    If gaps are so scattered that few blocks would be left in all channels, only cells that are mostly gaps.
    """
    counts = count_in_cell(gaps)
    strict, lenient = counts > _STRAY, counts > GAP_CELL**2 // 2
    free, nearly_free = (free_blocks(cells).sum() for cells in (strict, lenient))
    return namespace(gaps).where(free > _SCATTERED * nearly_free, strict, lenient)


def free_blocks(missing: Array) -> Array:
    """Whether each block, at every cell, holds data in all the channels that mostly do."""
    free = ~touching(missing, GAP_CELL).reshape(len(missing), -1)
    counts = free.sum(axis=1, keepdims=True)
    return (free | (2 * counts < counts.max())).all(axis=0)


def require_data(sample: Sample) -> None:
    if sample.missing is not None and not bool(free_blocks(sample.missing).any()):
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
    return (length - _SHIFT * (length > _SMALL)) // BLOCK * BLOCK


def any_in_cell(flags: Array) -> Array:
    """From a flag for each pixel to one for each cell."""
    words = flags.view(np.uint32)  # the four flags of a cell's row
    return (words[..., ::4, :] | words[..., 1::4, :] | words[..., 2::4, :] | words[..., 3::4, :]) != 0


def count_in_cell(flags: Array) -> Array:
    """How many of each cell's pixels are flagged."""
    words = flags.view(np.uint32)
    columns = words[..., ::4, :] + words[..., 1::4, :] + words[..., 2::4, :] + words[..., 3::4, :]
    return columns * np.uint32(0x01010101) >> np.uint32(24)  # the top byte sums all four


def touching(cells: Array, step: int, size: int = BLOCK) -> Array:
    """For the squares of ``size`` pixels that start every ``step``, whether they touch a flagged cell."""
    for _ in range(2):
        starts = np.arange(0, cells.shape[-2] * GAP_CELL - size + 1, step)
        offsets = np.array([*range(0, size, GAP_CELL), size - 1][: None if step % GAP_CELL else -1])
        rows = namespace(cells).asarray((offsets[:, None] + starts) // GAP_CELL)
        cells = cells.take(rows, axis=-2).any(axis=-3).swapaxes(-1, -2)
    return cells
