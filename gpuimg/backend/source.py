"""Sources of pixels, and the one for arrays. `stream.py` and `lazy.py` have those for files and for Dask.

Each source shows a planner the patches that it asks for, and then gives its pixels to the executor.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from .arrays import Array
from .batch import Batch, open_batch
from .batch_units import survey_each_later
from .executor import ALL, Progress, Task, execute, part_of, rising
from .frame import Frame
from .layout import ITEM_AXES, Layout
from .stage import Footprint, Place, Stage
from .tiling import Window, tile_pixels
from .units import survey_later

Spot = tuple[int, tuple[Any, Any]]
"""Where a patch lies: which image of an item, counted through its volumes, and which rows and columns."""

# Small images are filtered together up to this many samples: what a CPU's cache holds, or a device's tile.
_BATCH_SAMPLES = {"cpu": 2**19, "numpy": 2**19, "cuda": 2**26}


class Item(NamedTuple):
    """One image, stack or series of a batch, as a planner sees it."""

    position: tuple[int, ...]
    """Along the batch axes."""
    look: Callable[[str, Sequence[Spot]], list[Frame]]
    """Gives the patches at some spots, which are one entry of `Planner.spots`."""


class Planner(Protocol):
    """Decides what to do to items of one shape."""

    def spots(self) -> dict[str, list[Spot]]:
        """All that `tasks` may look at, for a source that must know it beforehand."""

    def footprint(self) -> Footprint:
        """No task's is larger."""

    def tasks(self, items: Sequence[Item]) -> list[tuple[int, Task | None]]:
        """Each task, with how many of the items in a row it is for. Only images may share one."""


class SameForAll(NamedTuple):
    """The planner for a stage that needs to know nothing about an item."""

    stage: Stage

    def spots(self) -> dict[str, list[Spot]]:
        return {}

    def footprint(self) -> Footprint:
        return Task(self.stage).footprint(has_gaps=True)

    def tasks(self, items: Sequence[Item]) -> list[tuple[int, Task | None]]:
        return [(len(items), Task(self.stage))]


class Source(Protocol):
    @property
    def shape(self) -> tuple[int, ...]:
        """(*batch, volumes, slices, height, width, channels)."""

    @property
    def dtype(self) -> np.dtype: ...

    @property
    def layout(self) -> Layout:
        """Of the caller's data."""

    def each_image(self, change: Callable[[Array], Array]) -> Self:
        """With (..., height, width, channels) images put through a function that keeps shape and type."""

    def through(self, planner: Planner, dtype: np.dtype) -> Any:
        """The result, in the form that the pixels came in."""


@dataclass(frozen=True)
class ArraySource:
    """Pixels in memory, on a device, or mapped from a file."""

    batch: Batch
    frame: Frame
    """Arranged."""
    progress: Progress | None = None
    wanted: Window = ALL
    """The part of each item to give. It is planned for as a whole all the same."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.frame.pixels.shape

    @property
    def dtype(self) -> np.dtype:
        return self.frame.pixels.dtype

    @property
    def layout(self) -> Layout:
        return self.batch.layout

    def each_image(self, change: Callable[[Array], Array]) -> Self:
        pixels, mask = self.frame.pixels, self.frame.mask
        changed = change(pixels) if mask is None else change(np.ma.MaskedArray(pixels, mask)).data
        return replace(self, frame=replace(self.frame, pixels=changed))

    def through(self, planner: Planner, dtype: np.dtype) -> Array:
        part = self.batch.part(self.wanted)
        result = part.empty(dtype)
        run_batch(planner, self.frame, part.layout.arrange(result), self.progress, self.wanted)
        return part.masked_like(result)


def run_batch(
    planner: Planner,
    arranged: Frame,
    out: Array,
    progress: Progress | None = None,
    wanted: Window = ALL,
    offset: Sequence[int] | None = None,
) -> None:
    """Plan and execute each item of an arranged array, whose first one has the position ``offset``.

    Each gets units of its own, unless the batch has been given some.
    """
    shape, report, done = arranged.pixels.shape, rising(progress), 0
    positions, is_images = list(np.ndindex(shape[:-ITEM_AXES])), shape[-ITEM_AXES:-3] == (1, 1)
    row = shape[-ITEM_AXES - 1] if len(shape) > ITEM_AXES else 1
    samples = _BATCH_SAMPLES[arranged.backend.name]
    if len(positions) > 1:  # the most that any quality needs for each sample is twice the usual
        samples = min(samples, tile_pixels(arranged.backend, Footprint(sample_bytes=64), 1))
    most = max(samples // math.prod(shape[-3:]), 1) if is_images else 1
    while done < len(positions):
        some = positions[done : done + min(most, row - done % row)]
        start, surveyed = done, None
        if is_images:
            row_of = (*some[0][:-1], slice(some[0][-1], some[-1][-1] + 1)) if some[0] else (None,)
            images = arranged.crop((*row_of, 0, 0))
            if arranged.given_units is None:  # the planner's waits for a device will bring it
                surveyed = cache(survey_each_later(images.pixels, images.mask))
        elif arranged.given_units is None:
            stack = arranged.crop(some[0])
            of_stack = survey_later(stack.pixels, stack.mask)
        lookers = _shared_lookers(images) if len(some) > 1 else [_looker(arranged.crop(some[0]))]
        items = [
            Item(tuple(np.add(at, offset or 0).tolist()), look)
            for at, look in zip(some, lookers, strict=True)
        ]
        for count, task in planner.tasks(items):
            at = positions[done]
            index = at if count == 1 else (*at[:-1], slice(at[-1], at[-1] + count), 0)
            item, target = arranged.crop(index, arranged.given_units), out[index]
            if surveyed is not None:
                item = item.crop(..., surveyed().of_images(done - start, count))
            elif arranged.given_units is None:
                item = item.crop(..., of_stack())
            execute(task, item, target, own := part_of(report, done, count, len(positions)), wanted=wanted)
            own(1)
            done += count


def _looker(item: Frame) -> Callable[[str, Sequence[Spot]], list[Frame]]:
    length = item.pixels.shape[1]
    return lambda name, spots: [patch(item.crop(divmod(number, length)), window) for number, window in spots]


def _shared_lookers(images: Frame) -> list[Callable[[str, Sequence[Spot]], list[Frame]]]:
    """For each of (images, height, width, channels). Scattered rows and columns are gathered only once."""
    gathered: dict[tuple[str, int], Frame] = {}

    def look(index: int, name: str, spots: Sequence[Spot]) -> list[Frame]:
        def at(order: int, rows: Any, columns: Any) -> Frame:
            if isinstance(rows, slice) and isinstance(columns, slice):
                return images.crop((index, rows, columns))
            if (name, order) not in gathered:
                gathered[name, order] = images.crop((slice(None), rows)).crop(
                    (slice(None), slice(None), columns)
                )
            return gathered[name, order].crop(index)

        return [at(order, *window) for order, (_, window) in enumerate(spots)]

    return [partial(look, index) for index in range(len(images.pixels))]


def patch(image: Frame, window: tuple[Any, Any]) -> Frame:
    mask = None if image.mask is None else cut(image.mask, window)
    return Frame(cut(image.pixels, window), mask, image.backend)


def cut(image: Array, window: tuple[Any, Any]) -> Array:
    """Some rows and columns of a NumPy, CuPy or Dask array."""
    rows, columns = window
    if isinstance(image, np.ndarray) and isinstance(rows, np.ndarray):
        return image[np.ix_(rows, columns)]  # without a copy of whole rows
    return image[rows][:, columns]


def task_from_patches(
    planner: Planner, position: tuple[int, ...], patches: dict[str, list[Array]]
) -> Task | None:
    """For an item whose patches at `Planner.spots` have been read."""
    with ExitStack() as opened:

        def look(name: str, spots: Sequence[Spot]) -> list[Frame]:
            found = patches[name]
            if any(map(np.ma.isMaskedArray, found)):  # a file or a chunk has a mask only where it needs one
                found = [np.ma.MaskedArray(patch, np.ma.getmaskarray(patch)) for patch in found]
            return [opened.enter_context(open_frame(patch)) for patch in found]

        return planner.tasks([Item(position, look)])[0][1]


def run_part(task: Task | None, pixels: Array, place: Place, wanted: Window, dtype: np.dtype) -> Array:
    """The ``wanted`` part of the result for an arranged array that lies at ``place`` in its item."""
    with open_batch(pixels, -1, (0, 1)) as batch:
        part = batch.part(wanted)
        result = part.empty(dtype)
        execute(task, batch.arranged().without_wild(), result, place=place, wanted=wanted)
        return part.masked_like(result)


@contextmanager
def open_frame(pixels: Array) -> Iterator[Frame]:
    """An array whose channels are last, perhaps a masked one, as one frame."""
    with open_batch(pixels, -1) as batch:
        yield Frame(batch.array, batch.mask, batch.backend)
