"""How the noise variance depends on brightness."""

from typing import NamedTuple

import numpy as np

from ..backend import Array
from ..kernels.gain import interpolate

KNOTS = 12
"""At how many brightnesses the estimator measures the variance."""

_RISEN = 5  # times the least gain: from here on the offset of the brightness hardly bends the curve
_STEEP = 1.3  # the power of the brightness, which is 1 for photons and 2 for speckle


class Curve(NamedTuple):
    """A multiple of the noise variance for each channel, linear between knots and level beyond them."""

    brightness: np.ndarray
    """(channels, knots), rising."""
    gain: np.ndarray

    def __call__(self, brightness: Array) -> Array:
        return interpolate(brightness, self.brightness, self.gain)

    def padded(self, knots: int) -> "Curve":
        """The same curve with its last knot repeated, so that it has this many."""
        return Curve(*(np.pad(values, ((0, 0), (0, knots - values.shape[1])), "edge") for values in self))

    @property
    def is_speckle(self) -> bool:
        """Whether the first channel's variance rises far, and more steeply than any photon noise does."""
        height, gain = self.brightness[0] - self.brightness[0, 0], self.gain[0]
        risen = (gain > _RISEN * gain.min()) & (height > 0)
        if gain.max() < _RISEN**2 * gain.min() or len(np.unique(height[risen])) < 3:
            return False
        x, y = np.log(height[risen]), np.log(gain[risen])
        return bool((x - x.mean()) @ y > _STEEP * len(x) * x.var())


class BrightnessAxis(NamedTuple):
    """A logarithmic scale from an image's darkest block, at 0, to its brightest, at 1.

    Evenly spaced knots on it serve a photograph as well as a dark sky with a few stars. Each field is
    (components, 1).
    """

    darkest: np.ndarray
    unit: np.ndarray
    length: np.ndarray

    @classmethod
    def of(cls, means: np.ndarray, darkest: np.ndarray, brightest: np.ndarray) -> "BrightnessAxis":
        """From the mean and the extreme blocks of each cell, as (components, cells)."""
        low, high = darkest.min(axis=1, keepdims=True), brightest.max(axis=1, keepdims=True)
        median, mean = np.median(means, axis=1, keepdims=True), means.mean(axis=1, keepdims=True)
        unit = np.maximum(median - low, (mean - low) / 8) / 2 + 1e-20  # the median is `low` on a zero ground
        return cls(low, unit, np.log1p((high - low) / unit) + 1e-20)

    def position(self, brightness: np.ndarray) -> np.ndarray:
        return (np.log1p((brightness - self.darkest).clip(0, None) / self.unit) / self.length).clip(0, 1)

    def brightness(self, position: np.ndarray) -> np.ndarray:
        return self.darkest + self.unit * np.expm1(position * self.length)


def knot_weights(position: np.ndarray) -> np.ndarray:
    """Along a new last axis, the weights that interpolate linearly between the knots."""
    return (1 - abs(position[..., None] * (KNOTS - 1) - np.arange(KNOTS))).clip(0, None)


def tabulate(axis: BrightnessAxis, log_gain: np.ndarray, highest: np.ndarray) -> Curve:
    """The curve through (components, knots) logarithms, continued up to each component's highest value.

    A star is far brighter than its block. Up there a rising curve goes on as photon noise does, in a line.
    """
    position = np.linspace(0, 1, 2 * KNOTS - 1)
    brightness, gain = axis.brightness(position), np.exp(log_gain @ knot_weights(position).T)
    beyond = (highest[:, None] - brightness[:, -1:]).clip(0, None)
    rise = (gain[:, -1:] - gain[:, :1]).clip(0, None) * (gain[:, -1:] >= gain[:, -3:-2])
    extra = rise * np.minimum(beyond / (brightness[:, -1:] - brightness[:, :1] + 1e-20), 16)
    return Curve(
        np.hstack([brightness, brightness[:, -1:] + beyond]), np.hstack([gain, gain[:, -1:] + extra])
    )
