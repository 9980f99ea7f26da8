"""A first label for each pixel, from its own value and from its neighbours' levels."""

import numpy as np

from ..backend import Array, namespace
from ..backend.tiling import split
from ._mixture import Mixture
from ._plane import Plane, window_sums

# Mean-field inference. The coupling is the log-odds that a unanimous window lends its level: weak enough for
# lines one pixel wide to survive. Wide windows settle large regions, and then 3x3 ones the edges.
_COUPLING = 5.0
_WIDE_ROUNDS, _NARROW_ROUNDS = 2, 2
_REACH_PER_NOISE = 2.5  # a wide window's mean then has a fifth of the smallest gap as its error
_WIDEST_REACH = 8


def smooth_labels(plane: Plane, mixture: Mixture) -> Array:
    """int8 labels under a Potts prior, which expects a pixel to resemble those around it."""
    xp = namespace(plane.data)
    labels = xp.empty(plane.data.shape, np.int8)
    wide = int(np.clip(round(_REACH_PER_NOISE * mixture.sigma / mixture.gap), 1, _WIDEST_REACH))
    reaches = [wide] * _WIDE_ROUNDS + [*range(wide - 1, 1, -1)] + [1] * _NARROW_ROUNDS
    for tile in split(plane.data.shape, plane.tile_samples // len(mixture), sum(reaches), 1):
        likelihood = mixture.likelihood(plane, tile.outer)
        belief = likelihood / likelihood.sum(axis=0)
        for reach in reaches:
            support = window_sums(belief, reach)
            support -= belief
            support *= np.float32(_COUPLING / ((2 * reach + 1) ** 2 - 1))
            belief = xp.exp(support, out=support)
            belief *= likelihood
            belief /= belief.sum(axis=0)
        labels[tile.inner] = likeliest(belief)[tile.crop]
    return labels


def likeliest(belief: Array) -> Array:
    """``belief.argmax(axis=0)`` as int8, several times as fast."""
    xp = namespace(belief)
    best, labels = belief.max(axis=0), xp.zeros(belief.shape[1:], np.int8)
    for label in range(1, len(belief)):
        labels = xp.maximum(labels, (belief[label] == best) * np.int8(label))
    return labels
