"""Predicting the gain of `denoise` from how many DCT coefficients stand out of the noise."""

import numpy as np

from ..backend import namespace, to_host
from ..kernels.dct import BLOCK
from ..kernels.power import block_power
from ._channels import mix
from ._model import NoiseModel, plane_noise
from ._sample import Sample, touching

_LEVELS = (1.5, 2, 2.7, 4, 8, 16)  # in standard deviations of the noise
_LEAST_LOAD = 0.01  # a gain of 20 dB

# Fitted by ``python -m bench.fit.gain``.
_WEIGHTS = np.array([-3.085, 1.788, 20.017, -23.598, 5.223, 0.875, -0.013, 0.251])


def predict_gain(sample: Sample, model: NoiseModel) -> float:
    """In dB."""
    features = gain_features(sample, model)
    return 0.0 if features is None else float(gain_from(features, _WEIGHTS))


def gain_from(features: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The error left is a share of the noise that rises with the weighted features, and levels off at 1."""
    load = np.maximum(features @ weights, _LEAST_LOAD)
    return 10 * np.log10(1 + 1 / load)


def gain_features(sample: Sample, model: NoiseModel) -> np.ndarray | None:
    """Shares of the noise's energy, by how strong the coefficient is that it falls on. None without noise."""
    xp, noise = namespace(sample.data), plane_noise(model, sample.centre, sample.scale)
    channels = len(noise.mixing)
    power = block_power(mix(noise.mixing, sample.data), BLOCK).reshape(channels, BLOCK**2, -1)
    usable = ~touching(sample.missing.all(axis=0), BLOCK).ravel()
    gain = xp.ones_like(power[:, 0]) if noise.gain is None else noise.gain(power[:, 0])
    variance = noise.variance[0].reshape(channels, -1)
    limit = xp.asarray(variance[:, 1:, None].astype(np.float32)) * gain[:, None]
    energy = variance * (np.linalg.inv(noise.mixing) ** 2).sum(axis=0)[:, None]  # as it counts in the MSE
    weight = gain * usable
    totals = energy * to_host(weight.sum(axis=1))[:, None]
    if not totals.any():
        return None
    counts = [(power[:, 1:] > level**2 * limit).astype(np.float32) @ weight[..., None] for level in _LEVELS]
    above = (to_host(xp.stack(counts))[..., 0] * energy[:, 1:]).sum(axis=(1, 2)) / totals.sum()
    in_means = totals[:, 0].sum() / totals.sum()
    odds = above / np.maximum(1 - above, 0.01)
    return np.array([*odds, in_means, 1])
