"""The source for stacks that are read slice by slice, as from a file or a video."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import Any, Self

import numpy as np

from .arrays import Array
from .cuda.overlap import downloaded
from .executor import ALL, Task, flow
from .frame import Frame
from .layout import Layout
from .selection import Backend
from .source import Planner, Spot, cut, open_frame, run_part, task_from_patches
from .stage import Footprint, Place
from .tiling import WHOLE, Window, spans, tile_pixels
from .units import Units

_SLAB_BYTES = 2**26  # of results at a time, unless that would be mostly halo
_GLIMPSE = 64  # rows and columns of each slice that is measured give a stream its units


@dataclass(frozen=True)
class StreamSource:
    """One stack or series that is too long to hold. Its result comes slice by slice, in the file's order.

    It is read twice, in rising order: the slices that the planner looks at, and then each slice once.
    """

    read: Callable[[int, int], np.ndarray]
    """Gives one (height, width, channels) slice of one volume, perhaps as a masked array."""
    shape: tuple[int, ...]
    dtype: np.dtype
    layout: Layout
    wanted: Window = ALL

    def each_image(self, change: Callable[[Array], Array]) -> Self:
        return replace(self, read=lambda volume, index: change(self.read(volume, index)))

    def through(self, planner: Planner, dtype: np.dtype) -> Iterator[np.ndarray]:
        patches, glimpses = self.patches(planner.spots())
        task = task_from_patches(planner, (), patches)
        del patches
        footprint = Footprint() if task is None else task.footprint(has_gaps=True)
        with open_frame(glimpses) as frame:
            units = frame.without_wild().units
        fits = math.prod(self.shape[2:4]) <= tile_pixels(frame.backend, footprint, self.shape[4])
        is_uncropped = all(
            len(range(n)[w]) == n for n, w in zip(self.shape[2:4], self.wanted[2:], strict=True)
        )
        if task is not None and fits and self.shape[0] == 1 and is_uncropped:
            yield from self._in_one_go(task, units, dtype, frame.backend)
        else:
            yield from self._in_slabs(task, footprint, dtype)

    def patches(self, spots: dict[str, list[Spot]]) -> tuple[dict[str, list[Array]], Array]:
        """Those at each kind of spot, and a few pixels from all over the slices that they lie in."""
        wishes: dict[int, list[tuple[str, int, Any]]] = defaultdict(list, {0: []})
        for name, each in spots.items():
            for order, (number, window) in enumerate(each):
                wishes[number].append((name, order, window))
        found, glimpses = {name: [None] * len(each) for name, each in spots.items()}, []
        grid = tuple(slice(None, None, -(-side // _GLIMPSE)) for side in self.shape[2:4])
        for number in sorted(wishes):
            image = self.read(*divmod(number, self.shape[1]))
            glimpses.append(image[grid].copy())
            for name, order, window in wishes[number]:
                found[name][order] = cut(image, window).copy()
        return found, stacked(glimpses)

    def _in_one_go(self, task: Task, units: Units, dtype: np.dtype, backend: Backend) -> Iterator[np.ndarray]:
        """A slice is one tile, so the stage's own window is all that is held, and no slice is done twice."""
        (part,) = spans(self.shape[1], self.shape[1], task.stage.footprint.slices, self.wanted[1])

        def slice_at(index: int) -> Frame:
            with open_frame(self.read(0, index)[None]) as frame:
                return frame.crop(..., units.shared_with(frame.without_wild().units))

        indices = range(self.shape[1])[part.outer]
        place = Place((0, indices.start, 0, 0), (1, len(indices), *self.shape[2:4]), self.shape[:4])
        overlapped = backend.xp is not np
        flowing = flow(task, map(slice_at, indices), place, dtype, overlapped)
        results = islice(flowing, part.crop.start, part.crop.stop)
        for frame, values in downloaded(backend.xp, results) if overlapped else results:
            frame.write(result := np.empty(frame.pixels.shape, dtype), WHOLE, values)
            yield result[0]

    def _in_slabs(self, task: Task | None, footprint: Footprint, dtype: np.dtype) -> Iterator[np.ndarray]:
        """Along the outermost axis, with the halo of each slab kept for the next."""
        axis, reach = (0, footprint.volumes) if self.shape[0] > 1 else (1, footprint.slices)
        step_bytes = math.prod(self.shape[axis + 1 :]) * self.dtype.itemsize
        longest = max(_SLAB_BYTES // step_bytes, reach.overlap + 2 * reach.align) + 2 * reach.overlap
        held: dict[tuple[int, ...], np.ndarray] = {}
        for slab in spans(self.shape[axis], longest, reach, self.wanted[axis]):
            ranges = [range(length) for length in self.shape[:2]]
            ranges[axis] = ranges[axis][slab.outer]
            held = {at: held[at] for at in product(*ranges) if at in held}
            held = {at: held[at] if at in held else self.read(*at) for at in product(*ranges)}
            pixels = stacked(list(held.values())).reshape(*map(len, ranges), *self.shape[2:])
            held = dict(zip(held, pixels.reshape(-1, *self.shape[2:]), strict=True))  # views, not copies
            place = Place((ranges[0].start, ranges[1].start, 0, 0), pixels.shape[:4], self.shape[:4])
            wanted = (*self.wanted[:axis], slab.crop, *self.wanted[axis + 1 :])
            result = np.ma.getdata(run_part(task, pixels, place, wanted, dtype))
            yield from (image.copy() for image in result.reshape(-1, *result.shape[2:]))
            del result


def stacked(arrays: Sequence[Array]) -> Array:
    """`np.stack`, which keeps masks."""
    return (np.ma if any(map(np.ma.isMaskedArray, arrays)) else np).stack(arrays)
