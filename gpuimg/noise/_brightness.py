"""The brightnesses at which the blind estimator measures the noise, and the curve through them."""

from typing import NamedTuple

import numpy as np

from ._batch import mean_where, quantile_where

KNOTS = 12
"""At how many brightnesses the estimator measures the variance."""

_FARTHEST = 16  # times the measured range of brightness: a curve is continued no further


class BrightnessAxis(NamedTuple):
    """A logarithmic scale from an image's darkest block, at 0, to its brightest, at 1.

    Evenly spaced knots on it serve a photograph as well as a dark sky with a few stars. Each field is
    (images, components, 1).
    """

    darkest: np.ndarray
    unit: np.ndarray
    length: np.ndarray

    @classmethod
    def of(
        cls, means: np.ndarray, darkest: np.ndarray, brightest: np.ndarray, usable: np.ndarray
    ) -> "BrightnessAxis":
        """From the mean and the extreme blocks of the usable cells, which are the last axis."""
        low = darkest.min(axis=-1, keepdims=True, where=usable, initial=np.inf)
        high = brightest.max(axis=-1, keepdims=True, where=usable, initial=-np.inf)
        median, mean = quantile_where(means, usable, 0.5), mean_where(means, usable)
        unit = np.maximum(median - low, (mean - low) / 8) / 2 + 1e-20  # the median is `low` on a zero ground
        return cls(low, unit, np.log1p((high - low) / unit) + 1e-20)

    def position(self, brightness: np.ndarray) -> np.ndarray:
        height = np.maximum(brightness - self.darkest, 0)
        return np.minimum(np.log1p(height / self.unit) / self.length, 1)

    def brightness(self, position: np.ndarray) -> np.ndarray:
        return self.darkest + self.unit * np.expm1(position * self.length)


def knot_weights(position: np.ndarray) -> np.ndarray:
    """Along a new last axis, the weights that interpolate linearly between the knots."""
    return np.maximum(1 - abs(position[..., None] * (KNOTS - 1) - np.arange(KNOTS, dtype=position.dtype)), 0)


def tabulate(
    axis: BrightnessAxis, log_factor: np.ndarray, highest: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The brightnesses and factors of curves through the knots, continued up to the highest values.

    A star is far brighter than its block. Up there a rising curve goes on as photon noise does, in a line.
    """
    position = np.linspace(0, 1, 2 * KNOTS - 1)
    brightness, factor = axis.brightness(position), np.exp(log_factor @ knot_weights(position).T)
    top, last = brightness[..., -1:], factor[..., -1:]
    beyond = np.maximum(highest - top, 0)
    rise = np.maximum(last - factor[..., :1], 0) * (last >= factor[..., -3:-2])
    extra = rise * np.minimum(beyond / (top - brightness[..., :1] + 1e-20), _FARTHEST)
    return np.append(brightness, top + beyond, axis=-1), np.append(factor, last + extra, axis=-1)
