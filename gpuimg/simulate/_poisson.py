"""Poisson counts from the host's random numbers, so that a seed gives the same noise on every backend."""

import numpy as np

from ..backend import Array, namespace

_LARGE = 16  # from this mean up, the expansion's distribution function is within 2e-4 of the true one


def poisson(means: Array, rng: np.random.Generator) -> Array:
    """A count for each float64 mean, as float64, beside the means."""
    xp = namespace(means)
    counts = _by_expansion(means.clip(_LARGE, None), xp.asarray(rng.standard_normal(means.shape)))
    small = means < _LARGE
    few = means[small]
    counts[small] = _by_inversion(few, xp.asarray(rng.random(len(few))))
    return counts


def _by_expansion(means: Array, normal: Array) -> Array:
    """The Cornish-Fisher expansion of the quantile, with a correction for continuity."""
    xp = namespace(means)
    root = xp.sqrt(means)
    return xp.floor(means + root * normal + (normal**2 + 2) / 6 * (1 - normal / (12 * root))).clip(0, None)


def _by_inversion(means: Array, uniform: Array) -> Array:
    """Spend a uniform number on the chances of 0, 1, 2 and so on, until it runs out."""
    xp = namespace(means)
    counts, chance, count = xp.zeros(len(means)), xp.exp(-means), 0
    while (going := (uniform > chance) & (chance > 0)).any():
        count += 1
        counts += going
        uniform = uniform - chance
        chance = chance * means / count
    return counts
