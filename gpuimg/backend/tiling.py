"""Cutting work into overlapping tiles that fit in memory."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from .arrays import on_device
from .memory import free_bytes
from .selection import Backend
from .stage import Footprint, Reach

Window = tuple[slice, ...]
WHOLE: Window = (slice(None), slice(None))

# Samples in a tile, for a stage that holds eight float32 copies: 250 MB on the host, 2 GB on a device.
TILE_SAMPLES = {"cpu": 2**23, "numpy": 2**22, "cuda": 2**26}
_STACK_ROOM = 8  # times as much for a stage that holds many slices, or its tiles would be mostly halo
_FREE_SHARE = 0.7  # of the free memory at most: pools fragment, and results are on their way
_SMALLEST_SIDE = 64


class Tile(NamedTuple):
    """``outer`` is read and ``inner`` is written. ``crop`` is where ``inner`` lies within ``outer``."""

    outer: Any
    inner: Any
    crop: Any


def tile_pixels(backend: Backend, footprint: Footprint, channels: int) -> int:
    """How many pixels the blocks of a tile should have, for the memory that is free now."""
    room = TILE_SAMPLES[backend.name] * Footprint().sample_bytes
    room = min(room * (_STACK_ROOM if footprint.slices.halo else 1), int(_FREE_SHARE * free_bytes(backend)))
    return room // footprint.bytes_a_pixel(channels)


def spans(length: int, longest: int, reach: Reach, wanted: slice = slice(None)) -> list[Tile]:
    """Cut the ``wanted`` part of one axis, so that the pieces with their halos are about ``longest``."""
    (first, last, _), halo = wanted.indices(length), reach.overlap
    longest = max(longest, reach.align + 2 * halo)
    is_short = min(last + halo, length) - max(first - halo, 0) <= longest
    count = 1 if is_short else math.ceil((last - first) / (longest - 2 * halo))
    step, pieces = math.ceil((last - first) / count / reach.align) * reach.align, []
    for start in range(first, last, step):
        stop, begin = min(start + step, last), max(start - start % reach.align - halo, 0)
        outer = slice(begin, min(stop + halo, length))
        pieces.append(Tile(outer, slice(start, stop), slice(start - begin, stop - begin)))
    return pieces


def split(shape: Sequence[int], pixels: int, halo: int, align: int, wanted: Window = WHOLE) -> list[Tile]:
    """Tiles of a plane, of about ``pixels`` each with their halo, that start at multiples of ``align``."""
    (height, width), reach = shape, Reach(halo, align)
    side = max(math.isqrt(pixels), _SMALLEST_SIDE + 2 * reach.overlap)
    rows = spans(height, max(side, pixels // width), reach, wanted[0])
    tallest = max(row.outer.stop - row.outer.start for row in rows)
    columns = spans(width, max(side, pixels // tallest), reach, wanted[1])
    return [Tile(*zip(row, column, strict=True)) for row in rows for column in columns]


def split_item(shape: Sequence[int], pixels: int, footprint: Footprint, wanted: Window) -> list[Tile]:
    """The same for (volumes, slices, height, width). A tile runs through the slices, so they are not cut."""
    volumes = spans(shape[0], pixels // math.prod(shape[2:4]), footprint.volumes, wanted[0])
    slices = spans(shape[1], shape[1], footprint.slices, wanted[1])
    deepest = max(each.outer.stop - each.outer.start for each in volumes)
    planes = split(shape[2:4], pixels // deepest, *footprint.plane, wanted[2:])
    return [
        Tile(*((volume, part, *window) for volume, part, window in zip(*axes, strict=True)))
        for axes in itertools.product(volumes, slices, planes)
    ]


def shrinking(work: Callable[[int], None], pixels: int, most: int) -> None:
    """Call ``work(pixels)``. If memory runs out, call it again for tiles of half the size."""
    while True:
        try:
            return work(pixels)
        except MemoryError:  # CuPy's OutOfMemoryError is one
            pixels = min(pixels, most)
            if pixels <= _SMALLEST_SIDE**2:
                raise
            pixels //= 2


def strip_samples(array: object) -> int:
    """How many samples a temporary should have: few enough for a CPU's cache, or enough to fill a device."""
    return 2**26 if on_device(array) else 2**17
