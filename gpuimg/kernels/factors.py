"""From a map of brightness to the map of noise factors that `shrink` takes."""

from typing import Any

import numpy as np

from ..backend import Array
from ..backend.dispatch import kernel

OVERLAPS = 2.5 / 8, 4 / 8, 1.5 / 8
"""How much of the blocks that start in a cell lies, along one axis, on it and on the next two."""


def segments(knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each piece of a curve its start, its value there and its slope, as (planes, knots, 3) float32."""
    widths, rises = (np.diff(table, append=table[:, -1:]) for table in (knots, values))
    slopes = np.divide(rises, widths, out=np.zeros(rises.shape), where=widths > 0)
    return np.stack([knots, values, slopes], axis=-1).clip(-1e37, 1e37).astype(np.float32)


def _curve_examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    planes = xp.asarray(rng.uniform(-60, 60, (2, 11, 45)).astype(np.float32))
    knots = np.sort(rng.uniform(-50, 50, (2, 9)))
    knots[:, 4], knots[0, -1] = knots[:, 3], knots[0, -2]  # pieces of no width
    return [(planes, knots[:, :count], rng.uniform(0.1, 3, (2, count))) for count in (9, 1)]


@kernel(_curve_examples)
def interpolate(planes: Array, knots: np.ndarray, values: np.ndarray) -> Array:
    """Each float32 plane through its own curve: linear between rising knots, and level beyond them.

    ``knots`` and ``values`` are host arrays of (planes, knots).
    """
    return np.array([np.interp(*curve) for curve in zip(planes, knots, values, strict=True)], np.float32)


def _cell_examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    return [(xp.asarray(rng.random(shape, np.float32)),) for shape in ((2, 11, 45), (1, 1, 1), (1, 2, 2))]


@kernel(_cell_examples)
def over_blocks(cells: Array) -> Array:
    """For (n, rows, columns) float32 cells of 4x4 pixels, the mean over the blocks that start in each."""
    own, following, last = OVERLAPS
    padded = np.pad(cells, ((0, 0), (0, 2), (0, 2)), "edge")
    rows = own * padded[:, :-2] + following * padded[:, 1:-1] + last * padded[:, 2:]
    return own * rows[..., :-2] + following * rows[..., 1:-1] + last * rows[..., 2:]
