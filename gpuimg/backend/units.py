"""How pixels become the centred and scaled samples that algorithms see, and which of them hold data."""

import math
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array, all_to_host, namespace, to_host
from .fusion import fused
from .tables import table
from .transfer import fetch_later, memory_order

_GRID = 4, 32  # the centre is the median of a grid with this many points on each stack axis, and each side
_REACH_BITS = 8  # scaled samples stay within 2^8 of zero, as 8-bit ones do
_STRIP_SAMPLES = 2**22

# A sample is wild if it lies this many times as far from the centre as nine in ten do. Float32 keeps 24 bits,
# so a transform that included it would leave rounding errors of a hundredth of their range in the others.
_WILD = 2.0**16
_FARTHEST = 2.0**40  # times the scale: the square of more than this leaves float32 too little room

# Raster formats mark no-data with these, and np.nan_to_num puts them for infinity. They count as infinite,
# since float32 resolves nothing beside them: the largest floats, as programs round them, and netCDF's fill.
_FLOAT32_FILLS = (3.4028234663852886e38, 3.40282346638529e38, 3.402823e38, 3.40282e38, 3.4e38, 15 * 2.0**119)
_FILLS = frozenset([*_FLOAT32_FILLS, *np.array(_FLOAT32_FILLS, "f4").tolist(), sys.float_info.max])

_LARGEST = sys.float_info.max


class Units(NamedTuple):
    """A sample is ``(pixel - centre) / scale``. In a batch, all but `has_gaps` have an axis of images."""

    centre: np.ndarray
    """A typical value of each channel."""
    scale: Any
    """A power of two, shared by the channels."""
    low: Any = -_LARGEST
    high: Any = _LARGEST
    """Pixels outside these two are no-data, as NaN is."""
    has_gaps: bool = False
    """Whether there may be no-data."""

    @classmethod
    def of_batch(cls, images: Sequence["Units"]) -> "Units":
        centre, scale, low, high, has_gaps = map(np.array, zip(*images, strict=True))
        return cls(centre, scale, low, high, bool(has_gaps.any()))

    def of_images(self, first: int, count: int) -> "Units":
        """Of some images of a batch. Those of one image have no such axis."""
        centre, scale, low, high, has_gaps = self
        if count == 1:
            return Units(centre[first], float(scale[first]), float(low[first]), float(high[first]), has_gaps)
        some = slice(first, first + count)
        return Units(centre[some], scale[some], low[some], high[some], has_gaps)

    def holds_data(self, pixels: Array, mask: Array | None) -> Array:
        xp = namespace(pixels)
        shape = (-1, 1, 1, 1) if np.ndim(self.low) else (1,)
        low, high = (table(xp, end, np.float64).reshape(shape) for end in (self.low, self.high))
        within = _is_within(pixels, low, high)
        return within if mask is None else within & ~mask

    def shared_with(self, other: "Units") -> "Units":
        """This centre and scale, for the pixels that ``other`` is of."""
        reach = _FARTHEST * self.scale
        low, high = float(self.centre.min()) - reach, float(self.centre.max()) + reach
        if low <= other.low and other.high <= high:
            return other._replace(centre=self.centre, scale=self.scale)
        return Units(self.centre, self.scale, max(low, other.low), min(high, other.high), True)


@fused
def _is_within(xp: Any, pixels: Array, low: Any, high: Any) -> Array:
    return (pixels >= low) & (pixels <= high)


def survey(pixels: Array, mask: Array | None, *, without_wild: bool = False, wild: float = _WILD) -> Units:
    """The units of (..., height, width, channels) pixels. A device is waited for once, unless there are gaps.

    ``without_wild`` makes no-data of the samples that are over ``wild`` times the usual range from the rest.
    """
    return _surveyed(pixels, mask, all_to_host(*_figures(pixels)), wild if without_wild else None)


def survey_later(pixels: Array, mask: Array | None) -> Callable[[], Units]:
    """`survey` without wild samples, started now so that it can share a later wait for the device."""
    figures = fetch_later(*_figures(pixels))
    return lambda: _surveyed(pixels, mask, figures(), _WILD)


def _grid(pixels: Array) -> tuple[slice, ...]:
    points = [_GRID[0]] * (pixels.ndim - 3) + [_GRID[1]] * 2
    return tuple(slice(None, None, -(-length // n)) for length, n in zip(pixels.shape, points, strict=False))


def _figures(pixels: Array) -> tuple[Array, ...]:
    """The grid's pixels; and unless they are small integers, the lowest and highest of all values."""
    if pixels.dtype.kind != "f" and pixels.dtype.itemsize <= 2:
        return (pixels[_grid(pixels)],)
    ordered = pixels.transpose(memory_order(pixels))
    return pixels[_grid(pixels)], ordered.min(), ordered.max()


def _surveyed(pixels: Array, mask: Array | None, figures: list[np.ndarray], wild: float | None) -> Units:
    sample = figures[0].astype(np.float64).reshape(-1, pixels.shape[-1])
    if len(figures) == 1 and mask is None:
        return Units(np.sort(sample, axis=0)[len(sample) // 2], 1.0, -(2.0**16), 2.0**16)

    low, high = map(float, figures[1:] or (-_LARGEST, _LARGEST))
    if has_gaps := mask is not None or not (math.isfinite(low) and math.isfinite(high)):
        low, high = _range_within(pixels, mask, -_LARGEST, _LARGEST)
    while abs(low) in _FILLS or abs(high) in _FILLS:
        ends = [np.nextafter(end, 0) if abs(end) in _FILLS else end for end in (low, high)]
        (low, high), has_gaps = _range_within(pixels, mask, *ends), True

    valid = (sample >= low) & (sample <= high)
    if mask is not None:
        valid &= ~to_host(mask[_grid(pixels)]).reshape(sample.shape)
    seen = [np.sort(values[keep]) for values, keep in zip(sample.T, valid.T, strict=True)]
    centre = np.array([values[len(values) // 2] if len(values) else low for values in seen])
    if wild and (reach := wild * max(map(_usual_range, seen))):
        least, most = float(centre.min()) - reach, float(centre.max()) + reach
        if low < least or high > most:
            (low, high), has_gaps = _range_within(pixels, mask, max(low, least), min(high, most)), True

    half_reach = max(high / 2 - centre.min() / 2, centre.max() / 2 - low / 2)  # halves cannot overflow
    exponent = math.frexp(half_reach)[1] + 1 - _REACH_BITS if half_reach else 0
    return Units(centre, math.ldexp(1, max(exponent, -1000)), low, high, has_gaps)


def _usual_range(rising: np.ndarray) -> float:
    """Of all but the lowest and the highest twentieth."""
    spare = -(-len(rising) // 20)
    return float(rising[-1 - spare]) - float(rising[spare]) if len(rising) > 2 * spare else 0.0


def _range_within(pixels: Array, mask: Array | None, low: float, high: float) -> tuple[float, float]:
    """The lowest and highest of the values from ``low`` to ``high`` that are not masked."""
    found: list[float] = []
    limits, rows = Units(np.zeros(1), 1.0, low, high), max(_STRIP_SAMPLES // math.prod(pixels.shape[-2:]), 1)
    for plane in np.ndindex(pixels.shape[:-3]):
        for top in range(0, pixels.shape[-3], rows):
            strip = (*plane, slice(top, top + rows))
            values = pixels[strip][limits.holds_data(pixels[strip], None if mask is None else mask[strip])]
            found += [float(values.min()), float(values.max())] if values.size else []
    return min(found, default=0.0), max(found, default=0.0)
