"""Decorrelating the channels: the matrix that gathers an image's detail in as few of them as it can."""

from typing import NamedTuple

import numpy as np

from ..backend import Array, namespace, to_host
from ..kernels.dct import dct_matrix
from ._survey import Survey

_STEPS = 2**15  # between neighbouring pixels are enough for a covariance
_QUIET_SHARE = 0.25  # of the cells give a channel's rough noise level
_ALIKE = 1.15  # levels within this ratio differ by no more than texture can make them seem to
_LEAST_OVERLAP = 0.3  # a channel with fewer usable cells than this, for each of the fullest one's, is a mask
_EMPTY = 1e-11  # of the strongest component's variance is rounding
_PRIOR = 1.0  # of the weakest component's variance


class Components(NamedTuple):
    mixing: np.ndarray
    """(n, n), with the principal components first, strongest first, and then the unmixed channels."""
    mixed: int
    varying: int
    """How many of the mixed ones hold anything: one, for grey that is stored as three equal channels."""


def rough_levels(cells: Survey) -> np.ndarray:
    """The channels' noise levels up to a common factor, well enough to weigh them against each other.

    Zero for a channel that is flat where the others are not, such as alpha: it must not be mixed with them.
    """
    usable = cells.usable
    counts = usable.sum(axis=1)
    live = counts > _LEAST_OVERLAP * counts.max()
    levels = np.zeros(len(live))
    for channel in np.flatnonzero(live):
        levels[channel] = np.quantile(cells.high[channel, usable[channel]], _QUIET_SHARE) ** 0.5
    return levels if levels.max() > _ALIKE * levels[live].min(initial=np.inf) else live.astype(float)


def decorrelate(data: Array, sigma: np.ndarray) -> Components:
    """The principal components of the detail, once the channels' noise is at one level.

    ``data`` is (channels, ..., width). Channels whose ``sigma`` is zero stay unmixed.
    """
    live = np.flatnonzero(sigma > 0)
    mixing = np.eye(len(sigma))[np.argsort(sigma <= 0, kind="stable")]
    if len(live) < 2:
        return Components(mixing, len(live), len(live))
    weights = sigma[live].max() / sigma[live]
    covariance = _detail_covariance(data)[np.ix_(live, live)] * np.outer(weights, weights)
    components = _principal_components(covariance)
    mixing[: len(live), live] = components * weights
    detail = np.diag(components @ covariance @ components.T)
    return Components(mixing, len(live), max(int(np.count_nonzero(detail > _EMPTY * detail.max())), 1))


def mix(matrix: np.ndarray, data: Array) -> Array:
    """A matrix applied across the channels, which are the first axis."""
    mixed = namespace(data).asarray(matrix.astype(np.float32)) @ data.reshape(len(data), -1)
    return mixed.reshape(len(matrix), *data.shape[1:])


def brightness_weights(mixing: np.ndarray) -> np.ndarray:
    """How much of each mixed channel's noise comes from each of the image's, were they independent."""
    return mixing**2 / (mixing**2).sum(axis=1, keepdims=True)


def _detail_covariance(data: Array) -> np.ndarray:
    rows = data.reshape(len(data), -1, data.shape[-1])
    rows = rows[:, :: max(rows.shape[1] * rows.shape[2] // _STEPS, 1)]
    steps = namespace(data).subtract(rows[..., 1:], rows[..., :-1], dtype=np.float64).reshape(len(data), -1)
    return to_host(steps @ steps.T)


def _principal_components(covariance: np.ndarray) -> np.ndarray:
    # Where the image has no preference, as in a dark frame, lean to a DCT across the channels. It suits
    # colour and neighbouring bands, so such a model still serves other images.
    dct = dct_matrix(len(covariance))
    weakest = max(np.linalg.eigvalsh(covariance)[0], 1e-9 * covariance.trace(), 1e-100)
    prior = dct.T * (_PRIOR * weakest / np.arange(1, len(dct) + 1)) @ dct
    components = np.linalg.eigh(covariance + prior)[1].T[::-1]
    return components * np.where((components * dct).sum(axis=1, keepdims=True) < 0, -1, 1)
