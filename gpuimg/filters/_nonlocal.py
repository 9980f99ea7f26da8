"""The non-local stage: ridge regression over groups of similar blocks (Herbreteau and Kervrann, 2022)."""

import numpy as np

from ..backend import Array, namespace
from ..backend.tables import table
from ..kernels.dct import BLOCK
from ..kernels.matching import REACH, STEP, match_blocks
from ..kernels.ridge import ridge

GROUP_REACH = 2 * REACH + BLOCK
"""A pixel shares a group with none that is further away."""

# How far the groups are trusted, by the flatness of a plane's noise; chosen with the benchmarks in view.
_FLAT_ENOUGH = 0.62  # the plane that is matched on counts in full from here up, and in proportion below
_OTHERS_POWER = 0.25  # the others' noise has not led the matching astray, so they lose far less
_SHARED_TO_OWN, _LEAST_TRUST = (0.72, 0.82), 0.2  # trust rises from the least to 1 over this flatness


def refine(
    planes: Array, guide: Array, variance: np.ndarray, factor: Array | None, is_finest: bool, trust: float
) -> Array:
    """Clean planes better than their guide has, given (n, 8, 8) noise variances and a map of factors.

    Blocks are matched on the guide's first plane, which has most of the detail. Only that plane, at the
    finest level, gains enough from all the groups. ``trust`` is the share of the change to make, at most.
    """
    xp, (count, height, width) = namespace(planes), planes.shape
    margins = ((0, 0), (REACH, REACH + -height % STEP), (REACH, REACH + STEP + -width % BLOCK))
    planes, padded_guide = xp.pad(planes, margins, "symmetric"), xp.pad(guide, margins, "symmetric")
    corners = match_blocks(padded_guide[0])
    rows, columns, _ = corners.shape
    local = xp.ones((count, rows, columns), np.float32) if factor is None else factor[:, :rows, ::2]
    local = local * table(xp, effective_variance(variance))[:, None, None]
    cleaned = ridge(planes, padded_guide, corners, local, int(is_finest))
    cleaned = cleaned[:, REACH : REACH + height, REACH : REACH + width]
    flatness = _flatness(variance)[:, None, None]
    weight = np.concatenate([(flatness[:1] / _FLAT_ENOUGH).clip(None, 1), flatness[1:] ** _OTHERS_POWER])
    weight = weight.clip(None, trust)
    return cleaned if np.allclose(weight, 1) else guide + table(xp, weight) * (cleaned - guide)


def trust_in_groups(coarse_variance: np.ndarray) -> float:
    """From the first plane's (8, 8) variances at a quarter of the resolution.

    Noise that is correlated even there, as scan lines are, is shared by the blocks of a group. The regression
    takes theirs for independent, and would keep it.
    """
    return float(np.interp(_flatness(coarse_variance[None])[0], _SHARED_TO_OWN, (_LEAST_TRUST, 1)))


def _flatness(variance: np.ndarray) -> np.ndarray:
    """Each spectrum's mean over its root mean square: 1 for white noise, or for none.

    The groups assume one variance at all frequencies, so the lower this is, the less they count.
    """
    mean, effective = variance.mean(axis=(1, 2)), effective_variance(variance)
    return np.sqrt(np.divide(mean, effective, out=np.ones(len(mean)), where=effective > 0)).astype(np.float32)


def effective_variance(variance: np.ndarray) -> np.ndarray:
    """The level where each spectrum's energy lies, since one combination of blocks serves all frequencies."""
    mean = variance.mean(axis=(1, 2))
    return ((variance**2).mean(axis=(1, 2)) / np.where(mean > 0, mean, 1)).astype(np.float32)
