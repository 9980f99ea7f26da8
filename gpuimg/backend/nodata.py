"""Filling no-data from its surroundings, so that filters see neither a hole nor an edge."""

from typing import Any

import numpy as np

from .arrays import Array, namespace
from .dispatch import kernel
from .stage import Footprint, Reach

# Each level doubles the reach. Six reach 32 pixels or more, beyond which a filter feels next to nothing.
LEVELS = 6

FILL_FOOTPRINT = Footprint(Reach(halo=2**LEVELS, align=2 ** (LEVELS - 1)))


def _examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    def example(shape: tuple[int, ...]) -> tuple[Any, ...]:
        valid = (rng.random(shape) < 0.7) & (np.arange(shape[-1]) < 30)
        return xp.asarray(np.where(valid, rng.normal(50, 9, shape), np.nan).astype("f4")), xp.asarray(valid)

    return [example(shape) for shape in ((2, 1, 21, 135), (1, 75, 9), (1, 1, 1))]


@kernel(_examples)
def fill_gaps(planes: Array, valid: Array) -> Array:
    """Replace each invalid sample by the mean of the nearest valid ones, or by zero when none is near.

    The planes are float32, along the last two axes, and ``valid`` has their shape.
    """
    xp = namespace(planes)
    sums, shape = xp.where(valid, planes, np.float32(0)), (-1, *planes.shape[-2:])
    means = _nearby_mean(sums.reshape(shape), valid.astype(np.float32).reshape(shape), LEVELS)
    return xp.where(valid, planes, means.reshape(planes.shape))


def _nearby_mean(sums: Array, counts: Array, levels: int) -> Array:
    xp = namespace(sums)
    height, width = sums.shape[-2:]
    farther = np.float32(0)
    if levels > 1:
        coarse = _nearby_mean(_sum_cells(sums), _sum_cells(counts), levels - 1)
        farther = coarse.repeat(2, axis=-2).repeat(2, axis=-1)[:, :height, :width]
    near = _sum_neighbours(counts)
    return xp.where(near > 0, _sum_neighbours(sums) / xp.maximum(near, np.float32(1)), farther)


def _sum_cells(planes: Array) -> Array:
    """Sums over 2x2 cells."""
    _, height, width = planes.shape
    even = namespace(planes).pad(planes, ((0, 0), (0, height % 2), (0, width % 2)))
    rows = even[:, ::2] + even[:, 1::2]
    return rows[..., ::2] + rows[..., 1::2]


def _sum_neighbours(planes: Array) -> Array:
    """Sums over 3x3 windows."""
    padded = namespace(planes).pad(planes, ((0, 0), (1, 1), (1, 1)))
    rows = padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]
    return rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:]
