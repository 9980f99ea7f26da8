"""The filter behind `gpuimg.denoise`: DCT shrinkage at each level of a local pyramid."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..backend import Array, Block, Footprint, Reach, Stage, namespace, per_block
from ..kernels.gain import over_blocks
from ..kernels.matching import REACH
from ..kernels.pyramid import halve, replace_coarse
from ..kernels.shrink import shrink
from ..noise.internal import SCALES
from ._nonlocal import refine
from .dct import HARD_THRESHOLD, at_least_a_block

Shrinkage = Callable[[Array, np.ndarray, Array | None], Array]
"""Cleans planes, given their (n, 8, 8) noise variances and a map of gains for `shrink`."""

# The guide has other blocks than the pass that it guides, so that their errors differ.
_LAST_PASS, _GUIDE_PASS = (1, 3, 0, 2), (0, 2, 1, 3)

# At the coarsest level, two passes reach 14 pixels, and the map of factors and the enlargement 10 more.
# Tiles must share its cells, and the period of the stagger.
_COARSEST = Footprint(Reach(halo=24, align=4))
ALIGN = _COARSEST.enlarged(2 ** (SCALES - 1)).plane.align


def threshold(planes: Array, variance: np.ndarray, gain: Array | None) -> Array:
    """Keep the coefficients that stand out of the noise."""
    return shrink(planes, HARD_THRESHOLD**2 * variance, None, gain, _LAST_PASS)


def wiener(planes: Array, variance: np.ndarray, gain: Array | None) -> Array:
    """Weigh each coefficient by how strong it is in the thresholded image."""
    guide = shrink(planes, HARD_THRESHOLD**2 * variance, None, gain, _GUIDE_PASS)
    return shrink(planes, variance, guide, gain, _LAST_PASS)


class Quality(NamedTuple):
    shrinkage: Shrinkage
    refinements: tuple[float, ...]
    """For each level that is then refined over groups of similar blocks, the share of its noise to assume.

    It is under 1 since the guide has lost some detail, and lower still at a level that only guides another.
    """

    def footprint(self, scales: int = SCALES) -> Footprint:
        groups = Footprint(Reach(REACH * len(self.refinements)))
        return _COARSEST.enlarged(2 ** (scales - 1)).then(groups)

    @property
    def halo(self) -> int:
        return self.footprint().plane.halo


QUALITIES = {
    "fast": Quality(threshold, ()),
    "balanced": Quality(wiener, ()),
    "best": Quality(wiener, (0.85, 0.65)),
}

BALANCED_IN_A_SUBSPACE = Quality(wiener, QUALITIES["best"].refinements[:1])
"""On so few planes, groups at the finest level cost little."""


def multiscale(quality: Quality, scales: int) -> Stage:
    """The stage for blocks of components, whose noise has up to so many scales."""

    def clean(block: Block) -> Array:
        variances, (images, _, height, width) = block.noise.spectra(block), block.data.shape
        levels = _pyramid(at_least_a_block(block.planes), max(len(variances), SCALES))
        cleaned = _clean(levels, variances, block.noise.factors(block, levels[2]), quality, images)
        return cleaned.reshape(images, -1, *cleaned.shape[1:])[..., :height, :width]

    return per_block(clean, quality.footprint(scales))


def clean_planes(planes: Array, variances: np.ndarray, gain: Array | None, quality: Quality) -> Array:
    """Clean (n, height, width) planes, given (scales, n, 8, 8) variances and a gain for each 4x4 cell.

    The planes must hold a block at each of those scales.
    """
    return _clean(_pyramid(planes, len(variances)), variances, gain, quality, 1)


def _pyramid(planes: Array, count: int) -> list[Array]:
    return [planes, *_pyramid(halve(planes), count - 1)] if count > 1 else [planes]


def _clean(
    levels: list[Array],
    variances: np.ndarray,
    factors: Array | None,
    quality: Quality,
    images: int,
    depth: int = 0,
) -> Array:
    """Clean one level, replace its low frequencies by those of the cleaned level below, and refine it."""
    planes, variance = levels[depth], variances[depth]
    of_blocks = None if factors is None else over_blocks(factors)
    cleaned = quality.shrinkage(planes, variance, of_blocks)
    if depth + 1 < len(variances):
        coarse = None if factors is None else halve(factors)
        cleaned = replace_coarse(cleaned, _clean(levels, variances, coarse, quality, images, depth + 1))
    if depth >= len(quality.refinements):
        return cleaned

    def refined(own: slice) -> Array:
        assumed = quality.refinements[depth] * variance[own]
        return refine(
            planes[own], cleaned[own], assumed, None if of_blocks is None else of_blocks[own], not depth
        )

    channels = len(planes) // images
    each = [refined(slice(first, first + channels)) for first in range(0, len(planes), channels)]
    return each[0] if images == 1 else namespace(planes).concatenate(each)
