"""Recognising the families of noise that are worth naming, since they are never assumed unasked."""

from typing import NamedTuple

import numpy as np

from ..backend import namespace, to_host
from ..kernels.dct import BLOCK
from ._blocks import whole_blocks
from ._model import NoiseModel
from ._sample import Sample

ADVICE = {
    "rician": 'The background looks Rician: pass noise="rician" (--noise rician) to remove its bias too.',
    "speckle-db": 'This looks like radar in decibels: pass noise="speckle-db" (--noise speckle-db), or point '
    "targets and the mean power will fall.",
}

_MOST_BLOCKS, _FEWEST_BLOCKS = 4096, 32

# A magnitude with no signal has Rayleigh's distribution.
_RAYLEIGH_RATIO, _RATIO_ERROR = 1.913, 0.15  # its mean over its deviation
_RAYLEIGH_SKEWNESS, _SKEWNESS_ERROR = 0.631, 0.3
_PLAIN_RATIO = 3  # plain tissue has at least this, whereas speckle has Rayleigh's at every brightness
_FEWEST_LEVELS = 11  # in a block. Photons have that ratio at 3.7 a pixel, and then take about 9 values.
_BACKGROUND = 1.35  # times the mean of the darkest blocks: the others without signal lie within this
_LEAST_FINE = 0.2  # of the noise's spectrum at high frequencies: 0.5 to 1 in MRI, 0.05 after deconvolution
_TISSUE = 3  # times the background's mean

_BACKSCATTER = -40, 5  # decibels: from calm water to a city
_SPECKLE_SIGMA = 0.8, 7  # decibels: from thirty looks to one
_LOG_SKEWNESS = -0.12  # the logarithm of speckle leans downwards, by -0.18 at thirty looks


class _Moments(NamedTuple):
    """Of each 8x8 block that varies, in the scale of the sample but not centred."""

    mean: np.ndarray
    variance: np.ndarray
    third: np.ndarray
    levels: np.ndarray
    """How many different values it holds."""


def suggested_family(sample: Sample, model: NoiseModel) -> str | None:
    """Either "rician" or "speckle-db", if the first channel shows its distribution."""
    sigma, centre = float(np.ravel(model.sigma)[0]), float(sample.centre[0])
    may_be_decibels = (
        _BACKSCATTER[0] < centre < _BACKSCATTER[1] and _SPECKLE_SIGMA[0] < sigma < _SPECKLE_SIGMA[1]
    )
    if not sigma or not (may_be_decibels if centre < 0 else model.channels == 1):
        return None
    blocks = _block_moments(sample)
    if len(blocks.mean) < _FEWEST_BLOCKS:
        return None
    if blocks.mean.min() > 0:
        is_sharp = model.spectrum[..., BLOCK // 2 :, BLOCK // 2 :].mean() > _LEAST_FINE
        return "rician" if is_sharp and _has_rayleigh_background(blocks) else None
    skewness = np.mean((blocks.third / blocks.variance**1.5)[blocks.variance <= np.median(blocks.variance)])
    return "speckle-db" if may_be_decibels and skewness < _LOG_SKEWNESS else None


def _has_rayleigh_background(blocks: _Moments) -> bool:
    is_dark = blocks.mean < _BACKGROUND * np.quantile(blocks.mean, 0.05)
    mean, variance, third, levels = (np.median(values[is_dark]) for values in blocks)
    is_tissue = blocks.mean > _TISSUE * mean
    if min(is_dark.sum(), is_tissue.sum()) < _FEWEST_BLOCKS / 2:
        return False
    return bool(
        abs(mean / variance**0.5 / _RAYLEIGH_RATIO - 1) < _RATIO_ERROR
        and abs(third / variance**1.5 - _RAYLEIGH_SKEWNESS) < _SKEWNESS_ERROR
        and levels >= _FEWEST_LEVELS
        and np.quantile((blocks.mean / blocks.variance**0.5)[is_tissue], 0.9) > _PLAIN_RATIO
    )


def _block_moments(sample: Sample) -> _Moments:
    plane = sample.data[0]
    blocks = plane.reshape(-1, BLOCK, plane.shape[-1] // BLOCK, BLOCK).swapaxes(1, 2).reshape(-1, BLOCK**2)
    step = max(-(-len(blocks) // _MOST_BLOCKS), 2)  # so that no whole image leaves a device
    values = to_host(namespace(plane).ascontiguousarray(blocks[::step])).astype(np.float64)
    values = values[whole_blocks(sample.missing, sample.data.shape)[0, ::step] & (np.ptp(values, axis=1) > 0)]
    mean = values.mean(axis=1)
    levels = 1 + np.count_nonzero(np.diff(np.sort(values, axis=1), axis=1), axis=1)
    deviations = values - mean[:, None]
    return _Moments(
        mean + sample.centre[0] / sample.scale,
        (deviations**2).mean(axis=1),
        (deviations**3).mean(axis=1),
        levels,
    )
