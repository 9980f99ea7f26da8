"""How the noise variance depends on brightness: not at all, as Poisson-Gaussian and speckle do, or freely."""

from typing import NamedTuple

import numpy as np

from ..backend import Array, namespace, to_host
from ._bands import band_means

_GROUPS = 16  # of blocks, equal in number, from dark to bright
_GROUP_BLOCKS = 40  # at least
_QUIET_SHARE = 0.2
_BANDS = band_means([0, 2.5, 3.7, 5.2, 7])  # the first chooses the blocks, and the last two are measured

# These are in natural logarithms of the variance.
_SLACK = 0.15  # differences this small do not matter to the filter
_DOUBT = 2.5  # a group's possible error, over how far its spectrum's shape is from the cleanest groups'
_STEP = 0.12  # expected between neighbouring groups
_WHITE_TILT = 0.8  # from the middle frequencies to the highest

_BETTER = 3  # times the misfit must shrink for a polynomial to be believed
_LEAST_GAIN = 0.01


class Curve(NamedTuple):
    """A multiple of the noise variance for each channel, linear between knots and level beyond them."""

    brightness: np.ndarray
    """(channels, knots), rising."""
    gain: np.ndarray

    def __call__(self, brightness: Array) -> Array:
        xp, knots = namespace(brightness), namespace(brightness).asarray(np.array(self))
        gains = [xp.interp(plane, knots[0, index], knots[1, index]) for index, plane in enumerate(brightness)]
        return xp.stack(gains).astype(np.float32)


def fit_curve(power: Array, brightness: Array, blocks: Array) -> Curve | None:
    """From (channels, 64, n) block powers, their brightness and the indices to use. None if it is level.

    Texture raises the variance that a brightness seems to have, but also changes the shape of its spectrum.
    So a group of blocks counts for as much as its shape agrees with that of the cleanest groups.
    """
    groups = min(len(blocks) // _GROUP_BLOCKS, _GROUPS)
    if groups < 4:
        return None
    positions, energies, count, ends = _quiet_energies(power, brightness, blocks, groups)
    knots = np.concatenate([ends[:, :1], positions, ends[:, 1:]], axis=1)
    gains = np.ones_like(knots)
    for channel in reversed(range(len(knots))):
        # The weakest component has least texture, so its curve is the first guess at the others.
        weakest = channel == len(knots) - 1
        prior = None if weakest else np.log(np.interp(positions[channel], knots[-1], gains[-1]))
        gains[channel] = _fit(knots[channel], np.log(energies[channel] + 1e-20), count, prior)
    return None if (gains == 1).all() else Curve(knots, gains)


def _quiet_energies(
    power: Array, brightness: Array, blocks: Array, groups: int
) -> tuple[np.ndarray, np.ndarray, int, np.ndarray]:
    """Of each group's quietest blocks: mean brightness, band energies and number. Then the whole range."""
    xp = namespace(power)
    bands = xp.asarray(_BANDS) @ power
    size = len(blocks) // groups
    count = int(_QUIET_SHARE * size)
    order = blocks[brightness[:, blocks].argsort(axis=1)[:, len(blocks) - groups * size :]]
    low = xp.take_along_axis(bands[:, 0], order, 1).reshape(-1, groups, size)
    quiet = xp.take_along_axis(order.reshape(low.shape), low.argsort(axis=2)[..., :count], 2)
    quiet = quiet.reshape(len(power), -1)
    positions = xp.take_along_axis(brightness, quiet, 1).reshape(-1, groups, count).mean(axis=2)
    energies = (
        xp.take_along_axis(bands, quiet[:, None], 2).reshape(len(power), -1, groups, count).mean(axis=3)
    )
    ends = xp.stack([brightness.min(axis=1), brightness.max(axis=1)], axis=1)
    positions, energies, ends = (to_host(values).astype(np.float64) for values in (positions, energies, ends))
    return np.maximum.accumulate(positions, axis=1).clip(ends[:, :1], ends[:, 1:]), energies, count, ends


def _fit(knots: np.ndarray, bands: np.ndarray, count: int, prior: np.ndarray | None) -> np.ndarray:
    """One channel's gain at the knots, from the logarithms of its (bands, groups) energies."""
    redness, shape = bands[0] - bands[1], bands[1:] - bands[1:].mean(axis=0)
    cleanest = np.argsort(redness + shape[0] - shape[-1])[:3]
    usual = shape[:, cleanest].mean(axis=1)
    deviation = np.sqrt(((shape - usual[:, None]) ** 2).mean(axis=0))
    deviation += 0.1 * (redness - redness[cleanest].mean()).clip(0, None)
    weights = 1 / (_SLACK**2 + 0.3 / count + (_DOUBT * deviation) ** 2)

    # Correlated noise looks like texture, so it needs more evidence, and the weakest component's support.
    is_white = abs(usual[0] - usual[-1]) < _WHITE_TILT
    if not is_white and prior is not None and not prior.any():
        return np.ones_like(knots)
    level, tolerance = (bands[-2:].mean(axis=0), 1) if is_white else (bands[1:3].mean(axis=0), 2)

    def misfit(curve: np.ndarray | float) -> float:
        residual = level - curve
        return float(np.mean(weights * (residual - np.average(residual, weights=weights)) ** 2)) / tolerance

    variance = _polynomial(knots, np.exp(level - level.max()), weights)
    of_level, of_polynomial = misfit(0), misfit(np.log(variance[1:-1]))
    if of_level < 1 / _BETTER or of_level < min(1, _BETTER * of_polynomial):
        return np.ones_like(knots)
    falls = variance[-2] < variance[1]  # as clipping or a tone curve makes it, which no polynomial follows
    if falls or of_polynomial > min(1.5, of_level / _BETTER):
        start, steps = 0 if prior is None else prior, np.diff(np.eye(len(level)), axis=0) / _STEP
        smooth = np.linalg.solve(np.diag(weights) + steps.T @ steps, weights * (level - start)) + start
        smooth = np.minimum(smooth, level + _SLACK) / tolerance
        variance = np.exp(np.pad(smooth - smooth.max(), 1, "edge"))
    return np.maximum(variance / variance[1:-1].mean(), _LEAST_GAIN)


def _polynomial(knots: np.ndarray, variance: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """``a + b x + c x^2`` with c not negative, fitted to the inner knots in relative error."""
    x = (knots - knots[1]) / (knots[-2] - knots[1] or 1)
    precision = np.sqrt(weights) / np.maximum(variance, _LEAST_GAIN * variance.mean())
    for terms in (3, 2):
        design = np.vander(x, terms)
        fit = np.linalg.lstsq(design[1:-1] * precision[:, None], variance * precision)[0]
        if fit[0] >= 0:
            break
    return np.maximum(design @ fit, min(variance.min(), _LEAST_GAIN * variance.mean()) + 1e-20)
