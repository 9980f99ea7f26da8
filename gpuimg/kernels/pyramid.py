"""Halving and doubling the resolution. Both are local, so a pyramid can be built tile by tile."""

from typing import Any

import numpy as np

from ..backend import Array, namespace
from ..backend.dispatch import kernel

_SHAPES = ((2, 37, 71), (1, 8, 40), (1, 1, 1))


def _halve_examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    return [(xp.asarray(rng.normal(0, 50, shape).astype(np.float32)),) for shape in _SHAPES]


def _add_doubled_examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    fine = [rng.normal(0, 50, shape).astype(np.float32) for shape in _SHAPES]
    return [(xp.asarray(planes), xp.asarray(planes[:, ::-2, ::-2].copy())) for planes in fine]


@kernel(_halve_examples)
def halve(planes: Array) -> Array:
    """The means of 2x2 cells of (n, height, width) float32 planes. An odd last row or column counts twice."""
    _, height, width = planes.shape
    if height % 2 or width % 2:
        planes = np.pad(planes, ((0, 0), (0, height % 2), (0, width % 2)), "edge")
    rows = planes[:, ::2] + planes[:, 1::2]
    return (rows[..., ::2] + rows[..., 1::2]) * np.float32(0.25)


@kernel(_add_doubled_examples)
def add_doubled(fine: Array, coarse: Array) -> Array:
    """Add to ``fine``, in place, the bilinear enlargement of planes of its `halve`'s shape. Returns it.

    Along each axis a fine sample takes 3/4 of its own coarse cell and 1/4 of the nearer neighbour, which at
    the border is the cell itself.
    """
    for axis in (1, 2):
        position = np.arange(fine.shape[axis])
        neighbour = (position // 2 + 2 * (position % 2) - 1).clip(0, coarse.shape[axis] - 1)
        coarse = 0.75 * coarse.take(position // 2, axis) + 0.25 * coarse.take(neighbour, axis)
    fine += coarse
    return fine


@kernel(_add_doubled_examples)
def replace_coarse(fine: Array, coarse: Array) -> Array:
    """``add_doubled(fine, coarse - halve(fine))``, which gives ``fine`` the low frequencies of ``coarse``."""
    return add_doubled(fine, coarse - halve(fine))


def enlarged(planes: Array, shape: tuple[int, ...], octaves: int) -> Array:
    """Smooth planes of this height and width, from planes that have been halved so many times."""
    if octaves > 1:
        planes = enlarged(planes, tuple(-(-length // 2) for length in shape), octaves - 1)
    return add_doubled(namespace(planes).zeros((len(planes), *shape), np.float32), planes)
