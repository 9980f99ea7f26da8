"""The core of ``quality="learned"``: a network corrects the result of ``"best"``.

All that the network sees is a difference divided by the local sigma of the noise, and its correction is a few
times that sigma at most. So units and offsets do not matter, and an image without noise passes through.
"""

from typing import NamedTuple

import numpy as np

from ..backend import Array, namespace
from ..kernels.cells import RING
from ..kernels.dct import BLOCK, dct_matrix
from ..kernels.mixing import mix
from ..kernels.pyramid import enlarged, halve
from ..kernels.shrink import FACTOR_CELL
from . import _unet

CELL = 8
"""The side of the network's coarsest pixels, in the image's."""

BASE_QUALITY = "best"
"""The quality whose result is corrected."""

HALO, ALIGN = 64, 4 * CELL
"""What the correction needs of a tile, beyond the halo of `BASE_QUALITY`."""

BYTES_A_PIXEL = 400
"""The working memory of the correction, for grey as for colour, and of the larger block around it."""

_LARGEST_CORRECTION = 4  # in local sigmas
_LEAST_FACTOR = 0.04  # added to the variance factors, which are 0 where the image is saturated
_ROUNDING = 0.002  # in local sigmas: clipped pixels are no longer equal once they have been mixed and unmixed
_SOFT_LIMIT = 12  # in local sigmas
_SCALES = 3
_BANDS = (0, (5, 6, 7)), (0, (3, 4)), (1, (3, 4)), (2, (3, 4)), (2, (1, 2))  # scales and rings, finest first


class Inputs(NamedTuple):
    """What the network sees. Planes are first. Colours are luma and two chromas, and grey is luma alone."""

    fine: Array
    """For each pixel: what was removed, and the result's finest detail."""
    middle: Array
    """For each 4x4 pixels: the result's detail at that scale, and the log of the local sigma."""
    coarse: Array
    """For each cell: the result's broad detail, the mean of what was removed, and signs of clipping."""
    spectrum: np.ndarray
    """The log amplitude of the noise in a few bands of each colour, against its sigma."""


def corrected(
    noisy: Array, cleaned: Array, variances: np.ndarray, factors: Array | None, mixing: np.ndarray
) -> Array:
    """The (1 or 3, height, width) channels that `BASE_QUALITY` has cleaned, with the network's correction.

    ``variances`` and ``factors`` are the arguments that `clean_planes` had: they describe the components to
    which ``mixing`` takes the channels. Components without noise stay as they are.
    """
    channels, height, width = noisy.shape
    if factors is not None:
        factors = _extended(factors, CELL // FACTOR_CELL)
    found, sigma = inputs(_extended(noisy, CELL), _extended(cleaned, CELL), variances, factors, mixing)
    fine, middle, coarse = (each.transpose(1, 2, 0) for each in found[:3])
    change = _unet.run_shipped(fine, middle, coarse, found.spectrum[None, None])
    change = change.clip(-_LARGEST_CORRECTION, _LARGEST_CORRECTION).transpose(2, 0, 1) * sigma
    to_noisy = np.linalg.inv(mixing) * variances.any(axis=(0, 2, 3)) @ mixing
    return cleaned + mix(to_noisy @ np.linalg.pinv(opponents(channels)), change)[:, :height, :width]


def opponents(channels: int) -> np.ndarray:
    """From the channels to luma and two chromas. Grey counts as three equal channels."""
    return dct_matrix(3) if channels == 3 else np.sqrt([[3], [0], [0]])


def inputs(
    noisy: Array, cleaned: Array, variances: np.ndarray, factors: Array | None, mixing: np.ndarray
) -> tuple[Inputs, Array]:
    """The network's inputs, and the (1, height, width) local sigma that is their unit.

    The arguments are those of `corrected`, but height and width are multiples of `CELL`.
    """
    xp, (_, height, width), colours = namespace(noisy), noisy.shape, opponents(len(noisy))
    variances = variances[np.minimum(range(_SCALES), len(variances) - 1)].reshape(_SCALES, -1, BLOCK**2)
    to_colours = (colours @ np.linalg.inv(mixing)) ** 2
    spectra = np.einsum("ij,sjk->sik", to_colours, variances)
    sigma = max(float(np.sqrt(spectra[0].mean())), 1e-12)
    bands = [
        2**scale * np.sqrt(spectra[scale][:, np.isin(RING, rings)].mean(axis=1)) for scale, rings in _BANDS
    ]
    spectrum = np.log(np.ravel(bands) / sigma + 0.05).clip(None, 4).astype(np.float32)

    if factors is None:
        relative = xp.ones((1, height // FACTOR_CELL, width // FACTOR_CELL), np.float32)
    else:
        shares = to_colours.mean(axis=0) * variances[0].mean(axis=1) / sigma**2
        relative = xp.sqrt((mix(shares[None], factors) + _LEAST_FACTOR) / (1 + _LEAST_FACTOR))
    middle_sigma = relative * np.float32(sigma)
    fine_sigma, coarse_sigma = enlarged(middle_sigma, (height, width), 2), halve(middle_sigma)

    removed, result = _softened(mix(colours, noisy - cleaned) / fine_sigma), mix(colours, cleaned)
    quarter = _reduced(result, 2)
    eighth = halve(quarter)
    fine = [removed, _softened(_detail(result, quarter, 2) / fine_sigma)]
    middle = [_softened(2 * _detail(quarter, eighth, 1) / middle_sigma), 2 * xp.log(relative).clip(None, 1.5)]
    coarse = [
        _softened(2 * _detail(eighth, _reduced(eighth, 2), 2) / coarse_sigma),
        4 * _reduced(removed, 3),
        *(signs.repeat(3 // len(noisy), axis=0) for signs in _signs_of_clipping(noisy, coarse_sigma)),
    ]
    return Inputs(xp.concatenate(fine), xp.concatenate(middle), xp.concatenate(coarse), spectrum), fine_sigma


def _signs_of_clipping(noisy: Array, sigma: Array) -> list[Array]:
    """For each cell: how far its extremes lie from its mean, and the share of its pixels at the lowest."""
    count, height, width = noisy.shape
    cells = noisy.reshape(count, height // CELL, CELL, width // CELL, CELL)
    lowest, highest, mean = cells.min(axis=2).min(axis=-1), cells.max(axis=2).max(axis=-1), _reduced(noisy, 3)
    is_lowest = (
        (cells <= (lowest + _ROUNDING * sigma)[:, :, None, :, None]).astype(np.float32).reshape(noisy.shape)
    )
    below, above = _softened((mean - lowest) / sigma), _softened((highest - mean) / sigma)
    return [below - 2, above - 2, 4 * _reduced(is_lowest, 3)]


def _extended(planes: Array, multiple: int) -> Array:
    margins = (0, 0), (0, -planes.shape[1] % multiple), (0, -planes.shape[2] % multiple)
    return namespace(planes).pad(planes, margins, "symmetric") if np.any(margins) else planes


def _reduced(planes: Array, octaves: int) -> Array:
    return _reduced(halve(planes), octaves - 1) if octaves else planes


def _detail(planes: Array, reduced: Array, octaves: int) -> Array:
    """What the planes have beyond their reduced copy: a level of a Laplacian pyramid."""
    return planes - enlarged(reduced, planes.shape[1:], octaves)


def _softened(values: Array) -> Array:
    """Unchanged where small, and bounded: an edge may be any number of times the noise."""
    return values / (1 + abs(values) / _SOFT_LIMIT)
