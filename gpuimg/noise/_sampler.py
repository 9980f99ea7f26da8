"""Where an image's noise is measured: the patches that each kind of image needs, and a way to get them."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..backend import ChannelAxis, Frame, StackAxis, open_batch
from ..backend.complex import as_channels, is_complex
from ..backend.source import Spot, patch
from ..kernels.cells import TILE
from ..kernels.dct import BLOCK
from ._cube import FEWEST_BANDS
from ._mosaic import SMALLEST_MOSAIC, is_mosaic, phase_frames, probe_window
from ._sample import Sample, TooSmallError, read_patches, sample_places
from ._series import Series, find_series, series_places
from ._stack import are_alike

RUN = 8
"""A stack is measured on runs of this many consecutive slices."""

_MOST_RUNS = 4
_RUN_PIXELS = 2**17  # in each of a run's slices, over all the runs
_MAP_PIXELS, _SMALLEST_MAPPED = 2**21, 2 * TILE
_CUBE_SAMPLES, _FEWEST_CUBE_PIXELS = 2**23, 2**14


def run_starts(length: int) -> list[int]:
    count = min(-(-length // RUN), _MOST_RUNS)
    return np.linspace(0, max(length - RUN, 0), count).round().astype(int).tolist()


def measured_slices(length: int) -> list[int]:
    """The slices that a stack's noise is measured on. A stack of those alone gives the same model."""
    return sorted({start + step for start in run_starts(length) for step in range(min(RUN, length))})


@dataclass(frozen=True)
class Sampler:
    """Images of one (height, width, channels), which may not be in memory.

    With a ``length``, they are the slices of stacks of that length, one stack after another.
    """

    count: int
    shape: tuple[int, int, int]
    length: int | None
    look: Callable[[str, Sequence[Spot]], list[Frame]]
    """Gives the patches of one kind, at its `places`."""
    volumes: int = 1
    """So many of the stacks in a row are one series, such as the volumes of a scan in time."""
    declared_mosaic: bool | None = None
    """What a file says. None leaves it to the pixels."""
    is_video: bool = False
    """Whether they are the luma, the chroma or the RGB of a video."""

    @classmethod
    def of(cls, frames: Sequence[Frame], length: int | None = None, volumes: int = 1) -> "Sampler":
        def look(kind: str, spots: Sequence[Spot]) -> list[Frame]:
            return [patch(frames[index], window) for index, window in spots]

        return cls(len(frames), frames[0].pixels.shape, length, look, volumes)

    def patches(self, kind: str) -> list[Frame]:
        return self.look(kind, self.places(kind))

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
        could_have_map = min(self.shape[:2]) >= _SMALLEST_MAPPED
        is_series = self.volumes > 1 and self.shape[2] < FEWEST_BANDS
        return (
            "plain",
            *("probe", "mosaic") * could_be_mosaic,
            *("map",) * could_have_map,
            *("series",) * is_series,
        )

    def places(self, kind: str) -> list[Spot]:
        height, width, channels = self.shape
        length = self.length or 1
        starts = [first + start for first in range(0, self.count, length) for start in run_starts(length)]
        if kind == "series":
            return series_places(self.volumes, length, self.shape)
        if kind == "probe":
            return [(starts[len(starts) // 2], probe_window((height, width)))]
        if kind == "map":
            return self._map_places([start + step for start in starts for step in range(self.run)])
        pixels = _RUN_PIXELS if self.run > 1 else None
        if channels >= FEWEST_BANDS:
            pixels = max(_CUBE_SAMPLES // channels // self.run, _FEWEST_CUBE_PIXELS // self.run)
        if kind == "mosaic":
            halved = sample_places(len(starts), (height // 2, width // 2), (pixels or 2**18) // 4)
            found: Any = [(i, tuple(slice(2 * s.start, 2 * s.stop) for s in window)) for i, window in halved]
        else:
            found = sample_places(len(starts), (height, width), pixels)
        return [(starts[index] + step, window) for step in range(self.run) for index, window in found]

    def _map_places(self, images: list[int]) -> list[Spot]:
        """The whole frame in a few of those images; or if it is large, a lattice of tiles spread over it."""
        height, width, channels = self.shape
        pixels = max(min(_MAP_PIXELS, _CUBE_SAMPLES // channels), _SMALLEST_MAPPED**2)
        count = min(max(pixels // (height * width), 1), len(images), RUN)
        window: tuple[Any, ...] = slice(height // BLOCK * BLOCK), slice(width // BLOCK * BLOCK)
        if (share := math.sqrt(pixels / (height * width))) < 1:
            window = tuple(_lattice(length, max(int(length * share / TILE), 1)) for length in (height, width))
        return [(images[(2 * index + 1) * len(images) // (2 * count)], window) for index in range(count)]

    def remember(self, **seen: Any) -> None:
        """Take `is_mosaic` or `sample` from a look at a whole batch."""
        vars(self).update(seen)

    @cached_property
    def is_mosaic(self) -> bool:
        if "probe" not in self.kinds or self.declared_mosaic is not None:
            return "probe" in self.kinds and bool(self.declared_mosaic)
        return is_mosaic(self.patches("probe")[0])

    @cached_property
    def sample(self) -> Sample:
        """For a mosaic, each phase of a patch is a patch of its own. Raises `TooSmallError`."""
        if not self.kinds:
            self.places("plain")
        if self.is_mosaic:
            return read_patches([phase for patch in self.patches("mosaic") for phase in phase_frames(patch)])
        return read_patches(self.patches("plain"))

    @cached_property
    def series_sample(self) -> Sample | None:
        """The same places in every volume. None for a single one, and for a series of cubes or mosaics."""
        return read_patches(self.patches("series")) if "series" in self.kinds and not self.is_mosaic else None

    @cached_property
    def series(self) -> Series | None:
        """None for a single volume."""
        if self.series_sample is None:
            return Series((), is_smooth_in_depth=True) if self.volumes > 1 else None
        return find_series(self.series_sample, self.volumes, self.length or 1)


def _lattice(length: int, count: int) -> np.ndarray:
    """The indices of a tile in the middle of each of so many equal parts."""
    starts = ((np.arange(count) + 0.5) * length / count - TILE / 2).astype(int)
    return (starts[:, None] + np.arange(TILE)).ravel()


@contextmanager
def open_frames(
    image: Any, stack_axis: StackAxis, channel_axis: ChannelAxis
) -> Iterator[tuple[list[Frame], Sampler]]:
    """All the frames of a caller's image, and their source. A complex one has two channels for each."""
    if is_complex(image):
        image, (channel_axis, stack_axis) = as_channels(image, stack_axis, channel_axis)
    with open_batch(image, channel_axis, stack_axis) as batch:
        frames, (volumes, length) = list(batch), batch.arranged().pixels.shape[-5:-3]
        yield frames, Sampler.of(frames, length if batch.layout.stack_axes else None, volumes)


def show_the_same(pages: np.ndarray) -> bool:
    """Whether most of the `measured_slices` of a stack measurably show what the next one does."""
    with open_frames(pages, 0, -1 if pages.ndim == 4 else None) as (_, sampler):
        try:
            return sampler.run > 1 and are_alike(sampler.sample, sampler.run)
        except TooSmallError:
            return False
