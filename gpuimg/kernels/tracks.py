"""Thresholding in a 3-D DCT along tracks: a block, and those that it moves to in neighbouring slices."""

from typing import Any

import numpy as np

from ..backend import Array
from ..backend.dispatch import kernel
from .dct import BLOCK, dct_matrix
from .motion import CELL, field_shape
from .rings import Grid, Windows, factors_at
from .shrink import LEAST_POWER, factor_shape

DEPTH = 8
"""Blocks in a track. From a shorter window, some are taken twice: see `members`."""

TAPER = np.kaiser(BLOCK, 2)
"""Weighs a block's samples along each axis, as in BM3D (Dabov, Foi, Katkovnik and Egiazarian, 2007)."""

PREFERENCE = 1.02
"""The DCT along a track is used unless its risk is this many times the blocks' own. In noise the two tie."""

# The next two are squared multiples of the noise's sigma. They were chosen on `bench.stacks`.
CAP = 2.7**2
"""A coefficient adds no more than this to the risk."""

THRESHOLD = 3.13**2
"""In a plane of coefficients that holds noise alone."""

FLOOR = 0.15
"""This share of it remains however much detail a plane holds."""

_TRACKS_AT_ONCE = 512


def members(size: int) -> np.ndarray:
    """Which slice of a window gives each block of a track."""
    return np.arange(DEPTH) * size // DEPTH


def _examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    def example(windows: Windows, grid: Grid, count: int, factor_slots: int) -> tuple[Any, ...]:
        shape = windows.size, count, windows.shape[0] + 1, windows.shape[1] + 3
        ring = rng.normal(0, 1, shape) + rng.normal(0, 9, shape[1:]) * (np.arange(shape[3]) < 9)
        ring[1, ..., 9:] *= 30
        factor = rng.uniform(0.5, 2, (factor_slots, *factor_shape(shape[1:])))
        vectors = (
            rng.integers(-2, 3, field_shape(windows)) * (np.arange(windows.size) == 0)[:, None, None, None]
        )
        # Rounding would decide a coefficient that lies on its threshold, so keep all or none of a frequency.
        variance = np.where(rng.random((count, 1 + DEPTH, BLOCK, BLOCK)) < 0.5, 1e8, 0)
        ring, factor, totals = (xp.asarray(each, np.float32) for each in (ring, factor, np.ones((2, *shape))))
        return ring, factor, variance, windows, xp.asarray(vectors.astype(np.int32)), grid, totals

    return [
        example(Windows(range(6, 8), 8, 11, (13, 21)), Grid(4), 2, 8),
        example(Windows(range(1), 3, 3, (8, 8)), Grid(2), 1, 1),
    ]


@kernel(_examples, tolerance=1e-4)
def shrink_tracks(
    ring: Array,
    factor: Array,
    variance: np.ndarray,
    windows: Windows,
    vectors: Array,
    grid: Grid,
    totals: Array,
) -> Array:
    """Threshold the track through each block of the grid, and add its blocks to ``totals``, which it returns.

    A track has two bases: its blocks' own DCTs, and a further DCT along it. The one with less risk is used,
    which is the sum of the squared coefficients, each capped (Donoho and Johnstone's best basis). So a cut,
    or motion that was not followed, leaves each block to itself. Each of the 8 planes of coefficients then
    has its `THRESHOLD` lowered by the ratio of its noise to its risk, so that detail is spared where there
    is much of it. The mean is kept. A block's weight is 1 / (the coefficients kept for each block).

    Parameters
    ----------
    ring, factor : rings of the slices, and of factors
    variance : (n, 1 + DEPTH, 8, 8) host array: of the noise in a block, and then in each plane of a track
    vectors : from `follow_motion`
    totals : (2, *ring.shape): the weighted sums, and the weights at the blocks' corners
    """
    slots, count, rows, columns = ring.shape
    block = np.arange(BLOCK)[:, None] * columns + np.arange(BLOCK)
    (sums, weights), taper = totals.reshape(2, -1), np.outer(TAPER, TAPER).astype(np.float32)
    for field, reference in zip(vectors[:, members(windows.size)], windows.references, strict=True):
        ys, xs = grid.corners(reference, windows.shape)
        places = np.stack(np.broadcast_arrays(ys[:, None], xs), axis=-1).reshape(-1, 2)
        moved = places + field[:, *((places + BLOCK // 2) // CELL).T]
        y, x = moved.clip(0, np.array(windows.shape) - BLOCK).T
        slot = (windows.start(reference) + members(windows.size)) % slots
        factors = factors_at(factor, slot, y, x)
        for plane, first in np.ndindex(count, -(-len(y) // _TRACKS_AT_ONCE)):
            batch = slice(first * _TRACKS_AT_ONCE, (first + 1) * _TRACKS_AT_ONCE)
            corners = ((slot * count + plane) * rows + y[batch]) * columns + x[batch]
            pixels = corners[..., None, None] + block
            blocks, weight = _shrunk(ring.take(pixels), factors[batch, :, plane], variance[plane])
            np.add.at(sums, pixels.ravel(), (blocks * weight[..., None, None] * taper).ravel())
            np.add.at(weights, corners.ravel(), weight.ravel())
    return totals


def _shrunk(blocks: np.ndarray, factors: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (tracks, DEPTH, 8, 8) blocks and (tracks, DEPTH) factors to the blocks' estimates and weights."""
    matrix, variance = dct_matrix().astype(np.float32), variance.reshape(1 + DEPTH, -1).astype(np.float32)
    apart = (matrix @ blocks @ matrix.T).reshape(len(blocks), DEPTH, -1)
    bases = np.stack([apart, matrix @ apart])
    noise = np.stack([factors[..., None] * variance[0], factors.mean(axis=1)[:, None, None] * variance[1:]])
    risks = np.minimum(bases**2, CAP * noise)[..., 1:].sum(axis=3)
    is_joint = risks[1].sum(axis=1) <= PREFERENCE * risks[0].sum(axis=1)
    chosen = is_joint.astype(int), np.arange(len(blocks))
    coefficients, noise, risk = bases[chosen], noise[chosen], risks[chosen]
    expected = noise[..., 1:].sum(axis=2) + LEAST_POWER
    noise_share = FLOOR + (1 - FLOOR) * expected / np.maximum(risk, expected)
    kept = coefficients**2 > THRESHOLD * noise_share[..., None] * noise
    kept[:, 0, 0] = True
    kept[~is_joint, :, 0] = True
    coefficients, counts = coefficients * kept, kept.sum(axis=2, dtype=np.float32)
    coefficients[is_joint] = matrix.T @ coefficients[is_joint]
    counts[is_joint] = counts[is_joint].mean(axis=1, keepdims=True)
    return matrix.T @ coefficients.reshape(blocks.shape) @ matrix, 1 / counts
