"""Moments of what a denoiser removed, and of what it left, in 16x16 cells: all that the audit sees."""

from typing import Any

import numpy as np

from ..backend import Array
from ..backend.dispatch import kernel

CELL = 16
TERMS = 32
"""How many `terms` there are."""

LEADING = 3
"""A cell's row starts with the result's mean, the residual's unit and the result's unit."""

WIDTH = LEADING + 2 * TERMS

TINY = 1e-30


def terms(r: Any, c: Any, other: Any) -> tuple:
    """What is averaged over a cell, for one pixel. `auditing/_features.py` names the terms in this order.

    ``r`` is the residual in the 3x3 pixels around it, row by row. ``c`` is the result above it, to its left,
    at it, to its right and below it. ``other`` is the residual of the next channel.
    """
    own, energy = r[4], r[4] * r[4]
    rx, ry, cx, cy = r[5] - r[3], r[7] - r[1], c[3] - c[1], c[4] - c[0]
    slope, peak = cx * cx + cy * cy, c[2] * 4 - (c[0] + c[1] + c[3] + c[4])
    across, along = rx * cx + ry * cy, rx * cy - ry * cx
    return (
        energy, energy * own, energy * energy, abs(own), own, energy / (energy + 0.01),
        own * (r[3] + r[5]), own * (r[1] + r[7]), own * (r[0] + r[8]), own * (r[2] + r[6]),
        rx * rx, ry * ry, rx * ry, cx * cx, cy * cy, cx * cy,
        peak * peak, own * peak, energy * slope, energy * peak * peak, slope * slope,
        across, across * across, along * along,
        c[2] * c[2], own * c[2], energy * c[2],
        other * other, own * other, abs(own * other),
        abs(own) * (abs(r[1]) + abs(r[3]) + abs(r[5]) + abs(r[7])), abs(peak),
    )  # fmt: skip


def _examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    def pair(*shape: int) -> tuple[Array, Array]:
        cleaned = rng.normal(0, 2, shape).astype(np.float32)
        return xp.asarray(cleaned + rng.normal(0, 3, shape).astype(np.float32)), xp.asarray(cleaned)

    return [(*pair(1, 1, 1, 16, 16), 16), (*pair(2, 3, 2, 37, 50), 16), (*pair(1, 2, 1, 24, 75), 8)]


@kernel(_examples)
def residual_moments(noisy: Array, cleaned: Array, step: int) -> Array:
    """For the cells that start every ``step`` pixels of (images, channels, patches, height, width) float32.

    The result is (images, channels, patches, rows, columns, `WIDTH`) float32. In each cell the residual,
    ``noisy - cleaned``, is divided by its mean magnitude. The result loses its mean, and is divided by the
    sum of the two mean magnitudes. After those `LEADING` values come the means of the `terms` over the cell
    without its border, and then the same at half the resolution. The last channel's next is the first.
    """

    def cells(planes: np.ndarray) -> np.ndarray:
        windows = np.lib.stride_tricks.sliding_window_view(planes, (CELL, CELL), axis=(3, 4))
        return np.moveaxis(windows[:, :, :, ::step, ::step], (5, 6), (0, 1))

    r, c = cells(noisy - cleaned), cells(cleaned)
    mean = c.mean(axis=(0, 1))
    r_unit = abs(r).mean(axis=(0, 1))
    c_unit = abs(c - mean).mean(axis=(0, 1)) + r_unit
    r, c = r / (r_unit + np.float32(TINY)), (c - mean) / (c_unit + np.float32(TINY))
    return np.stack([mean, r_unit, c_unit, *_means(r, c), *_means(_halved(r), _halved(c))], axis=-1)


def _means(r: np.ndarray, c: np.ndarray) -> list[np.ndarray]:
    inner = len(r) - 2
    around = [np.s_[y : y + inner, x : x + inner] for y, x in np.ndindex(3, 3)]
    cross = [c[around[index]] for index in (1, 3, 4, 5, 7)]
    found = terms([r[window] for window in around], cross, np.roll(r[around[4]], -1, axis=3))
    return [term.mean(axis=(0, 1)) for term in found]


def _halved(cells: np.ndarray) -> np.ndarray:
    rows = cells[::2] + cells[1::2]
    return (rows[:, ::2] + rows[:, 1::2]) / 4
