"""Speckle is filtered on a scale where its variance is level.

Its deviation grows in step with brightness. On the plain scale, a radar target would raise the thresholds of
its blocks far above the ground's brightness, and leave a dark ring.
"""

from collections.abc import Callable

import numpy as np

from ..backend import Array
from ..kernels.gain import interpolate
from ..kernels.pyramid import add_doubled, halve
from ..noise.internal import Curve

_MEAN_LEVELS = 3  # the mean is restored over cells of 2 to this power a side
# Deviations above the result, from which a pixel is kept in part and in full. Single-look speckle has the
# longest tail, and passes the first with 3 pixels in 10,000.
_TARGET = 7, 12
_PIECES = 4  # of the transform, between two knots of the curve


def clean_stabilised(planes: Array, curve: Curve, sigma: float, clean: Callable[[Array], Array]) -> Array:
    """Clean one plane, given the deviation at a gain of 1, and a function for noise of that level."""
    knots = curve.brightness[0]
    brightness = np.interp(np.arange((len(knots) - 1) * _PIECES + 1) / _PIECES, np.arange(len(knots)), knots)
    brightness = np.unique([knots[0] - 1, *brightness, knots[-1] + 1])  # the curve is level beyond its ends
    deviation = np.sqrt(np.interp(brightness, knots, np.maximum(curve.gain[0], 1e-12)))
    stabilised = np.cumsum([0, *(2 * np.diff(brightness) / (deviation[1:] + deviation[:-1]))])
    stabilised -= stabilised[1]

    cleaned = clean(_mapped(planes, brightness, stabilised))
    result, weight = _mapped(cleaned, stabilised, brightness), _mapped(cleaned, stabilised, sigma * deviation)
    # On that scale a point target is a spike of a few deviations, which the filter takes for noise.
    excess = planes - result
    result += excess * ((excess / weight - _TARGET[0]) / (_TARGET[1] - _TARGET[0])).clip(0, 1)
    # Averaging on a concave scale darkens, in proportion to the noise. Give that back where it was taken.
    return result + weight * _local_ratio(planes - result, weight, _MEAN_LEVELS)


def _mapped(planes: Array, points: np.ndarray, values: np.ndarray) -> Array:
    """Linear between the points, and continued in a line beyond them."""
    inner = interpolate(planes, points[None, 1:-1], values[None, 1:-1])
    slopes = (np.diff(values) / np.diff(points)).astype(np.float32)
    below, above = planes - np.float32(points[1]), planes - np.float32(points[-2])
    return inner + slopes[0] * below.clip(None, 0) + slopes[-1] * above.clip(0, None)


def _local_ratio(amount: Array, weight: Array, levels: int) -> Array:
    """A smooth map of the local mean of ``amount`` over that of ``weight``."""
    if not levels:
        return _smoothed(amount) / _smoothed(weight)
    return add_doubled(0 * amount, _local_ratio(halve(amount), halve(weight), levels - 1))


def _smoothed(planes: Array) -> Array:
    return add_doubled(0 * planes, halve(planes))
