"""The noise of an image of many bands. The other bands predict a band's scene, but not its noise."""

from typing import NamedTuple

import numpy as np

from ..backend import Array, namespace, to_host
from ..kernels.dct import BLOCK
from ..kernels.power import block_power
from ..kernels.pyramid import halve
from ._blind import Measurement
from ._blocks import COARSE, ORDER, at_each_scale, live_channels, whole_blocks
from ._channels import brightness_weights, mix
from ._direct import Level, by_brightness, fit_curve, white_noise_of
from ._evidence import AGREEMENT, EVEN, QUIET
from ._examined import measure_examined
from ._floor import behaves_as_noise, correlated_pixels, eigenvectors
from ._json import Parts
from ._model import NoiseModel, white_variance
from ._sample import FEWEST_BANDS, Sample

_PIXELS_A_BAND = 8  # at least, for a regression
_EDGE_MARGIN = 1.05  # the largest eigenvalue of pure noise strays this far beyond the Marchenko-Pastur edge
_LARGEST_RANK = 0.6  # of the bands: a scene that needs more has no subspace worth the name
_CLEAN_RANK = 0.25  # bands that are exact mixtures of so few have no noise
_QUIET, _UNEVEN = 0.25, 1.15
_WHITE = 1.5  # noise with a `_tilt` within this factor of 1 counts as white
_LEAST_LEVEL = 1e-5  # of a band's own spread: less is rounding
_PADDING = 1e-3  # of the mean power: a block with less holds no noise
_GROUP_BLOCKS = 16  # of like brightness are compared
_ERROR = 1.05  # of a sigma that the other bands leave, on simulated cubes
_FINE_SHARE = 0.4  # of the noise's power, at the highest frequencies, gives each band's level


class Subspace(NamedTuple):
    """Where an image's scene lies, among the components of a noise model."""

    levels: np.ndarray
    """(n,): each component's noise sigma, in the image's units. Those with none are in no subspace."""
    basis: np.ndarray
    """(rank, n), with orthonormal rows, for the components divided by their levels."""
    mean: np.ndarray
    """(n,): of the channels, in the image's units."""


def measure_cube(sample: Sample) -> Measurement | None:
    """None unless the scene takes few components, and leaves noise in the rest."""
    count = len(sample.data)
    present, blocks = _present(sample)
    pixels = _pixels(sample.data, present, blocks)
    if len(present) < FEWEST_BANDS or pixels.shape[1] < _PIXELS_A_BAND * count:
        return None
    covariance = _covariance(pixels)[1]
    varies = np.diag(covariance) > 0
    live, covariance = present[varies], covariance[np.ix_(varies, varies)]
    if len(live) < FEWEST_BANDS:
        return None

    def embedded(matrix: np.ndarray) -> np.ndarray:
        rows = np.zeros((len(matrix), count))
        rows[:, live] = matrix
        return rows

    def spectra(matrix: np.ndarray) -> Array:
        power = block_power(mix(embedded(matrix), sample.data), BLOCK).reshape(len(matrix), BLOCK**2, -1)
        return power[:, :, blocks]

    spread = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(spread, spread)
    independent = np.count_nonzero(np.linalg.eigvalsh(correlation) > _LEAST_LEVEL**2)
    if 1 < independent <= _CLEAN_RANK * len(live):
        return Measurement(NoiseModel(Parts(np.eye(count), 1.0, white_variance(np.zeros(count)), None)), 0, 0)
    if independent < len(live):  # some bands are copies of others, noise and all
        return None

    precision = np.linalg.inv(correlation)
    residuals = precision / precision.diagonal()[:, None] * spread[:, None] / spread
    residual_power = spectra(residuals)
    sigma, spectrum = _noise_of_bands(residuals, residual_power, spread, pixels.shape[1])
    whitened = covariance / np.outer(sigma, sigma)
    vectors, rank = _principal(whitened, pixels.shape[1] / correlated_pixels(spectrum))
    if rank > _LARGEST_RANK * len(live):
        return None

    power = to_host(spectra(vectors[rank:] / sigma).mean(axis=0)).astype(np.float64)
    tilt = _tilt(power.mean(axis=1))
    is_white = 1 / _WHITE < tilt < _WHITE
    if not (is_white or behaves_as_noise(residual_power)):
        return None

    rest = np.setdiff1d(np.arange(count), live)
    mixing = np.vstack([embedded(vectors * (sigma.max() / sigma)), np.eye(count)[rest]])
    variances = np.pad(np.full(len(live), sigma.max() ** 2), (0, len(rest)))
    left_over = np.zeros(sample.data[0].size // BLOCK**2)
    left_over[to_host(blocks)] = power[1:].mean(axis=0)
    left_over *= left_over > _PADDING * left_over.mean()
    model = white_noise_of(_levels(sample, mixing, variances, left_over), mixing, sample)
    if not is_white:
        parts, shape = model._parts, at_each_scale(power.mean(axis=1)[None])
        model = NoiseModel(parts._replace(variance=shape * variances[:, None, None]))
    vouched = _even_share(sample, left_over) / (max(tilt, 1) if is_white else 1)
    return _measurement(sample, model, rank / len(live), vouched)


def _noise_of_bands(
    residuals: np.ndarray, power: Array, spread: np.ndarray, pixels: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each band's sigma, and the shape of the spectrum that they share, without its first entry.

    ``residuals`` gives what a regression on the other bands leaves, and ``power`` is its `block_power`. That
    may hold a scene of the band's own, but little at the highest frequencies that the noise reaches. It also
    holds some of the other bands' noise, in known shares.
    """
    each = to_host(power.mean(axis=2)).astype(np.float64)
    spectrum = np.median(each / (each[:, 1:].mean(axis=1, keepdims=True) + 1e-30), axis=0)
    spectrum[0] = spectrum[1 + BLOCK]  # in place of the blocks' means
    if 1 / _WHITE < _tilt(spectrum) < _WHITE:
        spectrum = np.ones(BLOCK**2)
    above = np.bincount(ORDER, spectrum)[::-1].cumsum()[::-1] / spectrum.sum()
    band = np.count_nonzero(above >= _FINE_SHARE) - 1 <= ORDER
    weights = band * spectrum.mean() / spectrum[band].sum()
    fine = to_host(namespace(power).asarray(weights.astype(np.float32)) @ power).astype(np.float64)

    # That scene is in some blocks only, so a band may exceed its quiet ones no more than the other bands do.
    fine = fine[:, fine.any(axis=0)]
    quiet, left = np.quantile(fine, _QUIET, axis=1) + 1e-30, fine.mean(axis=1)
    left = np.minimum(left, _UNEVEN * np.median(left / quiet) * quiet)
    # A regression fits some of the noise by chance, and with it most where the noise is strongest.
    chance = min(len(residuals) / pixels * spectrum[band].mean() / spectrum.mean(), 1 / _PIXELS_A_BAND)
    left = np.maximum(left / (1 - chance) ** 2, (_LEAST_LEVEL * spread) ** 2)
    own = np.linalg.lstsq(residuals**2 * left / left[:, None], np.ones(len(left)))[0].clip(0.1, 1)
    return np.sqrt(left * own), spectrum[1:]


def _tilt(spectrum: np.ndarray) -> float:
    """The power at low frequencies over that at high ones."""
    return float(spectrum[COARSE].mean() / max(spectrum[ORDER >= BLOCK].mean(), 1e-300))


def find_subspace(sample: Sample, model: NoiseModel) -> Subspace | None:
    """The principal components that stand out of a model's noise. None if they are too many to be of use."""
    count = model.channels
    present, blocks = _present(sample)
    levels = np.sqrt(model._parts.variance[0].mean(axis=(1, 2)))
    live = np.flatnonzero(levels)
    pixels = _pixels(sample.data, np.arange(count), blocks)
    if min(len(live), len(present)) < FEWEST_BANDS or pixels.shape[1] < _PIXELS_A_BAND * count:
        return None
    mean, covariance = _covariance(pixels)
    ratio = float(np.clip(model._parts.unit / sample.scale, 1e-15, 1e15))
    whitening = model._parts.mixing[live] / (levels[live, None] * ratio)
    independent = pixels.shape[1] / correlated_pixels(model._parts.variance[0].mean(axis=0))
    vectors, rank = _principal(whitening @ covariance @ whitening.T, independent)
    if rank > _LARGEST_RANK * len(live):
        return None
    basis = np.zeros((max(rank, 1), count))
    basis[:, live] = vectors[: len(basis)]
    return Subspace(levels * model._parts.unit, basis, mean * sample.scale + sample.centre)


def _present(sample: Sample) -> tuple[np.ndarray, Array]:
    """The bands that mostly hold data, and the flat indices of the 8x8 blocks in which they all do."""
    whole = whole_blocks(sample.missing, sample.data.shape)
    present = live_channels(whole)
    return present, namespace(sample.data).asarray(np.flatnonzero(whole[present].all(axis=0)))


def _pixels(data: Array, bands: np.ndarray, blocks: Array) -> Array:
    """(bands, pixels), without the blocks that are flat in every band, as padding is."""
    count, _, _, width = data.shape
    tiles = data.reshape(count, -1, BLOCK, width // BLOCK, BLOCK).swapaxes(2, 3).reshape(count, -1, BLOCK**2)
    tiles = tiles[namespace(data).asarray(bands)][:, blocks]
    return tiles[:, (tiles != tiles[..., :1]).any(axis=(0, 2))].reshape(len(bands), -1)


def _covariance(pixels: Array) -> tuple[np.ndarray, np.ndarray]:
    values = pixels.astype(np.float64)
    mean = values.mean(axis=1, keepdims=True)
    values -= mean
    return to_host(mean[:, 0]), to_host(values @ values.T) / pixels.shape[1]


def _principal(whitened: np.ndarray, pixels: float) -> tuple[np.ndarray, int]:
    """The eigenvectors, as rows, strongest first; and how many are beyond what noise reaches.

    Pixels with correlated noise count for less than one each.
    """
    values, vectors = eigenvectors(whitened)
    edge = _EDGE_MARGIN * (1 + np.sqrt(len(values) / pixels)) ** 2
    return vectors, int(np.count_nonzero(values > edge))


def _levels(sample: Sample, mixing: np.ndarray, variances: np.ndarray, power: np.ndarray) -> list[Level]:
    """From the left-over components' power in each block. All share that, each against its own brightness."""
    means = sample.data.reshape(-1, *sample.data.shape[2:])
    means = to_host(halve(halve(halve(means))).reshape(len(mixing), -1)).astype(np.float64)
    levels = []
    for variance, brightness in zip(variances, brightness_weights(mixing) @ means, strict=True):
        _, knots, factor = fit_curve(by_brightness(power, brightness, 1), power, brightness)
        levels.append(Level(variance, (variance, variance), knots, factor, 1.0))
    return levels


def _even_share(sample: Sample, power: np.ndarray) -> float:
    """How much of the left-over power the quietest blocks hold, allowing for their brightness."""
    means = to_host(halve(halve(halve(sample.data.mean(axis=0)))).ravel())
    shares = [
        np.quantile(power[g], QUIET) / power[g].mean() for g in by_brightness(power, means, _GROUP_BLOCKS)
    ]
    return min(float(np.exp(np.log(shares).mean())), 1)


def _measurement(sample: Sample, model: NoiseModel, kept: float, vouched: float) -> Measurement | None:
    """None if a few single bands show less noise, and only a ``vouched`` share of it behaves as noise.

    The noise outside the subspace goes, and that inside it falls as it does in those bands.
    """
    few = slice(None, None, -(-model.channels // 3))
    missing = None if sample.missing is None else sample.missing[few]
    data = namespace(sample.data).ascontiguousarray(sample.data[few])
    found = measure_examined(Sample(data, missing, sample.centre[few], sample.scale))
    own, sigma = (float(np.sqrt(np.mean(each**2))) for each in (model.sigma[few], model.sigma))
    if own**2 > AGREEMENT * found.bounds[1] ** 2 and vouched < EVEN:
        return None
    # Noise that the bands share is predicted with the scene, so only single bands show it, if it is white.
    shared = found.bounds[0] / own if own and found.model.is_white else 0
    bounds = sigma * vouched**0.5 / _ERROR, sigma * max(_ERROR, shared)
    gain_db = -10 * np.log10(max(kept, 1 / model.channels)) + found.gain_db / 2
    return found._replace(model=model, gain_db=max(float(gain_db), found.gain_db), bounds=bounds)
