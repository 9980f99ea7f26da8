"""One channel of an image, and the few facts about it that the level methods share."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..backend import Array, namespace

MAD_TO_SIGMA = 1.4826  # a normal variable's standard deviation over its median absolute deviation
DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))  # of the lines through a pixel: down and across

_SAMPLE = 2**14  # values enough for a rough quantile
_FINEST_STEP = 2.0**-20  # a few float32 steps, as a share of the samples' size
_LEAST_SIZE = 2.0**-30  # keeps squares within float32
_NOISY_SHARE = 0.02  # an image has noise if at least this share of it varies at every pixel


@dataclass(frozen=True)
class Plane:
    """(height, width) float32 samples, centred and scaled; and where they hold data, or None if all do."""

    data: Array
    valid: Array | None
    tile_samples: int
    """How many samples an intermediate array may hold."""

    def values(self) -> Array:
        return self.data.ravel() if self.valid is None else self.data[self.valid]

    @cached_property
    def low(self) -> float:
        """The lowest sample. Any that equal it may have been clipped, and so for `high`."""
        return float(self.values().min())

    @cached_property
    def high(self) -> float:
        return float(self.values().max())

    @cached_property
    def step(self) -> float:
        """The quantisation step: the least difference between neighbours."""
        # A quantile, so that a hot pixel does not coarsen the step.
        size = rough_quantile(abs(thinned(self.values())), 0.999) or self.high - self.low
        least = rough_quantile(self._differences[self._differences > 0], 0)
        return max(least, _FINEST_STEP * max(size, _LEAST_SIZE))

    @cached_property
    def noise(self) -> float:
        """A first guess at the noise's standard deviation; zero if the image is flat but for its edges."""
        moving = self._differences > 0
        amid_noise = self._differences[1:-1][moving[:-2] & moving[1:-1] & moving[2:]]
        if len(amid_noise) < _NOISY_SHARE * len(moving):
            return 0.0
        return MAD_TO_SIGMA * rough_quantile(amid_noise, 0.5) / math.sqrt(2)

    @cached_property
    def _differences(self) -> Array:
        return abs(namespace(self.data).diff(self.values()))


def thinned(values: Array) -> Array:
    """An even sample of a series, large enough for a rough quantile."""
    return values[:: len(values) // _SAMPLE | 1]


def rough_quantile(values: Array, share: float) -> float:
    """A quantile of an even sample of a series; zero if it is empty."""
    if not len(values):
        return 0.0
    sample = namespace(values).sort(thinned(values))
    return float(sample[round(share * (len(sample) - 1))])


def count_exceeded(values: Array, thresholds: Iterable[float]) -> Array:
    """How many of the thresholds each value is above, as int8."""
    return sum((values > threshold).view(np.int8) for threshold in np.asarray(thresholds).tolist())


def window_sums(planes: Array, reach: int) -> Array:
    """Sums over square windows on the last two axes, with the border repeated."""
    height, width = planes.shape[-2:]
    padded = _pad_border(planes, reach)
    rows = padded[..., :height, :] + padded[..., 1 : height + 1, :]
    for shift in range(2, 2 * reach + 1):
        rows += padded[..., shift : shift + height, :]
    sums = rows[..., :width] + rows[..., 1 : width + 1]
    for shift in range(2, 2 * reach + 1):
        sums += rows[..., shift : shift + width]
    return sums


def neighbours(image: Array) -> list[Array]:
    """Eight views that hold each pixel's neighbours, with the border repeated."""
    shifted = shifter(image, 1)
    return [shifted(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1) if down or across]


def shifter(image: Array, reach: int) -> Callable[[int, int], Array]:
    """A function that gives, for every pixel, the one so far down and across. The border is repeated."""
    height, width = image.shape
    padded = _pad_border(image, reach)
    return lambda down, across: padded[reach + down :, reach + across :][:height, :width]


def _pad_border(planes: Array, reach: int) -> Array:
    """``pad(mode="edge")`` on the last two axes, at a fraction of its cost."""
    *leading, height, width = planes.shape
    padded = namespace(planes).empty((*leading, height + 2 * reach, width + 2 * reach), planes.dtype)
    rows = padded[..., reach:-reach, :]
    rows[..., reach:-reach] = planes
    rows[..., :reach], rows[..., -reach:] = planes[..., :1], planes[..., -1:]
    padded[..., :reach, :], padded[..., -reach:, :] = rows[..., :1, :], rows[..., -1:, :]
    return padded
