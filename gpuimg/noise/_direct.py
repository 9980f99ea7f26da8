"""Measuring noise directly, where the scene can be all but cancelled, as between the slices of a stack."""

from typing import NamedTuple

import numpy as np

from ._channels import brightness_weights
from ._curve import Curve
from ._json import Parts
from ._model import NoiseModel, white_variance
from ._sample import Sample

_GROUPS, _GROUP_BLOCKS = 12, 160  # from dark to bright, at most; and blocks in each, at least
_QUIET, _BUSY = 0.3, 0.75  # the quantiles of texture up to which blocks are measured, and compared
_LEVEL = 0.1  # a curve whose logarithm has a smaller RMS than this makes no difference to the filter
_MOST_LEAK = 0.5
_LEAST_FACTOR = 0.02

ERRORS = 2
"""Standard errors from a fit to each of its limits."""


class Level(NamedTuple):
    """The noise of one component, in a sample's units."""

    variance: float
    """The mean over all the blocks."""
    limits: tuple[float, float]
    """That mean lies between these."""
    brightness: np.ndarray
    factor: np.ndarray
    tilt: float
    """The power in the middle band over that in the finest: 1 for white noise."""


def fit_level(fine: np.ndarray, middle: np.ndarray, coarse: np.ndarray, brightness: np.ndarray) -> Level:
    """From each block's mean power in three bands, and its brightness.

    The blocks of each brightness are ranked by the coarse band, which leaves the others unbiased. The fine
    band of the quietest is the noise, but for the scene's leak: the slope of that band on the middle one.
    """
    if np.count_nonzero(fine) < 2:
        return Level(0.0, (0.0, 0.0), np.zeros(_GROUPS + 2), np.ones(_GROUPS + 2), 1.0)
    quiet, busy = [], []
    for group in by_brightness(fine, brightness, _GROUP_BLOCKS):
        ranked, count = group[coarse[group].argsort(kind="stable")], int(np.ceil(_QUIET * len(group)))
        quiet.append(ranked[:count])
        busy.append(ranked[count : max(int(_BUSY * len(group)), count + 1)])
    levels = [fine[blocks].mean() for blocks in quiet]
    (low, low_middle), (high, high_middle) = (
        np.mean(
            [
                [fine[b].mean() / level, middle[b].mean() / level]
                for b, level in zip(each, levels, strict=True)
            ],
            axis=0,
        )
        for each in (quiet, busy)
    )
    leak = np.clip((high - low) / max(high_middle - low_middle, 1e-9), 0, _MOST_LEAK)
    share = max(1 - leak * max(low_middle, 1), 0) / (1 - leak)
    scatter = np.concatenate([fine[blocks] / level for blocks, level in zip(quiet, levels, strict=True)])
    error = np.exp(ERRORS * scatter.std() / np.sqrt(len(scatter)))
    mean, knots, factor = fit_curve(quiet, fine, brightness)
    # The leak may be twice what it seems, or nothing.
    return Level(share * mean, (share**2 * mean / error, mean * error), knots, factor, low_middle)


def by_brightness(power: np.ndarray, brightness: np.ndarray, fewest: int) -> list[np.ndarray]:
    """The blocks that have any power, in equal groups from dark to bright, of ``fewest`` or more."""
    order = np.flatnonzero(power > 0)
    order = order[brightness[order].argsort(kind="stable")]
    return np.array_split(order, np.clip(len(order) // fewest, 1, _GROUPS))


def fit_curve(
    groups: list[np.ndarray], power: np.ndarray, brightness: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Through the groups' mean power. Gives its mean over all blocks, its knots, and multiples of that."""
    places, levels = (
        np.array([values[blocks].mean() for blocks in groups]) for values in (brightness, power)
    )
    if len(levels) < 3 or np.log(levels).std() < _LEVEL:
        return levels.mean(), np.zeros(_GROUPS + 2), np.ones(_GROUPS + 2)
    # Beyond the outer groups the curve goes on as photon noise does, in a line.
    brightness = brightness[power > 0]
    ends = np.array([brightness.min(), brightness.max()])
    slope = max(np.polyfit(places, levels, 1, w=1 / levels)[0], 0) if np.ptp(places) else 0
    first, last = np.maximum(
        levels[[0, -1]] + slope * (ends - places[[0, -1]]), _LEAST_FACTOR * levels.mean()
    )
    knots, factor = (
        np.pad(values, (0, _GROUPS - len(levels)), "edge")
        for values in ([ends[0], *places, ends[1]], [first, *levels, last])
    )
    knots = np.maximum.accumulate(knots)
    mean = np.interp(brightness, knots, factor).mean()
    return mean, knots, factor / mean


def curve_of(levels: list[Level], mixing: np.ndarray, sample: Sample) -> Curve | None:
    """For the components that a matrix makes of a sample's channels."""
    factor = np.array([level.factor for level in levels])
    if (factor == 1).all():
        return None
    centre = brightness_weights(mixing) @ sample.centre
    return Curve(np.array([level.brightness for level in levels]) * sample.scale + centre[:, None], factor)


def white_noise_of(levels: list[Level], mixing: np.ndarray, sample: Sample) -> NoiseModel:
    variance = white_variance(np.array([level.variance for level in levels]))
    return NoiseModel(Parts(mixing, sample.scale, variance, curve_of(levels, mixing, sample)))


def held_to_lower_limit(model: NoiseModel, levels: list[Level]) -> NoiseModel:
    """The filter then assumes only as much noise as the image vouches for."""
    shares = np.array([level.limits[0] / level.variance if level.variance else 1 for level in levels])
    parts = model._parts
    return NoiseModel(parts._replace(allowance=np.ones_like(parts.variance) * shares[:, None, None]))


def bounds_of(limits: np.ndarray, mixing: np.ndarray, sample: Sample) -> tuple[float, float]:
    """From (components, 2) limits on variances to those on the RMS of the channels' sigma."""
    low, high = np.sqrt((np.linalg.inv(mixing) ** 2).mean(axis=0) @ limits) * sample.scale
    return float(low), float(high)
