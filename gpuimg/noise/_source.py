"""Where an image's noise is measured: the patches that each kind of image needs, and a way to get them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..backend import Array, Frame
from ..kernels.dct import BLOCK
from ._cube import FEWEST_BANDS
from ._mosaic import SMALLEST_MOSAIC, is_mosaic, phase_frames, probe_window
from ._sample import Sample, read_patches, sample_places

RUN = 8
"""A stack is measured on runs of this many consecutive slices."""

_MOST_RUNS = 4
_RUN_PIXELS = 2**17  # in each of a run's slices, over all the runs
_CUBE_SAMPLES, _FEWEST_CUBE_PIXELS = 2**23, 2**14

Place = tuple[int, tuple[Any, Any]]
"""Which image, and which of its rows and columns."""


def run_starts(length: int) -> list[int]:
    count = min(-(-length // RUN), _MOST_RUNS)
    return np.linspace(0, max(length - RUN, 0), count).round().astype(int).tolist()


def measured_slices(length: int) -> list[int]:
    """The slices that a stack's noise is measured on. A stack of those alone gives the same model."""
    return sorted({start + step for start in run_starts(length) for step in range(min(RUN, length))})


def cut(image: Array, window: tuple[Any, Any]) -> Array:
    """Some rows and columns of a NumPy, CuPy or Dask array."""
    rows, columns = window
    if isinstance(image, np.ndarray) and isinstance(rows, np.ndarray):
        return image[np.ix_(rows, columns)]  # without a copy of whole rows
    return image[rows][:, columns]


@dataclass(frozen=True)
class Source:
    """Images of one (height, width, channels), which may not be in memory.

    With a ``length``, they are the slices of stacks of that length, one stack after another.
    """

    count: int
    shape: tuple[int, int, int]
    length: int | None
    fetch: Callable[["Source", str], list[Frame]]
    """Gives the patches at one kind of `places`."""

    @classmethod
    def of(cls, frames: Sequence[Frame], length: int | None = None) -> "Source":
        def fetch(source: Source, kind: str) -> list[Frame]:
            return [_crop(frames[index], window) for index, window in source.places(kind)]

        return cls(len(frames), frames[0].pixels.shape, length, fetch)

    @property
    def run(self) -> int:
        """Patches come in this many equal sets, which show the same places in consecutive slices."""
        return min(self.length or 1, RUN)

    @property
    def kinds(self) -> tuple[str, ...]:
        """The kinds of `places` that may be asked for."""
        if min(self.shape[:2]) < BLOCK:
            return ()
        could_be_mosaic = self.shape[2] == 1 and min(self.shape[:2]) >= SMALLEST_MOSAIC
        return ("plain", "probe", "mosaic") if could_be_mosaic else ("plain",)

    def places(self, kind: str) -> list[Place]:
        height, width, channels = self.shape
        length = self.length or 1
        starts = [first + start for first in range(0, self.count, length) for start in run_starts(length)]
        if kind == "probe":
            return [(starts[len(starts) // 2], probe_window((height, width)))]
        pixels = _RUN_PIXELS if self.run > 1 else None
        if channels >= FEWEST_BANDS:
            pixels = max(_CUBE_SAMPLES // channels // self.run, _FEWEST_CUBE_PIXELS // self.run)
        if kind == "mosaic":
            halved = sample_places(len(starts), (height // 2, width // 2), (pixels or 2**18) // 4)
            found: Any = [(i, tuple(slice(2 * s.start, 2 * s.stop) for s in window)) for i, window in halved]
        else:
            found = sample_places(len(starts), (height, width), pixels)
        return [(starts[index] + step, window) for step in range(self.run) for index, window in found]

    @cached_property
    def is_mosaic(self) -> bool:
        return "probe" in self.kinds and is_mosaic(self.fetch(self, "probe")[0])

    @cached_property
    def sample(self) -> Sample:
        """For a mosaic, each phase of a patch is a patch of its own. Raises `TooSmallError`."""
        if not self.kinds:
            self.places("plain")
        if self.is_mosaic:
            return read_patches(
                [phase for patch in self.fetch(self, "mosaic") for phase in phase_frames(patch)]
            )
        return read_patches(self.fetch(self, "plain"))


def _crop(frame: Frame, window: tuple[Any, Any]) -> Frame:
    return Frame(
        cut(frame.pixels, window), None if frame.mask is None else cut(frame.mask, window), frame.backend
    )
