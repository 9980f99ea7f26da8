"""A view of the caller's pixels: its units, its no-data, and its way to and from the backend."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array, namespace
from .batch_units import survey_each
from .convert import KERNEL_DTYPES, limits, pack, unpack
from .nodata import fill_gaps
from .selection import Backend
from .tables import table
from .tiling import WHOLE, Window
from .transfer import assign, contiguous_on
from .units import Units, survey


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


@dataclass(frozen=True)
class Frame:
    """A (height, width, channels) view of the caller's array, which may be far larger than memory.

    The executor's frames have axes in front of those, and then so do their `Planes`.
    """

    pixels: Array
    mask: Array | None
    backend: Backend
    given_units: Units | None = None
    """None finds them from the pixels."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.pixels.shape[-3:-1]

    @property
    def channels(self) -> int:
        return self.pixels.shape[-1]

    @property
    def is_away(self) -> bool:
        """Whether the pixels are on the host and the work is done on a device."""
        return self.backend.xp is not namespace(self.pixels)

    @cached_property
    def units(self) -> Units:
        return self.given_units or survey(self.pixels, self.mask)

    @property
    def centre(self) -> np.ndarray:
        return self.units.centre

    @property
    def scale(self) -> float:
        return self.units.scale

    def crop(self, index: Any, units: Units | None = None) -> "Frame":
        """A part, in units of its own unless some are given."""
        return Frame(self.pixels[index], None if self.mask is None else self.mask[index], self.backend, units)

    def without_wild(self) -> "Frame":
        """With no-data at any sample so far from the rest that it would spoil their arithmetic."""
        return self.crop(..., survey(self.pixels, self.mask, without_wild=True))

    def each_without_wild(self) -> "Frame":
        """The same for (images, height, width, channels), which each get units of their own."""
        return self.crop(..., survey_each(self.pixels, self.mask))

    def validity(self, window: Window = WHOLE) -> Array | None:
        """Where the caller's pixels hold data, beside those pixels; None if they all do."""
        valid = self._holds_data(window)
        return None if valid is None or valid.all() else valid

    def load(self, window: Window = WHOLE) -> Array:
        """The pixels on the backend, in their own units: contiguous, and of a type that kernels take."""
        return contiguous_on(self.backend.xp, self.pixels[window], kernel_dtype(self.pixels.dtype))

    def fetch(self, window: Window = WHOLE, *, overlapped: bool = False) -> Fetched:
        """It does not wait for a device, so there the validity may be all true."""
        xp, dtype = self.backend.xp, kernel_dtype(self.pixels.dtype)
        pixels = contiguous_on(xp, self.pixels[window], dtype, overlapped=overlapped)
        if xp is not np and self.mask is None:
            return Fetched(pixels, self.units.holds_data(pixels, None) if self.units.has_gaps else None)
        valid = self.validity(window)
        return Fetched(pixels, None if valid is None else contiguous_on(xp, valid, valid.dtype))

    def _holds_data(self, window: Window) -> Array | None:
        mask = None if self.mask is None else self.mask[window]
        return self.units.holds_data(self.pixels[window], mask) if self.units.has_gaps else None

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
        pixels = xp.where(valid, pixels, table(xp, converted(self.centre[..., None, None, :], pixels.dtype)))
        valid = xp.ascontiguousarray(xp.moveaxis(valid, -1, -3))
        data = fill_gaps(unpack(pixels, self.centre, self.scale, identity), valid)
        if mixing is not None:
            data = unpack(xp.ascontiguousarray(xp.moveaxis(data, -3, -1)), 0 * identity[0], 1.0, mixing)
        return Planes(data, valid)

    def restore(self, data: Array, mixing: np.ndarray | None, dtype: np.dtype) -> Array:
        """Undo `read`: pixels in the image's units, rounded and clipped to what ``dtype`` holds."""
        unmixing = np.eye(self.channels) if mixing is None else np.linalg.inv(mixing)
        data = namespace(data).ascontiguousarray(data)
        pixels = pack(data, self.centre, self.scale, unmixing, kernel_dtype(dtype))
        if dtype == np.float16:
            return pixels.clip(float(np.finfo(np.float16).min), float(np.finfo(np.float16).max))
        return pixels

    def write(self, out: Array, window: Window, values: Array) -> None:
        """Put results into a window of an output of the frame's shape. No-data comes back as it was."""
        assign(out[window], values)
        if (valid := self._holds_data(window)) is not None:
            namespace(out).copyto(out[window], converted(self.pixels[window], out.dtype), where=~valid)


def kernel_dtype(dtype: np.dtype) -> np.dtype:
    """The type in which kernels take and give pixels of this one."""
    dtype = dtype.newbyteorder("=")
    if dtype in KERNEL_DTYPES:
        return dtype
    return np.dtype({1: np.uint8, 2: np.float32}.get(dtype.itemsize, np.float64))


def converted(pixels: Array, dtype: np.dtype) -> Array:
    """Pixels in another type, rounded and clipped to what it holds. An integer type takes NaN as 0."""
    if np.can_cast(pixels.dtype, dtype):
        return pixels.astype(dtype, copy=False)
    xp = namespace(pixels)
    if dtype.kind == "f":
        with np.errstate(over="ignore"):  # a fill value that is too large stays no-data, as infinity
            return pixels.astype(dtype)
    return xp.rint(xp.nan_to_num(pixels.astype(np.float64))).clip(*limits(dtype)).astype(dtype)
