"""How the noise variance depends on brightness."""

from typing import NamedTuple

import numpy as np

from ..backend import Array
from ..kernels.factors import interpolate

_RISEN = 5  # times the least factor: from here on the offset of the brightness hardly bends the curve
_STEEP = 1.3  # the power of the brightness, which is 1 for photons and 2 for speckle


class Curve(NamedTuple):
    """A multiple of the noise variance for each channel, linear between knots and level beyond them."""

    brightness: np.ndarray
    """(channels, knots), rising."""
    factor: np.ndarray

    def __call__(self, brightness: Array) -> Array:
        return interpolate(brightness, self.brightness, self.factor)

    def padded(self, knots: int) -> "Curve":
        """The same curve with its last knot repeated, so that it has this many."""
        chosen = np.minimum(np.arange(knots), self.brightness.shape[1] - 1)
        return Curve(*(values[:, chosen] for values in self))

    @property
    def is_speckle(self) -> bool:
        """Whether the first channel's variance rises far, and more steeply than any photon noise does."""
        height, factor = self.brightness[0] - self.brightness[0, 0], self.factor[0]
        risen = (factor > _RISEN * factor.min()) & (height > 0)
        if factor.max() < _RISEN**2 * factor.min() or len(np.unique(height[risen])) < 3:
            return False
        x, y = np.log(height[risen]), np.log(factor[risen])
        return bool((x - x.mean()) @ y > _STEEP * len(x) * x.var())
