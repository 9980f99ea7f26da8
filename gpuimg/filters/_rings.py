"""Passing a stack through rings, which hold the few slices that a stage needs at one time."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from ..backend import Array, namespace
from ..kernels.factors import over_blocks
from ..kernels.motion import follow_motion
from ..kernels.pyramid import halve
from ..kernels.rings import Windows, average_blocks

MOTION_LEVELS = 3
_WIDEST_SEARCH = 4  # the radius at the coarsest level, so 16 pixels from one slice to the next
_SLAB_SAMPLES, _LONGEST_SLAB = 2**19, 8  # small slices go several at a time, to spare calls and launches
_CACHE_LINE = 16  # floats
_MOST_SAMPLES = 2**31  # in a ring, since its blocks are named by int32


class Slab(NamedTuple):
    """Consecutive slices, as (slices, n, ...) arrays. Views of a ring last until the next slab is taken."""

    noisy: Array
    factor: Array | None
    """For each 4x4 cell."""
    estimate: Array = None


def slabs(slices: Iterator[tuple[Array, Array | None]]) -> Iterator[Slab]:
    """All but the last have the same length."""
    for first in slices:
        size = min(max(_SLAB_SAMPLES // first[0].size, 1), _LONGEST_SLAB)
        noisy, factors = zip(first, *islice(slices, size - 1), strict=True)
        yield Slab(_stacked(noisy), None if factors[0] is None else _stacked(factors))


def _stacked(slices: tuple[Any, ...]) -> Array:
    return namespace(slices[0]).stack(slices) if len(slices) > 1 else slices[0][None]


def as_planes(slices: Array) -> Array:
    return slices.reshape(-1, *slices.shape[2:])


def halved(slices: Array, times: int = 1) -> Array:
    planes = as_planes(slices)
    for _ in range(times):
        planes = halve(planes)
    return planes.reshape(*slices.shape[:2], *planes.shape[1:])


class Ring:
    """Slices in the layout of `kernels.rings`. The first slab decides their shape."""

    array: Array = None
    shape: tuple[int, int]

    def __init__(self, slots: int, is_padded: bool = True) -> None:
        self._slots, self._is_padded = slots, is_padded

    def slots(self, slices: range) -> slice:
        """Of slices from one slab, which never wrap."""
        first = slices.start % self._slots
        return slice(first, first + len(slices))

    def __getitem__(self, slices: range) -> Array:
        return self.array[self.slots(slices), :, : self.shape[0], : self.shape[1]]

    def __setitem__(self, slices: range, values: Array) -> None:
        if self.array is None:
            _, count, height, width = values.shape
            self.shape = height, width
            if self._is_padded:  # odd strides keep a track's rows in different sets of a cache
                height, width = height | 1, (-(-width // _CACHE_LINE) | 1) * _CACHE_LINE
            if self._slots * count * height * width >= _MOST_SAMPLES:
                raise MemoryError(f"slices of {self.shape[0]}x{self.shape[1]} must be filtered in tiles")
            self.array = namespace(values).empty((self._slots, count, height, width), np.float32)
        self[slices][...] = values


class Level:
    """The noisy slices at one level of the pyramid, and the sums of the blocks that are estimated in them."""

    def __init__(self, slots: int) -> None:
        self.noisy, self._factor = Ring(slots), Ring(slots, is_padded=False)

    def put(self, slices: range, noisy: Array, factor: Array | None) -> None:
        self.noisy[slices] = noisy
        if factor is not None:
            self._factor[slices] = over_blocks(as_planes(factor)).reshape(factor.shape)

    @cached_property
    def factors(self) -> Array:
        ring, noisy = self._factor.array, self.noisy.array
        return (
            namespace(noisy).asarray(np.ones((1, noisy.shape[1], 1, 1), np.float32)) if ring is None else ring
        )

    @cached_property
    def totals(self) -> Array:
        return namespace(self.noisy.array).zeros((2, *self.noisy.array.shape), np.float32)

    def take(self, slices: range, tapers: np.ndarray, guide: Ring, keep: float = 0) -> Array:
        """The estimates of some slices, as `average_blocks` gives them. Their sums start again from zero."""
        slots = self.noisy.slots(slices)
        sums, weights, pilot = (as_planes(each[slots]) for each in (*self.totals, guide.array))
        planes = average_blocks(sums, weights, tapers, pilot, keep, self.noisy.shape)
        sums.fill(0)
        weights.fill(0)
        return planes.reshape(len(slices), -1, *self.noisy.shape)


class Motion:
    """The coarser levels of a ring's first plane, through which its motion is followed."""

    def __init__(self, slots: int) -> None:
        self._rings = [Ring(slots) for _ in range(MOTION_LEVELS - 1)]

    def put(self, slices: range, values: Array) -> None:
        for ring in self._rings:
            ring[slices] = values = halved(values[:, :1])

    def fields(self, finest: Ring, windows: Windows) -> list[Array]:
        """The vectors at each level, finest first."""
        fields: list[Array] = []
        for ring in reversed([finest, *self._rings]):
            coarse, radius = (fields[0], 1) if fields else (None, _WIDEST_SEARCH)
            fields.insert(0, follow_motion(ring.array, windows._replace(shape=ring.shape), coarse, radius))
        return fields


class Step(NamedTuple):
    """What a stage does next, in this order."""

    arriving: Iterator[tuple[range, Slab]]
    """To put in its rings."""
    windows: Windows
    leaving: Iterator[tuple[range, Array | None]]
    """The slabs that no later window touches, with their factors."""


class Schedule:
    """How windows of ``size`` slices move through a stack. A patch starts in one, and spans ``depth``."""

    def __init__(self, stream: Iterator[Slab], length: int, size: int, depth: int = 1) -> None:
        first, places = next(stream), length - depth + 1
        self._stream, self._length, self._depth = chain(iter([first]), stream), length, depth
        self._slab = len(first.noisy)
        self._factors: dict[range, Array | None] = {}
        self._windows = Windows(range(places), min(size, places), places, first.noisy.shape[2:])
        self.slots = max(read - done for _, _, read, done, _ in self._progress())

    def __iter__(self) -> Iterator[Step]:
        for references, had, read, done, free in self._progress():
            windows = self._windows._replace(references=references)
            yield Step(self._arriving(had, min(read, self._length)), windows, self._leaving(done, free))

    def _progress(self) -> Iterator[tuple[range, int, int, int, int]]:
        """For each slab of references: how many slices are read before and after it, and how many done."""
        windows, had, done = self._windows, 0, 0
        for references in self._slabs(0, windows.length):
            read = windows.start(references[-1]) + windows.size + self._depth - 1
            read += -read % self._slab
            free = windows.start(references.stop) // self._slab * self._slab
            yield references, had, read, done, self._length if references.stop == windows.length else free
            had, done = read, free

    def _arriving(self, start: int, stop: int) -> Iterator[tuple[range, Slab]]:
        for slices, slab in zip(self._slabs(start, stop), self._stream, strict=False):
            self._factors[slices] = slab.factor
            yield slices, slab

    def _leaving(self, start: int, stop: int) -> Iterator[tuple[range, Array | None]]:
        return ((slices, self._factors.pop(slices)) for slices in self._slabs(start, stop))

    def _slabs(self, start: int, stop: int) -> Iterator[range]:
        return (range(first, min(first + self._slab, stop)) for first in range(start, stop, self._slab))
