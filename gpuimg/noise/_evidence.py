"""The rule for all estimates: each may take the scene for noise, so the higher of two needs evidence.

The evidence is that what the higher one counts as noise behaves as noise does.
"""

import numpy as np

from ._blocks import HALVES, Blocks, expected_noise
from ._channels import brightness_weights
from ._model import NoiseModel
from ._sample import Sample

AGREEMENT = 1.5
"""Two estimates of a variance are within this ratio, if both are right."""

EVEN = 1 / AGREEMENT
"""The least `quiet_share` of noise."""

QUIET = 0.2
"""The share of blocks that count as the quietest."""

# So many of a channel's blocks may not hold under this share of its noise. Correlated noise holds about 0.5.
_QUIETEST, _LEAST_HELD = 0.1, 0.25
_GROUPS, _GROUP_BLOCKS = 6, 100  # from dark to bright, at most; and blocks in each, at least


def power_of(model: NoiseModel, sample: Sample) -> float:
    """The mean noise variance of the channels, in a sample's units."""
    return float(np.mean((np.asarray(model.sigma) / sample.scale) ** 2))


def quiet_share(blocks: Blocks, model: NoiseModel, sample: Sample) -> float:
    """How much of a model's noise the quietest blocks of each brightness hold, in the first component.

    Noise is everywhere, so this is at least 1 for a true model. A scene is in some blocks and not in others.
    Blocks are ranked by one half of their coefficients and measured by the other, which leaves no bias.
    """
    variance, factor = (values[0] for values in expected_noise(model, sample, blocks.brightness))
    expected = np.outer([variance[half].mean() for half in HALVES], factor)
    power = blocks.bands(*HALVES)[:, 0]
    order = np.flatnonzero((power > 0).all(axis=0) & (expected > 0).all(axis=0))
    if not len(order):
        return 1.0
    order = order[blocks.brightness[0, order].argsort(kind="stable")]
    shares = []
    for group in np.array_split(order, np.clip(len(order) // _GROUP_BLOCKS, 1, _GROUPS)):
        halves = power[:, group] / expected[:, group]
        is_quiet = halves <= np.quantile(halves, QUIET, axis=1, keepdims=True)
        shares.append(halves[::-1][is_quiet].mean())
    return float(np.exp(np.log(shares).mean()))


def channels_hold_less(values: np.ndarray, model: NoiseModel, sample: Sample) -> bool:
    """Whether most channels, each on its own, have some `block_values` far quieter than a model allows.

    Mixing many channels of unrelated spots gives components that look like noise, though no channel does.
    """
    if not values.size:
        return False
    mixing = model._parts.mixing
    variance, factor = expected_noise(model, sample, brightness_weights(mixing) @ values.mean(axis=2))
    expected = np.linalg.inv(mixing) ** 2 @ (variance[:, 1:].mean(axis=1, keepdims=True) * factor)
    found = values.var(axis=2)
    shares = [
        np.quantile(own[own > 0] / allowed[own > 0], _QUIETEST)
        for own, allowed in zip(found, expected, strict=True)
        if own.any() and allowed.all()
    ]
    return bool(shares and np.median(shares) < _LEAST_HELD)
