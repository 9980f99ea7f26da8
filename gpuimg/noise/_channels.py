"""Decorrelating the channels: the matrix that gathers an image's detail in as few of them as it can."""

import numpy as np

from ..backend import Array, namespace, to_host
from ..kernels.dct import BLOCK, dct_matrix
from ..kernels.power import block_power
from ._sample import Sample, touching
from ._usable import unusable_cells
from ._white import sample_sigma

_ROWS = 64  # of the sample are enough for a covariance
_ALIKE = 1.3  # noise levels within this ratio differ by no more than texture can make them seem to
_INDEPENDENT = 0.8  # of the variance that independent noise would leave in a difference of the channels
_EMPTY = 1e-11  # of the strongest component's variance is rounding
_PRIOR = 0.25  # of the weakest component's variance


def decorrelation(data: Array, sigma: np.ndarray) -> np.ndarray:
    """The principal components of the detail, strongest first, once the channels' noise is at one level.

    ``data`` is (channels, ..., width). Channels whose ``sigma`` is zero stay unmixed, in the last rows.
    """
    live = np.flatnonzero(sigma > 0)
    mixing = np.eye(len(sigma))[np.argsort(sigma <= 0, kind="stable")]
    if len(live) < 2:
        return mixing
    weights = sigma[live].max() / sigma[live]
    covariance = _detail_covariance(data)[np.ix_(live, live)] * np.outer(weights, weights)
    mixing[: len(live), live] = _components(covariance) * weights
    return mixing


def varying_components(data: Array, mixing: np.ndarray) -> int:
    """How many of these components hold anything: one, for grey that is stored as three equal channels."""
    detail = np.diag(mixing @ _detail_covariance(data) @ mixing.T)
    return max(int(np.count_nonzero(detail > _EMPTY * detail.max(initial=0))), min(len(mixing), 1))


def relative_levels(sample: Sample) -> np.ndarray:
    """The channels' noise levels where they can be told apart, or else ones. Zero for a channel without any.

    What the channels share at high frequencies is texture or demosaiced noise, and says nothing of levels.
    """
    if len(sample.data) == 1:
        return np.ones(1)
    sigma = np.nan_to_num(sample_sigma(sample, BLOCK))
    if sigma.max() > _ALIKE * sigma.min():  # the channels may be layers, each with strokes of its own
        for channel in np.flatnonzero(sigma).tolist():
            sigma[channel] *= not _is_drawing(sample.data[channel], sample.missing[channel])
    live = sigma > 0
    if live.sum() < 2 or sigma.max() < _ALIKE * sigma[live].min():
        return live.astype(float)
    difference = np.zeros((1, len(sigma)))
    difference[0, live] = dct_matrix(int(live.sum()))[-1] * sigma[live].min() / sigma[live]
    missing = sample.missing[namespace(sample.data).asarray(np.flatnonzero(live))].any(axis=0)[None]
    left = sample_sigma(sample._replace(data=mix(difference, sample.data), missing=missing), BLOCK)[0]
    return sigma if left**2 > _INDEPENDENT * sigma[live].min() ** 2 else live.astype(float)


def _is_drawing(plane: Array, missing: Array) -> bool:
    power = block_power(plane[None], BLOCK).reshape(BLOCK**2, -1)
    return bool(touching(unusable_cells(missing, plane, power, BLOCK)[0], BLOCK).all())


def mix(matrix: np.ndarray, data: Array) -> Array:
    """A matrix applied across the channels, which are the first axis."""
    mixed = namespace(data).asarray(matrix.astype(np.float32)) @ data.reshape(len(data), -1)
    return mixed.reshape(len(matrix), *data.shape[1:])


def _detail_covariance(data: Array) -> np.ndarray:
    rows = data.reshape(len(data), -1, data.shape[-1])
    rows = rows[:, :: max(rows.shape[1] * rows.shape[2] // (_ROWS * 512), 1)]
    steps = namespace(data).diff(rows, axis=-1).reshape(len(data), -1).astype(np.float64)
    return to_host(steps @ steps.T)


def _components(covariance: np.ndarray) -> np.ndarray:
    # Where the image has no preference, as in a dark frame, lean to a DCT across the channels. It suits
    # colour and neighbouring bands, so such a model still serves other images.
    dct = dct_matrix(len(covariance))
    weakest = max(np.linalg.eigvalsh(covariance)[0], 1e-9 * covariance.trace(), 1e-100)
    prior = dct.T * (_PRIOR * weakest / np.arange(1, len(dct) + 1)) @ dct
    components = np.linalg.eigh(covariance + prior)[1].T[::-1]
    return components * np.where((components * dct).sum(axis=1, keepdims=True) < 0, -1, 1)


def brightness_weights(mixing: np.ndarray) -> np.ndarray:
    """How much of each mixed channel's noise comes from each of the image's, were they independent."""
    return mixing**2 / (mixing**2).sum(axis=1, keepdims=True)
