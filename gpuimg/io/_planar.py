"""Video whose frames are coded as planes of luma and chroma, which can be had without going through RGB."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ._pages import Pages

SUPER_WHITE = "the levels above video white"
"""What is lost by way of RGB."""


class Planes(NamedTuple):
    """One frame, in the file's own code values."""

    luma: np.ndarray
    """(height, width, 1)."""
    chroma: np.ndarray
    """(rows, columns, 2)."""


class Coding(NamedTuple):
    steps: tuple[int, int]
    """How many rows and columns of pixels share a sample of chroma."""
    bits: int
    to_rgb: Callable[[Planes], np.ndarray]

    def chroma_window(self, window: tuple[slice, slice]) -> tuple[slice, slice]:
        """The samples of chroma that cover a window of pixels."""
        rows, columns = (
            slice(w.start // n, -(-w.stop // n)) for w, n in zip(window, self.steps, strict=True)
        )
        return rows, columns

    def widened(self, window: tuple[slice, slice]) -> tuple[slice, slice]:
        """A window of pixels, made to start where a sample of chroma does."""
        rows, columns = (slice(w.start // n * n, w.stop) for w, n in zip(window, self.steps, strict=True))
        return rows, columns


@dataclass(frozen=True, kw_only=True)
class PlanarPages(Pages):
    """They read as RGB. A writer of video takes the planes instead."""

    planes: Callable[[int], Planes]
    coding: Coding

    @classmethod
    def of(
        cls, count: int, size: tuple[int, ...], planes: Callable[[int], Planes], coding: Coding
    ) -> PlanarPages:
        dtype = np.dtype(np.uint8 if coding.bits == 8 else np.uint16)

        def read(number: int) -> np.ndarray:
            return coding.to_rgb(planes(number))

        return cls((count,), (*size, 3), dtype, read, planes=planes, coding=coding)

    def through(self, wrapper: Callable[[Callable[[int], Any]], Callable[[int], Any]]) -> PlanarPages:
        return self.of(self.stack_shape[0], self.page_shape[:2], wrapper(self.planes), self.coding)
