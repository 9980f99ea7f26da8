"""``quality="learned"``: a network corrects the result of ``"best"``, for grey and colour photographs.

All that it sees is a difference divided by the noise's level, and its correction is a few times that level
at most. So units and offsets do not matter, and an image without noise passes through.
"""

from typing import NamedTuple

import numpy as np

from ..backend import Array, namespace
from ..kernels.cells import RING
from ..kernels.dct import dct_matrix
from ..kernels.pyramid import add_doubled, halve
from ..noise.internal import SCALES, mix
from . import _unet

CELL = 8
"""The network's coarsest pixels, in the image's."""

BASE_QUALITY = "best"
"""The quality whose result is corrected."""

HALO, ALIGN = 64, 4 * CELL
"""What the correction needs of a tile, beyond the halo of `BASE_QUALITY`."""

BYTES_A_PIXEL = 260
"""The working memory of the correction, for grey as for colour."""

_LARGEST_CORRECTION = 4  # in the noise's level
_BANDS = (0, (5, 6, 7)), (0, (3, 4)), (1, (3, 4)), (2, (3, 4)), (2, (1, 2))  # scales and rings, finest first


class Inputs(NamedTuple):
    """Planes are first. Colours are luma and two chromas, and grey is luma alone."""

    fine: Array
    """What was removed, the result's detail, and the local level of the noise."""
    coarse: Array
    """For each cell: the result's broad detail, the mean of what was removed, and signs of clipping."""
    spectrum: np.ndarray
    level: float
    """The noise's, in the planes' units."""


def corrected(
    noisy: Array, cleaned: Array, variances: np.ndarray, factors: Array | None, mixing: np.ndarray
) -> Array:
    """The (1 or 3, height, width) channels that `BASE_QUALITY` has cleaned, with the network's correction.

    ``variances`` and ``factors`` are the arguments that `clean_planes` had: they describe the components to
    which ``mixing`` takes the channels. Components without noise stay as they are.
    """
    xp, (channels, height, width) = namespace(noisy), noisy.shape
    weights = {name: xp.asarray(values) for name, values in _unet.shipped_weights().items()}
    fine, coarse, spectrum, level = inputs(_in_cells(noisy), _in_cells(cleaned), variances, factors, mixing)
    fine = _unet.gathered(fine.transpose(1, 2, 0))
    change = _unet.correction(weights, fine, coarse.transpose(1, 2, 0), xp.asarray(spectrum))
    change = _unet.scattered(change)[:height, :width].transpose(2, 0, 1)
    change = change.clip(-_LARGEST_CORRECTION, _LARGEST_CORRECTION)
    to_noisy = np.linalg.inv(mixing) * variances.any(axis=(0, 2, 3)) @ mixing
    return cleaned + mix(to_noisy @ np.linalg.pinv(opponents(channels)) * level, change)


def opponents(channels: int) -> np.ndarray:
    """From the channels to luma and two chromas. Grey counts as three equal channels."""
    return dct_matrix(3) if channels == 3 else np.sqrt([[3], [0], [0]])


def inputs(
    noisy: Array, cleaned: Array, variances: np.ndarray, factors: Array | None, mixing: np.ndarray
) -> Inputs:
    """From the channels before and after ``"best"``. Height and width are multiples of `CELL`."""
    xp, colours = namespace(noisy), opponents(len(noisy))
    variance = variances[np.minimum(range(SCALES), len(variances) - 1)]
    spectra = np.einsum(
        "ij,sjk->sik", (colours @ np.linalg.inv(mixing)) ** 2, variance.reshape(SCALES, -1, 64)
    )
    level = max(float(np.sqrt(spectra[0].mean())), 1e-12)
    bands = [
        2**scale * np.sqrt(spectra[scale][:, np.isin(RING, rings)].mean(axis=1)) for scale, rings in _BANDS
    ]
    spectrum = np.log(np.ravel(bands) / level + 0.05).clip(None, 4).astype(np.float32)

    removed, result = mix(colours / level, noisy - cleaned), mix(colours / level, cleaned)
    quartered = halve(halve(result))
    if factors is None:
        local = xp.zeros_like(removed[:1])
    else:
        missing = (0, 0), *((0, a - b) for a, b in zip(quartered.shape[1:], factors.shape[1:], strict=True))
        gain = xp.pad(factors[:1], missing, "edge")
        local = _enlarged(xp.sqrt(gain).clip(0, 3) - 1, removed[:1])
    fine = xp.concatenate([_softened(removed), _softened(result - _enlarged(quartered, result)), local])

    means, (count, height, width) = halve(quartered), noisy.shape
    cells = noisy.reshape(count, height // CELL, CELL, width // CELL, CELL)
    lowest, highest = cells.min(axis=2).min(axis=-1), cells.max(axis=2).max(axis=-1)
    at_lowest = halve(
        halve(halve((cells == lowest[:, :, None, :, None]).astype(np.float32).reshape(noisy.shape)))
    )
    middle = halve(halve(halve(noisy)))
    clipping = [
        _softened((middle - lowest) / level) - 2,
        _softened((highest - middle) / level) - 2,
        4 * at_lowest,
    ]
    coarse = [
        _softened(2 * (means - _enlarged(halve(halve(means)), means))),
        4 * halve(halve(halve(fine[:3]))),
    ]
    coarse += [values.repeat(3 // count, axis=0) for values in clipping]
    return Inputs(fine, xp.concatenate(coarse), spectrum[None, None], level)


def _in_cells(planes: Array) -> Array:
    margins = (0, 0), (0, -planes.shape[1] % CELL), (0, -planes.shape[2] % CELL)
    return namespace(planes).pad(planes, margins, "symmetric") if np.any(margins) else planes


def _enlarged(quartered: Array, like: Array) -> Array:
    xp, (count, height, width) = namespace(like), like.shape
    halved = add_doubled(xp.zeros((count, -(-height // 2), -(-width // 2)), np.float32), quartered)
    return add_doubled(xp.zeros(like.shape, np.float32), halved)


def _softened(values: Array) -> Array:
    """Unchanged where small, and never beyond 12: an edge may be any number of times the noise."""
    return values / (1 + abs(values) / 12)
