"""Stored numbers that stand for ``slope * stored + intercept``, as in FITS and NIfTI."""

import math
import os
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from ._pages import Pages

_EXACT_STEPS = 2**21  # float32 resolves this many steps with room to round back to the same integer


@dataclass(frozen=True)
class Scaling:
    stored: np.dtype
    slope: float = 1
    intercept: float = 0
    blank: int | None = None
    """The stored integer that marks a missing sample."""

    @property
    def _is_identity(self) -> bool:
        return (self.slope, self.intercept) == (1, 0)

    @property
    def _changes_sign(self) -> bool:
        """Whether this is only FITS's way to store unsigned integers, or signed bytes."""
        half = 2 ** (8 * self.stored.itemsize - 1)
        return self.slope == 1 and self.intercept == {"i": half, "u": -half}.get(self.stored.kind)

    @property
    def dtype(self) -> np.dtype:
        """Of the values."""
        if self._changes_sign:
            return np.dtype(f"{'u' if self.stored.kind == 'i' else 'i'}{self.stored.itemsize}")
        if self._is_identity or self.stored.kind in "fc":
            return self.stored.newbyteorder("=")
        steps = 2 ** (8 * self.stored.itemsize) + abs(self.intercept / self.slope)
        return np.dtype(np.float32 if steps < _EXACT_STEPS else np.float64)

    @property
    def nodata(self) -> int | None:
        """The value of `blank`, unless that is NaN."""
        return None if self.blank is None or self.dtype.kind == "f" else self.blank + int(self.intercept)

    def values(self, stored: np.ndarray) -> np.ndarray:
        if self._is_identity:
            return stored.astype(self.dtype, copy=False)
        if self._changes_sign:
            return _flip_top_bit(stored).astype(self.dtype)
        values = (stored * np.float64(self.slope) + self.intercept).astype(self.dtype)
        if self.blank is not None:
            values[stored == self.blank] = np.nan
        return values

    def store(self, values: np.ndarray) -> np.ndarray:
        """The nearest stored numbers. A valid value never becomes `blank`."""
        if self._is_identity:
            return values.astype(self.stored, order="C")
        if self._changes_sign:
            return _flip_top_bit(values).astype(self.stored, order="C")
        exact = (values - np.float64(self.intercept)) / self.slope
        if self.stored.kind in "fc":
            return exact.astype(self.stored, order="C")
        limits = np.iinfo(self.stored)
        stored = np.nan_to_num(exact).round().clip(limits.min, np.nextafter(limits.max + 1.0, 0))
        stored = stored.astype(self.stored, order="C")
        if self.blank is not None:
            stored[stored == self.blank] = self.blank + (1 if self.blank < limits.max else -1)
            stored[np.isnan(values)] = self.blank
        return stored


def _flip_top_bit(integers: np.ndarray) -> np.ndarray:
    """Adds half the range, modulo the range."""
    return integers.astype(f"u{integers.itemsize}") ^ (1 << (8 * integers.itemsize - 1))


def raw_pages(stream: BinaryIO, offset: int, shape: tuple[int, ...], depth: int, dtype: np.dtype) -> Pages:
    """An array that lies in the file in C order, with `depth` leading axes."""
    size = math.prod(shape[depth:]) * dtype.itemsize
    if (absent := offset + math.prod(shape) * dtype.itemsize - stream.seek(0, os.SEEK_END)) > 0:
        raise EOFError(f"the last {absent} bytes are missing")

    def read(number: int) -> np.ndarray:
        stream.seek(offset + number * size)
        return np.frombuffer(bytearray(stream.read(size)), dtype).reshape(shape[depth:])

    return Pages(shape[:depth], shape[depth:], dtype, read)
