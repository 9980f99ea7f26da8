"""One image of a batch: its units, its no-data, and its way to and from the backend."""

import math
import sys
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .arrays import Array, namespace, to_host
from .bounds import confine
from .convert import KERNEL_DTYPES, pack, unpack
from .nodata import fill_gaps
from .selection import Backend
from .tiling import WHOLE, Window
from .transfer import assign, contiguous_on, memory_order

_CENTRE_SAMPLE = 32  # the centre is the median of this many rows by this many columns
_REACH_BITS = 8  # scaled samples stay within 2^8 of zero, as 8-bit ones do
_STRIP_SAMPLES = 2**22

# Raster formats mark no-data with these, and np.nan_to_num puts them for infinity. They count as infinite,
# since float32 resolves nothing beside them: the largest floats, as programs round them, and netCDF's fill.
_FLOAT32_FILLS = (3.4028234663852886e38, 3.40282346638529e38, 3.402823e38, 3.40282e38, 3.4e38, 15 * 2.0**119)
_FILLS = frozenset([*_FLOAT32_FILLS, *np.array(_FLOAT32_FILLS, "f4").tolist(), sys.float_info.max])


class Planes(NamedTuple):
    """Samples as algorithms see them."""

    data: Array
    """(channels, height, width) float32, centred and scaled, with no-data filled in from nearby."""
    valid: Array | None
    """Of the same shape, false at no-data; or None when there is none."""


class Fetched(NamedTuple):
    """A window on the backend: what `Frame.load` and `Frame.validity` give for it."""

    pixels: Array
    valid: Array | None


class _Survey(NamedTuple):
    centre: np.ndarray
    scale: float
    has_gaps: bool
    fills: tuple[float, ...] = ()


@dataclass(frozen=True)
class Frame:
    """A (height, width, channels) view of the caller's array, which may be far larger than memory.

    A sample in `Planes` is ``(pixel - centre) / scale``.
    """

    pixels: Array
    mask: Array | None
    backend: Backend

    @property
    def shape(self) -> tuple[int, int]:
        return self.pixels.shape[:2]

    @property
    def channels(self) -> int:
        return self.pixels.shape[2]

    @property
    def centre(self) -> np.ndarray:
        """A typical value of each channel."""
        return self._survey.centre

    @property
    def scale(self) -> float:
        """A power of two, shared by the channels."""
        return self._survey.scale

    @property
    def has_gaps(self) -> bool:
        """Whether there may be no-data."""
        return self._survey.has_gaps

    def crop(self, window: Window) -> "Frame":
        return Frame(self.pixels[window], None if self.mask is None else self.mask[window], self.backend)

    def validity(self, window: Window = WHOLE) -> Array | None:
        """Where the caller's pixels hold data, beside those pixels; None if they all do."""
        if not self.has_gaps:
            return None
        valid = self._holds_data(window, self._survey.fills)
        return None if valid.all() else valid

    def load(self, window: Window = WHOLE) -> Array:
        """The pixels on the backend, in their own units: contiguous, and of a type that kernels take."""
        return contiguous_on(self.backend.xp, self.pixels[window], self._kernel_dtype)

    def fetch(self, window: Window = WHOLE) -> Fetched:
        xp, valid = self.backend.xp, self.validity(window)
        return Fetched(self.load(window), None if valid is None else contiguous_on(xp, valid, valid.dtype))

    def read(self, window: Window = WHOLE, mixing: np.ndarray | None = None) -> Planes:
        """A window as planes on the backend, with the channels multiplied by a matrix if one is given."""
        return self.planes(self.fetch(window), mixing)

    def planes(self, fetched: Fetched, mixing: np.ndarray | None = None) -> Planes:
        """The same for a window that is already on the backend."""
        xp, identity, (pixels, valid) = self.backend.xp, np.eye(self.channels), fetched
        if valid is None:
            return Planes(
                unpack(pixels, self.centre, self.scale, identity if mixing is None else mixing), None
            )
        pixels = xp.where(valid, pixels, xp.asarray(self.centre.astype(pixels.dtype)))
        valid = xp.ascontiguousarray(valid.transpose(2, 0, 1))
        data = fill_gaps(unpack(pixels, self.centre, self.scale, identity), valid)
        if mixing is not None:
            data = unpack(xp.ascontiguousarray(data.transpose(1, 2, 0)), np.zeros(self.channels), 1.0, mixing)
        return Planes(data, valid)

    def restore(self, data: Array, mixing: np.ndarray | None = None) -> Array:
        """Undo `read`: (height, width, channels) pixels in the image's units, rounded and clipped."""
        unmixing = np.eye(self.channels) if mixing is None else np.linalg.inv(mixing)
        pixels = pack(data, self.centre, self.scale, unmixing, self._kernel_dtype)
        if self.pixels.dtype == np.float16:
            return pixels.clip(float(np.finfo(np.float16).min), float(np.finfo(np.float16).max))
        return pixels

    def confine(self, values: Array, window: Window = WHOLE) -> Array:
        """Clamp what `restore` gave for a window to the range of the pixels nearby: see `bounds.confine`."""
        return confine(values, *self.fetch(window))

    def write(self, out: Array, window: Window, values: Array) -> None:
        """Put (height, width, channels) results into a window of the output. No-data comes back as it was."""
        assign(out[window], values)
        if (valid := self.validity(window)) is not None:
            namespace(out).copyto(out[window], self.pixels[window], where=~valid, casting="unsafe")

    @property
    def _kernel_dtype(self) -> np.dtype:
        dtype = self.pixels.dtype.newbyteorder("=")
        if dtype in KERNEL_DTYPES:
            return dtype
        return np.dtype({1: np.uint8, 2: np.float32}.get(dtype.itemsize, np.float64))

    def _holds_data(self, window: Window, fills: tuple[float, ...]) -> Array:
        finite = namespace(self.pixels).isfinite(self.pixels[window])
        for fill in fills:
            finite &= self.pixels[window] != fill
        return finite if self.mask is None else finite & ~self.mask[window]

    @cached_property
    def _survey(self) -> _Survey:
        rows, columns = (math.ceil(length / _CENTRE_SAMPLE) for length in self.shape)
        grid = (slice(None, None, rows), slice(None, None, columns))
        if self.pixels.dtype.kind != "f" and self.pixels.dtype.itemsize <= 2 and self.mask is None:
            sample = to_host(self.pixels[grid]).reshape(-1, self.channels).astype(np.float64)
            return _Survey(np.sort(sample, axis=0)[len(sample) // 2], 1.0, False)

        fills: tuple[float, ...] = ()
        sample, low, high = self._sample_and_range(grid)
        if has_gaps := self.mask is not None or not (math.isfinite(low) and math.isfinite(high)):
            low, high = self._valid_range(fills)
        while found := tuple(end for end in (low, high) if abs(end) in _FILLS and end not in fills):
            fills, has_gaps = fills + found, True
            low, high = self._valid_range(fills)
        valid = np.isfinite(sample) & ~np.isin(sample, fills)
        if self.mask is not None:
            valid &= ~to_host(self.mask[grid]).reshape(sample.shape)
        seen = [np.sort(values[keep]) for values, keep in zip(sample.T, valid.T, strict=True)]
        centre = np.array([values[len(values) // 2] if len(values) else low for values in seen])
        half_reach = max(high / 2 - centre.min() / 2, centre.max() / 2 - low / 2)  # halves cannot overflow
        exponent = math.frexp(half_reach)[1] + 1 - _REACH_BITS if half_reach else 0
        return _Survey(centre, math.ldexp(1, max(exponent, -1000)), has_gaps, fills)

    def _sample_and_range(self, grid: Window) -> tuple[np.ndarray, float, float]:
        """The grid's pixels, and the lowest and highest of all values. A device is waited for only once."""
        pixels, sample = self.pixels.transpose(memory_order(self.pixels)), self.pixels[grid]
        gathered = namespace(pixels).empty(sample.size + 2, pixels.dtype)
        gathered[:-2].reshape(sample.shape)[...] = sample
        gathered[-2], gathered[-1] = pixels.min(), pixels.max()
        values = to_host(gathered).astype(np.float64)
        return values[:-2].reshape(-1, self.channels), float(values[-2]), float(values[-1])

    def _valid_range(self, fills: tuple[float, ...]) -> tuple[float, float]:
        """The lowest and highest valid value."""
        found: list[float] = []
        rows = max(_STRIP_SAMPLES // (self.shape[1] * self.channels), 1)
        for top in range(0, self.shape[0], rows):
            strip = (slice(top, top + rows), slice(None))
            values = self.pixels[strip][self._holds_data(strip, fills)]
            found += [float(values.min()), float(values.max())] if values.size else []
        return min(found, default=0.0), max(found, default=0.0)
