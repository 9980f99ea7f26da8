"""A sample as the spectra of its 8x8 blocks, which every direct measurement and every check starts from."""

from typing import NamedTuple

import numpy as np

from ..backend import Array, namespace, to_host
from ..kernels.dct import BLOCK
from ..kernels.power import block_power
from ._channels import brightness_weights, mix
from ._model import NoiseModel, white_variance
from ._sample import Sample

ORDER = np.add.outer(np.arange(BLOCK), np.arange(BLOCK)).ravel()
"""The sum of each coefficient's two frequencies."""

FINE, MIDDLE, COARSE = ORDER >= 9, abs(ORDER - 5) <= 1, abs(ORDER - 2) <= 1
"""Bands with no coefficient in common, so that the noise in each is all but independent of the others'."""

HALVES = ORDER % 2 == 1, (ORDER % 2 == 0) & (ORDER > 0)
"""Two more such bands, which both span the spectrum."""

_CAP, _CAPPED_MEAN = 7.3, 0.9875  # the threshold's square, and the mean of noise's power when capped at it
_LEAST_LOAD = 0.012


class Blocks(NamedTuple):
    """Of the components that a matrix makes of a sample's channels, in the sample's units."""

    power: Array
    """(components, 64, blocks), on the backend."""
    brightness: np.ndarray
    """(components, blocks)."""
    whole: np.ndarray
    """(blocks,): whether each is free of no-data."""

    @classmethod
    def of(cls, sample: Sample, mixing: np.ndarray, scene: Array | None = None) -> "Blocks":
        """If the sample is a difference, its brightness is that of the ``scene`` which has been cancelled."""
        power = block_power(mix(mixing, sample.data), BLOCK).reshape(len(mixing), BLOCK**2, -1)
        if scene is None:
            means = np.linalg.solve(mixing, to_host(power[:, 0]))
        else:
            means = to_host(block_power(scene, BLOCK)[:, 0]).reshape(len(scene), -1)
        whole = whole_blocks(sample.missing, sample.data.shape)
        return cls(power, brightness_weights(mixing) @ means, whole[live_channels(whole)].all(axis=0))

    def bands(self, *bands: np.ndarray) -> np.ndarray:
        """(bands, components, blocks): the mean power in each band, or zero in a block with no-data."""
        weights = namespace(self.power).asarray(np.array([band / band.sum() for band in bands], np.float32))
        return to_host(weights @ self.power).astype(np.float64).swapaxes(0, 1) * self.whole

    def spectra(self, weights: np.ndarray) -> np.ndarray:
        """(components, 64): the sum of the blocks' power, with (components, blocks) weights."""
        sums = self.power @ namespace(self.power).asarray(weights[..., None].astype(np.float32))
        return to_host(sums[..., 0]).astype(np.float64)


def at_each_scale(spectra: np.ndarray) -> np.ndarray:
    """A model's variance, from (components, 64) spectra at the finest scale.

    Each halving spreads out the lower half of the frequencies, and averages four samples.
    """
    spectra = spectra.reshape(-1, BLOCK, BLOCK).copy()
    spectra[:, 0, 0] = spectra[:, 1, 1]
    scales = white_variance(np.ones(len(spectra)))
    for number, scale in enumerate(scales):
        resampling = np.array(
            [np.interp(np.arange(BLOCK) / 2**number, np.arange(BLOCK), row) for row in np.eye(BLOCK)]
        )
        scale *= resampling.T @ spectra @ resampling
    return scales


def whole_blocks(missing: Array | None, shape: tuple[int, ...]) -> np.ndarray:
    """(channels, blocks): whether each 8x8 block of a sample of this shape is free of no-data."""
    channels, patches, height, width = shape
    if missing is None:
        return np.ones((channels, patches * (height // BLOCK) * (width // BLOCK)), bool)
    cells = missing.reshape(channels, patches, height // BLOCK, 2, width // BLOCK, 2)
    return ~to_host(cells.any(axis=(3, 5))).reshape(channels, -1)


def live_channels(whole: np.ndarray) -> np.ndarray:
    """Those with at least half as many whole blocks as the fullest, so that a dead one vetoes no block."""
    return np.flatnonzero(whole.sum(axis=1) >= whole.sum(axis=1).max() / 2)


def expected_noise(
    model: NoiseModel, sample: Sample, brightness: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A model's variance at each coefficient, (components, 64), and its multiple at each brightness."""
    parts = model._parts
    variance = parts.variance[0].reshape(model.channels, -1) * (parts.unit / sample.scale) ** 2
    if parts.curve is None:
        return variance, np.ones(brightness.shape)
    centre = brightness_weights(parts.mixing) @ sample.centre
    brightness = brightness * sample.scale + centre[:, None]
    return variance, np.array([np.interp(*each) for each in zip(brightness, *parts.curve, strict=True)])


def predict_gain(sample: Sample, model: NoiseModel, cost: float) -> float:
    """In dB, from how much of the sample's block DCT stands out of a model's noise.

    A coefficient costs its own energy up to about the threshold, and no more beyond. The error left is about
    ``cost`` times that, a factor that is matched to each filter on the benchmark's images.
    """
    if not np.any(model.sigma):
        return 0.0
    xp, blocks = namespace(sample.data), Blocks.of(sample, model._parts.mixing)
    variance, factor = expected_noise(model, sample, blocks.brightness)
    variance = variance[:, 1:, None]
    noise = xp.asarray(variance.astype(np.float32)) * xp.asarray(factor[:, None].astype(np.float32))
    capped = to_host(xp.minimum(blocks.power[:, 1:], _CAP * noise).sum(axis=1))
    counted = blocks.whole & (capped > 0)
    expected = (variance.sum(axis=1) * factor)[counted].sum()
    load = cost * max(capped[counted].sum() / expected - _CAPPED_MEAN, 0) if expected else np.inf
    return float(10 * np.log10(1 + 1 / (load + _LEAST_LOAD)))
