"""Running a stage over pixels: cut them into tiles, take each slice of a tile through, and put it back."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array, namespace
from .bounds import RANGE_CELL, confine
from .cuda.overlap import downloaded
from .frame import Fetched, Frame, converted, kernel_dtype
from .nodata import FILL_FOOTPRINT
from .stage import Block, Footprint, Place, Reach, Stage
from .tiling import WHOLE, Tile, Window, shrinking, split_item, tile_pixels
from .units import Units

Progress = Callable[[float], object]

ALL: Window = (slice(None),) * 4

_CONFINE_FOOTPRINT = Footprint(Reach(RANGE_CELL, RANGE_CELL), sample_bytes=0)


class Task(NamedTuple):
    """What to do to one item of a batch, or to several images at once."""

    stage: Stage
    mixing: np.ndarray | None = None
    """One matrix, or one for each image, that takes the channels to those that the stage works in."""
    noise: Callable[[Units], Any] = lambda units: None
    """Gives `Block.noise`, for samples in these units."""
    confined: bool = False
    """Whether each result is kept within the range of the pixels nearby: see `confine`."""
    finish: Callable[[Frame, Fetched, Array], Array] | None = None
    """From a slice, its pixels on the backend and the stage's data to the result, in place of `restore`."""

    def footprint(self, has_gaps: bool) -> Footprint:
        return around_stage(self.stage.footprint, self.confined, has_gaps)


def around_stage(footprint: Footprint, confined: bool, has_gaps: bool) -> Footprint:
    """A stage's footprint, with that of what the executor does before and after it."""
    footprint = footprint.beside(_CONFINE_FOOTPRINT) if confined else footprint
    return FILL_FOOTPRINT.then(footprint) if has_gaps else footprint


def execute(
    task: Task | None,
    item: Frame,
    out: Array,
    progress: Progress = lambda done: None,
    place: Place | None = None,
    wanted: Window = ALL,
) -> None:
    """Fill ``out`` with the ``wanted`` part of the result for (volumes, slices, height, width, channels).

    ``place`` says where the item lies, if it is part of a larger one. No task copies the pixels.
    """
    if out.dtype.kind != "f" and item.pixels.dtype.kind == "f" and item.mask is None:
        _refuse_no_data(item, out.dtype)
    if task is None:
        out[...] = converted(item.pixels[wanted], out.dtype)
        return
    shape, footprint = item.pixels.shape[:4], task.footprint(item.units.has_gaps)
    origin, _, whole = place or Place((0,) * 4, shape, shape)
    corner = [part.start or 0 for part in wanted]

    def results(tile: Tile, overlapped: bool) -> Iterator[tuple[tuple[Frame, Array], Array]]:
        """For each wanted slice of a tile: its pixels and their place in the output, and its result."""
        part = item.crop(tile.outer)
        start = tuple(first + span.start for first, span in zip(origin, tile.outer, strict=True))
        slices = (part.crop((slice(None), index), item.units) for index in range(part.pixels.shape[1]))
        target = out[tuple(slice(s.start - c, s.stop - c) for s, c in zip(tile.inner, corner, strict=True))]
        flowing = flow(task, slices, Place(start, part.pixels.shape[:4], whole), out.dtype, overlapped)
        volumes, kept, *window = tile.crop
        for index, (frame, values) in zip(range(-kept.start, kept.stop - kept.start), flowing, strict=False):
            if index >= 0:
                yield (frame.crop((volumes, *window), item.units), target[:, index]), values[volumes, *window]

    def run_tiles(pixels: int) -> None:
        tiles = split_item(shape, pixels, footprint, wanted)
        steps = len(tiles) * out.shape[1]
        overlapped = steps > 1 and item.is_away
        finished = itertools.chain.from_iterable(results(tile, overlapped) for tile in tiles)
        arrived = downloaded(item.backend.xp, finished) if overlapped else finished
        for done, _ in enumerate(itertools.starmap(_write, arrived), 1):
            progress(done / steps)

    # Images that have units of their own come in numbers that fit, and are not parted.
    if np.ndim(item.units.scale):
        footprint = footprint._replace(volumes=Reach(align=shape[0]))
    pixels = tile_pixels(item.backend, footprint, item.channels)
    shrinking(run_tiles, pixels, shape[0] * math.prod(item.shape))


def _refuse_no_data(item: Frame, dtype: np.dtype) -> None:
    if item.units.has_gaps and not all(namespace(each).isfinite(each).all() for each in item.pixels):
        raise ValueError(f"{dtype} cannot hold the image's no-data, which is NaN or infinite; ask for floats")


def _write(destination: tuple[Frame, Array], values: Array) -> None:
    frame, target = destination
    frame.write(target, WHOLE, values)


def flow(
    task: Task, slices: Iterable[Frame], place: Place, dtype: np.dtype, overlapped: bool
) -> Iterator[tuple[Frame, Array]]:
    """Take the slices of one tile through a task. Each is (images, height, width, channels), in one scale.

    It gives each slice with its result on the backend. Only the slices that the stage is working on are held.
    """
    held: deque[tuple[Frame, Fetched]] = deque()
    noise = None

    def block(numbered: tuple[int, Frame]) -> Block:
        nonlocal noise
        index, frame = numbered
        noise = noise or task.noise(frame.units)
        held.append((frame, fetched := frame.fetch(overlapped=overlapped)))
        origin = place.origin[0], index, *place.origin[2:]
        return Block(*frame.planes(fetched, task.mixing), place._replace(origin=origin), noise)

    def finished(data: Array) -> tuple[Frame, Array]:
        frame, fetched = held.popleft()
        if task.finish is not None:
            return frame, task.finish(frame, fetched, data)
        values = frame.restore(data, task.mixing, dtype)
        if task.confined:
            values = confine(values, converted(fetched.pixels, kernel_dtype(dtype)), fetched.valid)
        return frame, values

    return map(finished, task.stage.apply(map(block, enumerate(slices, place.origin[1]))))


def part_of(progress: Progress, done: int, count: int, total: int) -> Progress:
    """For the next ``count`` of ``total`` equal pieces of work, when so many are ``done``."""
    return lambda share: progress((done + share * count) / total)


def rising(progress: Progress | None) -> Progress:
    """What passes a share on only if it is the highest yet, since tiles may start again."""
    reached = 0.0

    def report(done: float) -> None:
        nonlocal reached
        if progress is not None and done > reached:
            progress(reached := done)

    return report
