"""The filter behind `gpuimg.denoise`: DCT shrinkage at each level of a local pyramid."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..backend import Array, Block, Footprint, Reach, Stage, per_block
from ..backend.stage import NO_RIM, Rim
from ..backend.transfer import assign
from ..kernels.dct import BLOCK
from ..kernels.factors import over_blocks
from ..kernels.matching import REACH
from ..kernels.pyramid import halve, replace_coarse
from ..kernels.shrink import FACTOR_CELL, shrink
from ..noise.internal import SCALES
from ._nonlocal import GROUP_REACH, refine, trust_in_groups
from .dct import HARD_THRESHOLD, at_least_a_block

Shrinkage = Callable[[Array, np.ndarray, Array | None, Rim], Array]
"""Cleans planes, given their (n, 8, 8) noise variances, and a map of factors and a spare rim for `shrink`."""

# The guide has other blocks than the pass that it guides, so that their errors differ.
_LAST_PASS, _GUIDE_PASS = (1, 3, 0, 2), (0, 2, 1, 3)

# At the coarsest level, two passes reach 14 pixels, and the map of factors and the enlargement 10 more.
# Tiles must share its cells, and the period of the stagger.
_COARSEST = Footprint(Reach(halo=24, align=4))

_DOUBLING_REACH = 4  # of `replace_coarse`, in pixels of the finer level


def threshold(planes: Array, variance: np.ndarray, factor: Array | None, spare: Rim = NO_RIM) -> Array:
    """Keep the coefficients that stand out of the noise."""
    return shrink(planes, HARD_THRESHOLD**2 * variance, None, factor, _LAST_PASS, spare)


def wiener(planes: Array, variance: np.ndarray, factor: Array | None, spare: Rim = NO_RIM) -> Array:
    """Weigh each coefficient by how strong it is in the thresholded image."""
    guide = shrink(planes, HARD_THRESHOLD**2 * variance, None, factor, _GUIDE_PASS, spare.less(BLOCK))
    return shrink(planes, variance, guide, factor, _LAST_PASS, spare)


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
    footprint = quality.footprint(scales)

    def clean(block: Block) -> Array:
        variances, (images, _, height, width) = block.noise.spectra(block), block.data.shape
        levels = _pyramid(at_least_a_block(block.planes), max(len(variances), SCALES))
        # The halo is for the coarsest level. The finer ones, which cost most, skip what they do not need.
        spare = block.place.cut_rim(footprint.plane.halo)
        cleaned = _clean(levels, variances, block.noise.factors(block, levels[2]), quality, images, spare)
        return cleaned.reshape(images, -1, *cleaned.shape[1:])[..., :height, :width]

    return per_block(clean, footprint)


def clean_planes(planes: Array, variances: np.ndarray, factor: Array | None, quality: Quality) -> Array:
    """Clean (n, height, width) planes, given (scales, n, 8, 8) variances and a factor for each 4x4 cell.

    The planes must hold a block at each of those scales.
    """
    return _clean(_pyramid(planes, len(variances)), variances, factor, quality, 1, NO_RIM)


def _pyramid(planes: Array, count: int) -> list[Array]:
    return [planes, *_pyramid(halve(planes), count - 1)] if count > 1 else [planes]


def _clean(
    levels: list[Array],
    variances: np.ndarray,
    factors: Array | None,
    quality: Quality,
    images: int,
    spare: Rim,
    depth: int = 0,
) -> Array:
    """Clean one level, replace its low frequencies by those of the cleaned level below, and refine it.

    The result is not needed in the ``spare`` rim.
    """
    planes, variance, is_refined = levels[depth], variances[depth], depth < len(quality.refinements)
    of_blocks = None if factors is None else over_blocks(factors)
    spare = spare.less(GROUP_REACH).in_steps_of(BLOCK) if is_refined else spare
    before = spare.less(_DOUBLING_REACH)
    cleaned = quality.shrinkage(planes, variance, of_blocks, before)
    if depth + 1 < len(variances):
        coarse = None if factors is None else halve(factors)
        below = _clean(levels, variances, coarse, quality, images, before.divided(2), depth + 1)
        cleaned = replace_coarse(cleaned, below)
    if not is_refined:
        return cleaned

    channels, inner = len(planes) // images, spare.inside(*planes.shape[1:])
    for own in (slice(first, first + channels) for first in range(0, len(planes), channels)):
        factor = (
            None
            if of_blocks is None
            else of_blocks[own, *spare.divided(FACTOR_CELL).inside(*of_blocks.shape[1:])]
        )
        assumed, guide = quality.refinements[depth] * variance[own], cleaned[own, *inner]
        trust = trust_in_groups(variances[:SCALES][-1, own.start])
        assign(guide, refine(planes[own, *inner], guide, assumed, factor, not depth, trust))
    return cleaned
