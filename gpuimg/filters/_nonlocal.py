"""The non-local stage: ridge regression over groups of similar blocks (Herbreteau and Kervrann, 2022)."""

import numpy as np

from ..backend import Array, namespace
from ..kernels.matching import REACH, STEP, match_blocks
from ..kernels.ridge import ridge


def refine(planes: Array, guide: Array, variance: np.ndarray, gain: Array | None) -> Array:
    """Clean planes better than their guide has, given (n, 8, 8) noise variances and a map of gains.

    Blocks are matched on the guide's first plane, which has most of the detail.
    """
    xp, (count, height, width) = namespace(planes), planes.shape
    margins = ((0, 0), (REACH, REACH + -height % STEP), (REACH, REACH + -width % STEP))
    planes, guide = xp.pad(planes, margins, "symmetric"), xp.pad(guide, margins, "symmetric")
    corners = match_blocks(guide[0])
    rows, columns, _ = corners.shape
    local = xp.ones((count, rows, columns), np.float32) if gain is None else gain[:, :rows, :columns]
    cleaned = ridge(planes, guide, corners, local * xp.asarray(_felt_variance(variance))[:, None, None])
    return xp.ascontiguousarray(cleaned[:, REACH : REACH + height, REACH : REACH + width])


def _felt_variance(variance: np.ndarray) -> np.ndarray:
    """The level of each spectrum where its energy lies. One set of weights has to serve all frequencies."""
    total = variance.sum(axis=(1, 2))
    return ((variance**2).sum(axis=(1, 2)) / np.where(total > 0, total, 1)).astype(np.float32)
