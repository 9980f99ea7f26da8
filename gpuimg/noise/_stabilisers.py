"""Variance-stabilising transforms, each with an inverse that leaves the mean right.

The deviation of speckle grows in step with brightness. On the plain scale, a radar target would raise the
thresholds of its blocks far above the background's brightness, and leave a dark ring. The magnitude of
complex noise has a level variance wherever there is much signal, but it has a bias.
"""

from collections.abc import Callable
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from ..backend import Array, Block, Footprint, Reach, namespace
from ..backend.nodata import FILL_FOOTPRINT, fill_gaps
from ..backend.tables import table
from ..kernels.factors import interpolate
from ..kernels.pyramid import add_doubled, halve
from ._curve import Curve
from ._json import Parts

_MEAN_LEVELS = 3  # the mean is restored over cells of 2 to this power a side
_RARE = 3.4  # normal deviations: a pixel so far up the speckle's tail, as 3 in 10,000 are, is a point target
_CERTAIN = 1.7  # times as far, it is kept in full
_NULL = 0.5  # sigmas
_PIECES = 4  # of the transform, between two knots of the curve
_NEPERS = np.log(10) / 10  # in a decibel
_LARGEST_LOG = 40  # of a power over the typical one; its square must fit float32

STABILISER_FOOTPRINT = FILL_FOOTPRINT.then(Footprint(Reach(5 << _MEAN_LEVELS, 2 << _MEAN_LEVELS)))

Inverse = Callable[[Array], Array]


class Stabiliser(NamedTuple):
    transform: Callable[[Block], tuple[Array, Inverse]]
    """Gives a block's data with noise of a level variance, and the way back once that has been removed."""
    unit: float
    """The model's unit on that scale."""


def needs_stabilising(parts: Parts) -> bool:
    """A measured curve describes components, so it gives a transform only where they are the channels."""
    is_grey = parts.mixing.shape == (1, 1) and parts.mixing[0, 0] == 1
    return parts.family is not None or bool(is_grey and parts.curve and parts.curve.is_speckle)


def stabiliser_of(
    parts: Parts, curve: Curve | None, centre: np.ndarray, scale: float, strength: float
) -> Stabiliser | None:
    """For samples of ``(pixel - centre) / scale``, and the model's curve in those units."""
    if not needs_stabilising(parts):
        return None
    unit, zero = min(parts.unit / scale, 1e15), (-centre / scale).astype(np.float32)[:, None, None]
    variance = parts.variance[0] if parts.allowance is None else parts.variance[0] * parts.allowance[0]
    sigma = np.sqrt(np.linalg.inv(parts.mixing) ** 2 @ variance.mean(axis=(1, 2)))
    if parts.family == "rician":
        true_sigma = np.sqrt(np.linalg.inv(parts.mixing) ** 2 @ parts.variance[0].mean(axis=(1, 2)))
        return Stabiliser(lambda block: _rician(block, zero, true_sigma * unit * min(strength, 1)), unit)
    if parts.family == "speckle":
        return Stabiliser(lambda block: _power(block, zero, sigma * parts.unit * strength), parts.unit)
    if parts.family == "speckle-db":
        nepers = sigma * parts.unit * _NEPERS * strength
        return Stabiliser(lambda block: _decibels(block, scale * _NEPERS, nepers), parts.unit * _NEPERS)
    assert curve is not None
    return Stabiliser(lambda block: _along_curve(block, curve, sigma[0] * unit * strength + 1e-12), unit)


def _along_curve(block: Block, curve: Curve, sigma: float) -> tuple[Array, Inverse]:
    """The integral of one over the deviation, which is ``sigma`` where the curve is 1."""
    knots = curve.brightness[0]
    brightness = np.interp(np.arange((len(knots) - 1) * _PIECES + 1) / _PIECES, np.arange(len(knots)), knots)
    brightness = np.unique([knots[0] - 1, *brightness, knots[-1] + 1])  # the curve is level beyond its ends
    deviation = np.sqrt(np.interp(brightness, knots, np.maximum(curve.factor[0], 1e-12)))
    stabilised = np.cumsum([0, *(2 * np.diff(brightness) / (deviation[1:] + deviation[:-1]))])
    stabilised -= stabilised[1]

    def inverse(cleaned: Array) -> Array:
        result, local = (_mapped(cleaned, stabilised, each) for each in (brightness, sigma * deviation))
        return _with_mean_and_targets(block.data, result, local, _tail(np.ones(1)))

    return _mapped(block.data, brightness, stabilised), inverse


def _power(block: Block, zero: np.ndarray, sigma: np.ndarray) -> tuple[Array, Inverse]:
    """The logarithm, whose noise has this ``sigma`` in each channel."""
    origin = table(namespace(block.data), zero)
    power = block.data - origin
    # Zero and less, which rounding and the subtraction of thermal noise leave, is filled in.
    logs, is_positive = namespace(power).log(power.clip(1e-30, None)), power > 0
    logs = logs if is_positive.all() else fill_gaps(logs, is_positive)
    return _without_nulls(logs, sigma), lambda cleaned: _from_logarithm(power, cleaned, sigma) + origin


def _without_nulls(logs: Array, sigma: np.ndarray) -> Array:
    """The logarithm of speckle has a long tail downwards, which the filter would leave as dark specks.

    So no pixel stays far below all its eight neighbours. A dark line, however thin, has dark neighbours.
    """
    xp, (height, width) = namespace(logs), logs.shape[2:]
    padded = xp.pad(logs, ((0, 0), (0, 0), (1, 1), (1, 1)), "reflect")
    neighbours = (padded[..., y : y + height, x : x + width] for y, x in np.ndindex(3, 3) if (y, x) != (1, 1))
    return xp.maximum(
        logs, reduce(xp.minimum, neighbours) - table(xp, _NULL * sigma[:, None, None], np.float32)
    )


def _decibels(block: Block, nepers: float, sigma: np.ndarray) -> tuple[Array, Inverse]:
    """They are a logarithm already, of so many ``nepers`` a unit, but it is the power's mean that matters."""
    xp, logs = namespace(block.data), block.data * np.float32(nepers)

    def inverse(cleaned: Array) -> Array:
        within = logs.clip(-_LARGEST_LOG, _LARGEST_LOG)
        result = xp.log(_from_logarithm(xp.exp(within), cleaned, sigma).clip(1e-30, None))
        return xp.where(within == logs, result, logs) / np.float32(nepers)

    return _without_nulls(logs, sigma), inverse


def _from_logarithm(power: Array, cleaned: Array, sigma: np.ndarray) -> Array:
    """The mean power, from the noisy one and its cleaned logarithm."""
    from scipy.special import digamma

    variance = sigma.clip(1e-6, np.pi / 6**0.5)[:, None, None] ** 2  # one look has the most
    looks = 1 / variance + 0.5 - variance / 15  # inverts the trigamma function to 1%
    xp, bias = namespace(power), np.log(looks) - digamma(looks)
    result = xp.exp(cleaned.clip(-2 * _LARGEST_LOG, _LARGEST_LOG) + table(xp, bias, np.float32))
    local = result * table(xp, looks**-0.5, np.float32) + np.float32(1e-30)
    return _with_mean_and_targets(power, result, local, _tail(looks))


def _tail(looks: np.ndarray) -> np.ndarray:
    """The `_RARE` quantile of gamma speckle, in its sigmas above its mean, after Wilson and Hilferty."""
    return ((1 - 1 / (9 * looks) + _RARE / (3 * np.sqrt(looks))) ** 3 - 1) * np.sqrt(looks)


def _with_mean_and_targets(noisy: Array, result: Array, sigma: Array, tail: np.ndarray) -> Array:
    """Give back what filtering on a concave scale has taken, given the noise's ``sigma`` at each pixel."""
    # On that scale a point target is a spike of a few deviations, which the filter takes for noise.
    excess, rare = noisy - result, table(namespace(noisy), tail, np.float32)
    result = result + excess * ((excess / (rare * sigma) - 1) / (_CERTAIN - 1)).clip(0, 1)
    # Averaging there darkens, in proportion to the noise.
    planes = (-1, *noisy.shape[-2:])
    ratio = _local_ratio((noisy - result).reshape(planes), sigma.reshape(planes), _MEAN_LEVELS)
    return result + sigma * ratio.reshape(noisy.shape)


def _rician(block: Block, zero: np.ndarray, sigma: np.ndarray) -> tuple[Array, Inverse]:
    """Filtering gives the magnitude's mean. The signal is the one that has that mean."""
    xp, (height, width) = namespace(block.data), block.data.shape[2:]
    origin, local = table(xp, zero), table(xp, sigma[:, None, None] + 1e-12, np.float32)
    if block.noise.map is not None:
        cells = block.noise.map.over_cells(block.place, -(-height // 4), -(-width // 4))[:, :1]
        local = local * table(xp, np.sqrt(cells) + 1e-6).repeat(4, 2).repeat(4, 3)[..., :height, :width]

    def inverse(cleaned: Array) -> Array:
        means, signals = rician_means()
        return _mapped((cleaned - origin) / local, means, signals) * local + origin

    return block.data, inverse


@cache
def rician_means() -> tuple[np.ndarray, np.ndarray]:
    """The mean magnitude for each of some signals, and those signals, in sigmas. Any lower mean gives 0."""
    from scipy.special import i0e, i1e

    signals = np.array([*np.arange(0, 4, 0.125), *np.geomspace(4, 400, 24)])
    half = signals**2 / 2
    means = np.sqrt(np.pi / 2) * ((1 + half) * i0e(half / 2) + half * i1e(half / 2))
    return np.array([0, *means, means[-1] + 1]), np.array([0, *signals, signals[-1] + 1])


def _mapped(data: Array, points: np.ndarray, values: np.ndarray) -> Array:
    """Linear between the points, and continued in a line beyond them."""
    planes = namespace(data).ascontiguousarray(data).reshape(1, -1, data.shape[-1])
    inner = interpolate(planes, points[None, 1:-1], values[None, 1:-1]).reshape(data.shape)
    slopes = (np.diff(values) / np.diff(points)).astype(np.float32)
    below, above = data - np.float32(points[1]), data - np.float32(points[-2])
    return inner + slopes[0] * below.clip(None, 0) + slopes[-1] * above.clip(0, None)


def _local_ratio(amount: Array, weight: Array, levels: int) -> Array:
    """A smooth map of the local mean of ``amount`` over that of ``weight``."""
    if not levels:
        return _smoothed(amount) / _smoothed(weight)
    return add_doubled(0 * amount, _local_ratio(halve(amount), halve(weight), levels - 1))


def _smoothed(planes: Array) -> Array:
    return add_doubled(0 * planes, halve(planes))
