"""Decorrelating the channels: the matrix that gathers an image's detail in as few of them as it can."""

from typing import NamedTuple

import numpy as np

from ..backend import Array, to_host
from ..kernels.dct import dct_matrix
from ..kernels.mixing import mix as mix
from ._batch import alike, quantile_where
from ._survey import Survey, detail_covariance

_QUIET_SHARE = 0.25  # of the cells give a channel's rough noise level
_ALIKE = 1.15  # levels within this ratio differ by no more than texture can make them seem to
_LEAST_OVERLAP = 0.3  # a channel with fewer usable cells than this, for each of the fullest one's, is a mask
_EMPTY = 1e-11  # of the strongest component's variance is rounding
_PRIOR = 1.0  # of the weakest component's variance


class Components(NamedTuple):
    """Each field has the images as its first axis."""

    mixing: np.ndarray
    """(n, n), with the principal components first, strongest first, and then the unmixed channels."""
    mixed: np.ndarray
    varying: np.ndarray
    """How many of the mixed ones hold anything: one, for grey that is stored as three equal channels."""


def rough_levels(cells: Survey) -> np.ndarray:
    """The channels' noise levels up to a common factor, well enough to weigh them against each other.

    Zero for a channel that is flat where the others are not, such as alpha: it must not be mixed with them.
    """
    usable = cells.usable
    counts = usable.sum(axis=2)
    live = counts > _LEAST_OVERLAP * counts.max(axis=1, keepdims=True)
    levels = np.sqrt(quantile_where(cells.high, usable, _QUIET_SHARE)[..., 0]) * live
    differ = levels.max(axis=1) > _ALIKE * levels.min(axis=1, where=live, initial=np.inf)
    return np.where(differ[:, None], levels, live)


def find_components(covariance: np.ndarray, sigma: np.ndarray) -> Components:
    """The principal components of each image's detail, once its channels' noise is at one level.

    ``covariance`` is the `detail_covariance`. Channels whose ``sigma`` is zero stay unmixed.
    """
    mixing = np.eye(sigma.shape[1])[np.argsort(sigma <= 0, kind="stable")]
    mixed = np.count_nonzero(sigma > 0, axis=1)
    varying = mixed.copy()
    for is_live, images in alike(sigma > 0):
        if len(live := np.flatnonzero(is_live)) < 2:
            continue
        levels = sigma[np.ix_(images, live)][:, None]
        weights = levels.max(axis=2, keepdims=True) / levels
        levelled = covariance[np.ix_(images, live, live)] * (weights * weights.swapaxes(1, 2))
        components = _principal_components(levelled)
        mixing[np.ix_(images, np.arange(len(live)), live)] = components * weights
        detail = (components @ levelled * components).sum(axis=2)
        varying[images] = np.maximum((detail > _EMPTY * detail.max(axis=1, keepdims=True)).sum(axis=1), 1)
    return Components(mixing, mixed, varying)


def decorrelate(data: Array, sigma: np.ndarray) -> tuple[np.ndarray, int, int]:
    """The `Components` of one image's (channels, ..., width) data."""
    covariance = np.ones((1, 1, 1)) if len(data) == 1 else to_host(detail_covariance(data[None]))
    mixing, mixed, varying = find_components(covariance, sigma[None])
    return mixing[0], int(mixed[0]), int(varying[0])


def brightness_weights(mixing: np.ndarray) -> np.ndarray:
    """How much of each mixed channel's noise comes from each of the image's, were they independent."""
    return mixing**2 / (mixing**2).sum(axis=-1, keepdims=True)


def _principal_components(covariance: np.ndarray) -> np.ndarray:
    # Where the image has no preference, as in a dark frame, lean to a DCT across the channels. It suits
    # colour and neighbouring bands, so such a model still serves other images.
    dct = dct_matrix(covariance.shape[1])
    least = np.maximum(1e-9 * covariance.trace(axis1=1, axis2=2), 1e-100)
    weakest = np.maximum(np.linalg.eigvalsh(covariance)[:, 0], least)[:, None, None]
    prior = dct.T * (_PRIOR * weakest / np.arange(1, len(dct) + 1)) @ dct
    components = np.linalg.eigh(covariance + prior)[1].swapaxes(1, 2)[:, ::-1]
    return components * np.where((components * dct).sum(axis=2, keepdims=True) < 0, -1, 1)
