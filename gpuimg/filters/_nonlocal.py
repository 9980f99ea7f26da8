"""The non-local stage: ridge regression over groups of similar blocks (Herbreteau and Kervrann, 2022)."""

import numpy as np

from ..backend import Array, namespace
from ..backend.tables import table
from ..kernels.dct import BLOCK
from ..kernels.matching import REACH, STEP, match_blocks
from ..kernels.ridge import ridge

GROUP_REACH = 2 * REACH + BLOCK
"""A pixel shares a group with none that is further away."""


def refine(planes: Array, guide: Array, variance: np.ndarray, gain: Array | None, is_finest: bool) -> Array:
    """Clean planes better than their guide has, given (n, 8, 8) noise variances and a map of gains.

    Blocks are matched on the guide's first plane, which has most of the detail. Only that plane, at the
    finest level, gains enough from all the groups.
    """
    xp, (count, height, width) = namespace(planes), planes.shape
    margins = ((0, 0), (REACH, REACH + -height % STEP), (REACH, REACH + STEP + -width % BLOCK))
    planes, guide = xp.pad(planes, margins, "symmetric"), xp.pad(guide, margins, "symmetric")
    corners = match_blocks(guide[0])
    rows, columns, _ = corners.shape
    local = xp.ones((count, rows, columns), np.float32) if gain is None else gain[:, :rows, ::2]
    local = local * table(xp, felt_variance(variance))[:, None, None]
    cleaned = ridge(planes, guide, corners, local, int(is_finest))
    return cleaned[:, REACH : REACH + height, REACH : REACH + width]


def felt_variance(variance: np.ndarray) -> np.ndarray:
    """The level where each spectrum's energy lies, since one combination of blocks serves all frequencies."""
    mean = variance.mean(axis=(1, 2))
    return ((variance**2).mean(axis=(1, 2)) / np.where(mean > 0, mean, 1)).astype(np.float32)
