"""Telling noise from peaks on a floor, such as crowded stars, by how their values are distributed.

The variance of such a scene rises with brightness as steeply as that of speckle, and the spectra may agree.
"""

import numpy as np

from ..kernels.dct import BLOCK
from ..kernels.shrink import FACTOR_CELL
from ._blocks import expected_noise
from ._channels import brightness_weights
from ._model import NoiseModel
from ._sample import Sample

_EXPLAINED = 3  # a block with up to this many times a model's variance is mostly filtered away
_FEWEST, _ERRORS = 12, 3  # a finding counts in this many blocks, and this many standard errors past its limit
_CLIPPED = 0.1  # of a block at its lowest value: its floor is then black, or a count of no photons
_FLOOR = 0.02  # the quantile of the blocks' lowest values that stands for no light

# Each limit lies between what real and simulated noise gave, and what a real crowded sky did.
_MOST_SKEW = 0.1  # of the logarithm: speckle has 0 to -1, and stars 0.3 to 1.2
_LONGEST_TAIL = 1.3  # the variance of the tail over its squared mean: 1 if exponential, and 2 for stars
_LEAST_CORRELATION = 0.03  # between neighbours: none for photons, and 0.1 for stars under a pixel wide


def is_made_of_peaks(values: np.ndarray, model: NoiseModel, sample: Sample) -> bool:
    """Whether the bright ones of `block_values` that a model takes for noise are peaks on a floor.

    Speckle has dark holes as well as peaks, so its logarithm is never skewed upwards. Nor is that of any
    other noise, unless it is clipped, and then its tail still falls exponentially. Single photons are peaks
    too, but each is in one pixel, and their curve is not steep.
    """
    if values.shape[1] < 2 * _FEWEST:
        return False
    (floor, blocks), curve = _explained(values, model, sample), model._parts.curve
    is_steep = curve is not None and curve.is_speckle
    if not is_steep and not _exceeds(_correlation(blocks), _LEAST_CORRELATION):
        return False
    is_clipped = (blocks == blocks.min(axis=1, keepdims=True)).mean(axis=1) > _CLIPPED
    skew, tail = _log_skew(blocks[~is_clipped] - floor), _tail(blocks[is_clipped])
    return _exceeds(skew, _MOST_SKEW) or _exceeds(tail, _LONGEST_TAIL)


def _explained(values: np.ndarray, model: NoiseModel, sample: Sample) -> tuple[float, np.ndarray]:
    """The value of no light; and those of the brighter half of the blocks that the model would flatten."""
    mixing = model._parts.mixing
    weights = brightness_weights(mixing)
    cells = values.reshape(len(values), -1, 2, FACTOR_CELL, 2, FACTOR_CELL).mean(
        axis=(3, 5)
    )  # as in the filter
    brightness = weights @ cells.reshape(len(values), -1)
    variance, factor = (each[0] for each in expected_noise(model, sample, brightness))
    brightness, factor = (each.reshape(-1, 4).mean(axis=1) for each in (brightness[0], factor))
    found = np.tensordot(mixing[0].astype(np.float32), values, 1).var(axis=1)
    light = np.tensordot(weights[0].astype(np.float32), values, 1)
    chosen = (brightness >= np.median(brightness)) & (found < _EXPLAINED * variance[1:].mean() * factor)
    return float(np.quantile(light.min(axis=1), _FLOOR)), light[chosen].astype(np.float64)


def _exceeds(each_block: np.ndarray, limit: float) -> bool:
    count = len(each_block)
    return count >= _FEWEST and bool(each_block.mean() - _ERRORS * each_block.std() / np.sqrt(count) > limit)


def _correlation(blocks: np.ndarray) -> np.ndarray:
    detail = (blocks - blocks.mean(axis=1, keepdims=True)).reshape(-1, BLOCK, BLOCK)
    products = detail[:, 1:] * detail[:, :-1] + (detail[..., 1:] * detail[..., :-1]).swapaxes(1, 2)
    return products.mean(axis=(1, 2)) / (2 * blocks.var(axis=1) + 1e-30)


def _log_skew(light: np.ndarray) -> np.ndarray:
    logs = np.log(np.maximum(light, abs(light).mean(axis=1, keepdims=True) / BLOCK**2 + 1e-30))
    logs -= logs.mean(axis=1, keepdims=True)
    squares = logs * logs
    return (squares * logs).mean(axis=1) / (squares.mean(axis=1) ** 1.5 + 1e-30)


def _tail(blocks: np.ndarray) -> np.ndarray:
    """The variance of what is above each block's median, over its squared mean."""
    excess = (blocks - np.median(blocks, axis=1, keepdims=True)).clip(0)
    return (excess**2).sum(axis=1) * np.count_nonzero(excess, axis=1) / (excess.sum(axis=1) ** 2 + 1e-30) - 1
