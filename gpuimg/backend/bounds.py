"""Keeping a filter's result within the range of the pixels that it came from."""

from typing import Any

import numpy as np

from .arrays import Array
from .dispatch import kernel

RANGE_CELL = 16
"""A tile is confined as its image is if it starts at a multiple of this, and has one to spare all round."""


def ends(dtype: np.dtype) -> tuple[Any, Any]:
    """The values that no other of this type lies below, and above."""
    low, high = (-np.inf, np.inf) if dtype.kind == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return dtype.type(low), dtype.type(high)


def without_gaps(pixels: np.ndarray, valid: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The pixels with their no-data hidden from a minimum, and from a maximum."""
    if valid is None:
        return pixels, pixels
    lowest, highest = ends(pixels.dtype)
    return np.where(valid, pixels, highest), np.where(valid, pixels, lowest)


def widened(extreme: np.ufunc, cells: np.ndarray) -> np.ndarray:
    """The minimum or maximum over each of (..., rows, columns, channels) cells and its eight neighbours."""
    rows = cells.copy()
    extreme(rows[..., 1:, :, :], cells[..., :-1, :, :], out=rows[..., 1:, :, :])
    extreme(rows[..., :-1, :, :], cells[..., 1:, :, :], out=rows[..., :-1, :, :])
    wide = rows.copy()
    extreme(wide[..., 1:, :], rows[..., :-1, :], out=wide[..., 1:, :])
    extreme(wide[..., :-1, :], rows[..., 1:, :], out=wide[..., :-1, :])
    return wide


def _examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    def example(dtype: str, shape: tuple[int, ...], has_gaps: bool) -> tuple[Any, ...]:
        *others, x, channel = np.indices(shape)
        pixels = sum(others) + x + 9 * channel + rng.uniform(0, 9, shape)
        valid = (x > 50) & (rng.random(shape) < 0.9)
        pixels = np.where(valid, pixels, np.nan) if has_gaps else pixels
        images = (xp.asarray(image.astype(dtype)) for image in (rng.uniform(0, 255, shape), pixels))
        return *images, xp.asarray(valid) if has_gaps else None

    return [
        example("u1", (70, 141, 3), False),
        example("f4", (35, 99, 1), True),
        example("u1", (1, 1, 1), False),
        example("f4", (3, 21, 70, 2), True),
    ]


@kernel(_examples, tolerance=0)
def confine(values: Array, pixels: Array, valid: Array | None) -> Array:
    """Clamp each value to its channel's valid pixels in the 3x3 cells around its own, if there are any.

    All three are contiguous and (height, width, channels), or (images, height, width, channels).
    ``values`` has the pixels' type, and is changed in place and returned.
    A cell is `RANGE_CELL` pixels a side.
    """
    starts = [np.arange(0, length, RANGE_CELL) for length in pixels.shape[-3:-1]]
    low, high = (
        widened(extreme, extreme.reduceat(extreme.reduceat(source, starts[0], -3), starts[1], -2))
        for extreme, source in zip((np.minimum, np.maximum), without_gaps(pixels, valid), strict=True)
    )
    for row, top in enumerate(starts[0]):
        least, most = (
            bound[..., row, None, :, :].repeat(RANGE_CELL, axis=-2)[..., : pixels.shape[-2], :]
            for bound in (low, high)
        )
        band = values[..., top : top + RANGE_CELL, :, :]
        np.clip(band, least, most, out=band, where=least <= most)
    return values
