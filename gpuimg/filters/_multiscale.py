"""The filter behind `gpuimg.denoise`: DCT shrinkage at each level of a local pyramid."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..backend import Array, Filter, Frame, Planes
from ..kernels.dct import BLOCK
from ..kernels.gain import over_blocks
from ..kernels.matching import REACH
from ..kernels.pyramid import halve, replace_coarse
from ..kernels.shrink import shrink
from ..noise.internal import SCALES, NoiseModel, plane_noise
from ._nonlocal import refine
from ._speckle import clean_stabilised
from .dct import HARD_THRESHOLD, at_least_a_block

Stage = Callable[[Array, np.ndarray, Array | None], Array]
"""Cleans planes, given their (n, 8, 8) noise variances and a map of gains for `shrink`."""

# The guide has other blocks than the pass that it guides, so that their errors differ.
_LAST_PASS, _GUIDE_PASS = (1, 3, 0, 2), (0, 2, 1, 3)

ALIGN = 4 << (SCALES - 1)  # a cell of the gain map, and the period of the stagger, at the coarsest level


def threshold(planes: Array, variance: np.ndarray, gain: Array | None) -> Array:
    """Keep the coefficients that stand out of the noise."""
    return shrink(planes, HARD_THRESHOLD**2 * variance, None, gain, _LAST_PASS)


def wiener(planes: Array, variance: np.ndarray, gain: Array | None) -> Array:
    """Weigh each coefficient by how strong it is in the thresholded image."""
    guide = shrink(planes, HARD_THRESHOLD**2 * variance, None, gain, _GUIDE_PASS)
    return shrink(planes, variance, guide, gain, _LAST_PASS)


class Quality(NamedTuple):
    stage: Stage
    refinements: tuple[float, ...]
    """For each level that is then refined over groups of similar blocks, the share of its noise to assume.

    It is under 1 since the guide has lost some detail, and lower still at a level that only guides another.
    """
    halo: int
    """The margin that a tile needs."""


# Two passes reach 14 pixels, and the gain map and the enlargement 10 more, at the coarsest level.
_HALO = 24 << (SCALES - 1)

QUALITIES = {
    "fast": Quality(threshold, (), _HALO),
    "balanced": Quality(wiener, (), _HALO),
    "best": Quality(wiener, (0.85, 0.65), _HALO + 2 * REACH),
}


def multiscale_filter(
    frame: Frame, model: NoiseModel, quality: Quality, strength: float, whole_shape: tuple[int, int]
) -> Filter | None:
    """For a frame that is all or part of an image of ``whole_shape``. None if there is nothing to remove."""
    noise = plane_noise(model, frame.centre, frame.scale)
    scales = max((min(whole_shape) // BLOCK).bit_length(), 1)
    variances = np.minimum(noise.variance[:scales] * min(strength, 1e12) ** 2, 1e24)
    if not variances.any():
        return None

    def apply(planes: Planes) -> Array:
        padded, (_, height, width) = at_least_a_block(planes.data), planes.data.shape
        if noise.speckle is not None:
            level = partial(clean_planes, variances=variances, gain=None, quality=quality)
            cleaned = clean_stabilised(
                padded, noise.speckle, float(variances[0].mean()) ** 0.5 + 1e-12, level
            )
        else:
            levels = _pyramid(padded, SCALES)
            gain = None if noise.gain is None else noise.gain(levels[2])
            cleaned = _clean(levels, variances, gain, quality)
        return cleaned[:, :height, :width]

    return Filter(apply, quality.halo, ALIGN, noise.mixing, confined=True)


def clean_planes(planes: Array, variances: np.ndarray, gain: Array | None, quality: Quality) -> Array:
    """Clean (n, height, width) planes, given (scales, n, 8, 8) variances and a gain for each 4x4 cell.

    The planes must hold a block at each of those scales.
    """
    return _clean(_pyramid(planes, len(variances)), variances, gain, quality)


def _pyramid(planes: Array, count: int) -> list[Array]:
    return [planes, *_pyramid(halve(planes), count - 1)] if count > 1 else [planes]


def _clean(
    levels: list[Array], variances: np.ndarray, gain: Array | None, quality: Quality, depth: int = 0
) -> Array:
    """Clean one level, replace its low frequencies by those of the cleaned level below, and refine it."""
    planes, variance, block_gain = (
        levels[depth],
        variances[depth],
        None if gain is None else over_blocks(gain),
    )
    cleaned = quality.stage(planes, variance, block_gain)
    if depth + 1 < len(variances):
        coarse_gain = None if gain is None else halve(gain)
        cleaned = replace_coarse(cleaned, _clean(levels, variances, coarse_gain, quality, depth + 1))
    if depth < len(quality.refinements):
        return refine(planes, cleaned, quality.refinements[depth] * variance, block_gain, is_finest=not depth)
    return cleaned
