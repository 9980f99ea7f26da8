"""Groups of similar patches from neighbouring slices: choosing them, and ridge regression within them.

A patch has two halves of 4x8 samples. The second lies below the first, or in the next slice if the grid's
blocks are only 4 tall.
"""

from typing import Any

import numpy as np

from ..backend import Array
from ..backend.dispatch import kernel
from .dct import BLOCK
from .matching import GROUP, LEAST_DISTANCE, RANK_MASK
from .motion import CELL, REACH, field_shape, square_steps
from .ridge import regress
from .rings import Grid, Windows, factors_at
from .shrink import factor_shape

HALF = BLOCK // 2
FAR = 1e37
"""The distance of a candidate that lies out of bounds. The reference stands in for it."""

_GROUPS_AT_ONCE = 256


def second_half(ring: Array, grid: Grid) -> int:
    """How far into the ring a patch's second half lies from its first. The ring's end joins its start."""
    return HALF * ring.shape[3] if grid.tall == BLOCK else ring.size // len(ring)


def disc(radius: int) -> np.ndarray:
    """(count, 2): the y and x of the pixels in a disc, nearest first."""
    steps = square_steps(radius)
    return steps[(steps**2).sum(axis=1) <= radius**2 + 1]


def _selection_examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    def example(windows: Windows, grid: Grid, count: int) -> tuple[Any, ...]:
        shape = 4, count, windows.shape[0] + 1, windows.shape[1] + 2
        ring = rng.integers(0, 9, shape).astype(np.float32)  # small whole numbers leave no rounding
        vectors = rng.integers(-2, 3, field_shape(windows)).astype(np.int32)
        return xp.asarray(ring), windows, xp.asarray(vectors), grid, 3

    return [
        example(Windows(range(3, 5), 3, 6, (13, 19)), Grid(8), 2),
        example(Windows(range(3, 4), 2, 4, (8, 9)), Grid(4, HALF), 1),
    ]


@kernel(_selection_examples, tolerance=0)
def select_patches(ring: Array, windows: Windows, vectors: Array, grid: Grid, radius: int) -> Array:
    """For each patch of the grid, the `GROUP` that are most like it in the first plane, itself first.

    The candidates lie within ``radius`` in its own slice. Going outwards, those of each other slice lie
    within a pixel of the last slice's best one, moved on as the ``vectors`` from `follow_motion` say. There
    must be from `GROUP` to 1024. The distance is the sum of squares of the differences less their mean.

    Returns
    -------
    (references, rows, columns, GROUP) int32: their corners, in the order in which they were candidates
    """
    corners = np.empty((len(windows.references), *grid.counts(windows.shape), GROUP), np.int32)
    for out, field, reference in zip(corners, vectors, windows.references, strict=True):
        for row, (y, xs) in enumerate(zip(*grid.corners(reference, windows.shape), strict=True)):
            places = np.stack(np.broadcast_arrays(y, xs), axis=-1)
            moves = field[:, (y + grid.tall // 2) // CELL, (xs + HALF) // CELL]
            out[row] = _select(ring, windows, reference, grid, radius, places, moves)
    return corners


def _select(
    ring: np.ndarray,
    windows: Windows,
    reference: int,
    grid: Grid,
    radius: int,
    places: Any,
    moves: np.ndarray,
) -> np.ndarray:
    low = np.maximum(places - REACH, 0)[:, None]
    high = np.minimum(places + REACH, np.array(windows.shape) - (grid.tall, BLOCK))[:, None]
    found: list[np.ndarray] = []
    distances: list[np.ndarray] = []

    def corners(index: int, at: np.ndarray) -> np.ndarray:
        return index % len(ring) * ring[0].size + at[..., 0] * ring.shape[3] + at[..., 1]

    def look(index: int, centres: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Note the candidates around each centre, and return the best."""
        around = centres[:, None].clip(low, high) + steps
        inside = ((low <= around) & (around <= high)).all(axis=2)
        found.append(np.where(inside, corners(index, around), own))
        differences = ring.take(_samples(ring, grid, found[-1])) - ring.take(_samples(ring, grid, own))
        apart = (differences**2).sum(axis=2) - differences.sum(axis=2) ** 2 / BLOCK**2
        distances.append(np.where(inside, apart.clip(LEAST_DISTANCE, None), np.float32(FAR)))
        return around[np.arange(len(around)), distances[-1].argmin(axis=1)]

    own, start = corners(reference, places)[:, None], windows.start(reference)
    look(reference, places, disc(radius))
    for direction, end in ((-1, -1), (1, windows.size)):
        here = places
        for k in range(reference - start + direction, end, direction):
            here = look(start + k, here + moves[k] - moves[k - direction], disc(1))
    keys = np.concatenate(distances, axis=1).view(np.int32)
    keys = keys & ~RANK_MASK | np.arange(keys.shape[1])
    ranks = np.sort(np.partition(keys, GROUP - 1, axis=1)[:, :GROUP] & RANK_MASK, axis=1)
    return np.take_along_axis(np.concatenate(found, axis=1), ranks, axis=1)


def _samples(ring: np.ndarray, grid: Grid, corners: np.ndarray) -> np.ndarray:
    """(..., 64): the flat indices of the samples of patches."""
    half = (np.arange(HALF)[:, None] * ring.shape[3] + np.arange(BLOCK)).ravel()
    halves = np.stack([corners, (corners + second_half(ring, grid)) % ring.size], axis=-1)
    return (halves[..., None] + half).reshape(*corners.shape, -1)


def _ridge_examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    def example(guide: np.ndarray, windows: Windows, vectors: np.ndarray, grid: Grid) -> tuple[Any, ...]:
        corners = xp.asarray(select_patches(guide, windows, vectors, grid, 3))
        ring, factor = (
            guide + rng.normal(0, 2, guide.shape),
            rng.uniform(1, 2, (4, *factor_shape(guide.shape[1:]))),
        )
        arrays = (xp.asarray(each, np.float32) for each in (ring, guide, factor, np.ones((2, *guide.shape))))
        *rings, totals = arrays
        return *rings, rng.uniform(2, 9, guide.shape[1]), corners, grid, totals

    return [example(*each[:4]) for each in _selection_examples(rng, np)]


@kernel(_ridge_examples, tolerance=1e-4)
def ridge_patches(
    ring: Array, guide: Array, factor: Array, variance: np.ndarray, corners: Array, grid: Grid, totals: Array
) -> Array:
    """Estimate each patch from its group as `ridge` does, and add it to ``totals``, which it returns.

    Each patch keeps the mean that it has in the guide, so a group may span bleaching and flicker.

    Parameters
    ----------
    ring, guide, factor : rings of the slices, of a first estimate, and of factors
    variance : (n,) host array
    corners : from `select_patches`
    totals : (2, *ring.shape): the weighted sums, and the weights at the corners of both halves of a patch
    """
    (sums, weights), groups = totals.reshape(2, -1), corners.reshape(-1, GROUP)
    slot, _, y, x = np.unravel_index(groups[:, 0], ring.shape)
    penalties = (BLOCK**2 * variance * factors_at(factor, slot, y, x)).astype(np.float32)
    for plane, first in np.ndindex(ring.shape[1], -(-len(groups) // _GROUPS_AT_ONCE)):
        batch = slice(first * _GROUPS_AT_ONCE, (first + 1) * _GROUPS_AT_ONCE)
        pixels = _samples(ring, grid, groups[batch]) + plane * ring[0, 0].size
        noisy, pilot = ring.take(pixels), guide.take(pixels)
        mean = pilot.mean(axis=2, keepdims=True)
        estimates, weight = regress(noisy - mean, pilot - mean, penalties[batch, plane, None, None])
        np.add.at(sums, pixels.ravel(), ((estimates + mean) * weight).ravel())
        np.add.at(weights, pixels[..., :: HALF * BLOCK].ravel(), weight.repeat(2, axis=2).ravel())
    return totals
