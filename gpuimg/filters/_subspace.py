"""The stage for images of many bands: only the few components that hold the scene are filtered and kept."""

from collections.abc import Callable

import numpy as np

from ..backend import Array, Block, Stage, around, namespace
from ..backend.tables import table
from ..kernels.mixing import mix
from ..kernels.pyramid import halve
from ..kernels.shrink import FACTOR_CELL
from ..noise.internal import Subspace
from ._components import chi_squared_quantile
from .dct import at_least_a_block

_RARE = 4.0  # standard deviations of the energy that noise leaves outside the subspace


def subspace(inner: Stage, found: Subspace, strength: float) -> Stage:
    """A pixel whose spectrum is too rare for the subspace keeps what is outside it."""
    levels, basis, mean = found
    live, count = levels > 0, int(np.count_nonzero(levels))
    outside, spare = (np.diag(live) - basis.T @ basis), count - len(basis)
    limit = chi_squared_quantile(_RARE, spare) * min(strength, 1e6) ** 2

    def enter(block: Block) -> tuple[Block, Callable[[Array], Array]]:
        xp, noise, (images, _, height, width) = namespace(block.data), block.noise, block.data.shape
        sigma = np.where(live, np.clip(levels / noise.units.scale, 1e-12, 1e12), 1)
        whitening = noise.mixing / sigma[:, None]
        offset = whitening[0] @ ((mean - noise.units.centre) / noise.units.scale)
        white = mix(whitening, block.data) - table(xp, offset[:, None, None], np.float32)
        scene, rest = mix(basis[None], white), mix(outside[None], white)

        cells, expected = None, np.float32(spare * limit)
        if not noise.is_level:
            means = halve(halve(at_least_a_block(block.planes)))
            means = mix(noise.mixing, means.reshape(images, -1, *means.shape[1:]))
            factors = noise.factors(block, means.reshape(-1, *means.shape[2:])).reshape(means.shape)
            cells = mix(basis[None] ** 2, factors).reshape(-1, *means.shape[2:])
            overall = mix(live[None, None] / count, factors).repeat(FACTOR_CELL, 2).repeat(FACTOR_CELL, 3)
            expected = expected * overall[..., :height, :width]
        # Below a strength of 1 the limit falls among the noise, and so lets some of it stay.
        rest *= (expected / ((rest * rest).sum(axis=1, keepdims=True) + np.float32(1e-30))).clip(None, 1) ** 2
        unwhitening = np.linalg.inv(whitening)
        kept = block.data - mix(unwhitening, rest)

        variance = np.einsum("kc,sicyx->sikyx", (basis / sigma) ** 2, noise.variance)
        within = noise._replace(mixing=np.eye(len(basis))[None], variance=variance, cells=cells)
        return (
            Block(scene, None, block.place, within),
            lambda cleaned: kept - mix(unwhitening @ basis.T, scene - cleaned),
        )

    return around(inner, enter, inner.footprint)
