"""Ridge regression within groups of similar blocks: each block becomes a combination of its group."""

from typing import Any

import numpy as np

from ..backend import Array, namespace
from ..backend.dispatch import kernel
from .dct import BLOCK
from .matching import GROUP, REACH, match_blocks

STABILISER = 1e-6
"""This share of a Gram matrix's trace is added to its diagonal, so that float32 can invert it."""

LEAST_PENALTY = 1e-20
"""Keeps the matrix invertible where there is neither signal nor noise."""

GUIDE_WEIGHT = 32.0
"""The guide counts for this much at every pixel, which steadies those that few groups cover."""

_GROUPS_AT_ONCE = 256


def _examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    def example(count: int, height: int, width: int) -> tuple[Any, ...]:
        guide = rng.uniform(-9, 9, (count, 2 * REACH + height, 2 * REACH + width)).astype(np.float32)
        planes = guide + rng.normal(0, 5, guide.shape).astype(np.float32)
        corners = match_blocks(guide[0])
        variance = rng.uniform(5, 50, (count, *corners.shape[:2])).astype(np.float32)
        return tuple(xp.asarray(array) for array in (planes, guide, corners, variance))

    return [example(1, 8, 12), example(2, 20, 44)]


@kernel(lambda rng, xp: [(*each, 1) for each in _examples(rng, xp)], tolerance=1e-4)
def ridge(planes: Array, guide: Array, corners: Array, variance: Array, full: int) -> Array:
    """Estimate every block of a group from all of them, and average the estimates over each pixel.

    With a group's blocks as the rows of Y, and those of the guide as the rows of X, both less the mean of X's
    first row, the estimate is T Y, where T = I - m (X X' + m I)^-1 and m = 64 * variance. That T errs least
    if the guide is right. A block's weight is 1 / (the sum of squares of its row of T), at most `GROUP`.

    Parameters
    ----------
    planes, guide : (n, height, width) float32, with the halo that `match_blocks` needs
    corners : (rows, columns, GROUP) int32, from `match_blocks`
    variance : (n, rows, columns) float32, of the noise in each group
    full : int
        This many planes use all the groups, and the others those of every second row.
    """
    return average(*_sums(planes, guide, corners, variance, full), guide)


def _sums(planes: Array, guide: Array, corners: Array, variance: Array, full: int) -> tuple[Array, Array]:
    count, height, width = planes.shape
    block = (np.arange(BLOCK)[:, None] * width + np.arange(BLOCK)).ravel()
    sums, weights = np.zeros((2, count, height * width), np.float32)
    for plane in range(count):
        rows = slice(None, None, 1 if plane < full else 2)
        groups, penalties = corners[rows].reshape(-1, GROUP), BLOCK**2 * variance[plane, rows].ravel()
        for first in range(0, len(groups), _GROUPS_AT_ONCE):
            batch = slice(first, first + _GROUPS_AT_ONCE)
            pixels = groups[batch, :, None] + block
            noisy, pilot = planes[plane].take(pixels), guide[plane].take(pixels)
            mean = pilot[:, :1].mean(axis=2, keepdims=True)
            estimates, weight = regress(noisy - mean, pilot - mean, penalties[batch, None, None])
            np.add.at(sums[plane], pixels.ravel(), ((estimates + mean) * weight).ravel())
            np.add.at(weights[plane], groups[batch].ravel(), weight.ravel())
    return sums.reshape(planes.shape), weights.reshape(planes.shape)


def regress(noisy: np.ndarray, pilot: np.ndarray, penalty: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For (groups, GROUP, 64) blocks: their estimates, and the (groups, GROUP, 1) weights of those."""
    combinations = _combinations(pilot, penalty)
    return combinations @ noisy, 1 / np.maximum((combinations**2).sum(axis=2, keepdims=True), 1 / GROUP)


def _combinations(blocks: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    gram, identity = blocks @ blocks.swapaxes(1, 2), np.eye(GROUP, dtype=np.float32)
    diagonal = penalty + STABILISER * gram.trace(axis1=1, axis2=2)[:, None, None] + LEAST_PENALTY
    return identity - penalty / diagonal * np.linalg.inv(gram / diagonal + identity)


def average(sums: Array, weights: Array, guide: Array) -> Array:
    """Divide weighted sums of blocks by their weights, which lie at the blocks' top-left corners."""
    weights = namespace(weights).pad(weights, ((0, 0), (BLOCK - 1, 0), (BLOCK - 1, 0)))
    for span in (1, 2, 4):
        weights = weights[:, span:] + weights[:, :-span]
        weights = weights[..., span:] + weights[..., :-span]
    return (sums + np.float32(GUIDE_WEIGHT) * guide) / (weights + np.float32(GUIDE_WEIGHT))
