"""Cutting an image into overlapping tiles that fit in memory."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from .arrays import on_device

Window = tuple[slice, slice]
WHOLE: Window = (slice(None), slice(None))

# Samples in a tile. A filter holds about eight float32 copies: 250 MB on the host, 2 GB on a device.
TILE_SAMPLES = {"cpu": 2**23, "numpy": 2**22, "cuda": 2**26}
_SMALLEST_SIDE = 64
_MOST_CHANNELS = 32  # more make a tile deeper and no narrower, or it would be nearly all margin


@dataclass(frozen=True)
class Tile:
    """``outer`` is read and ``inner`` is written. ``crop`` is where ``inner`` lies within ``outer``."""

    outer: Window
    inner: Window
    crop: Window


def tile_pixels(backend: str, channels: int) -> int:
    """How many pixels a tile should have."""
    return TILE_SAMPLES[backend] // min(channels, _MOST_CHANNELS)


def split(shape: tuple[int, int], pixels: int, halo: int, align: int) -> list[Tile]:
    """Tiles of about ``pixels`` each, with a margin of ``halo``, starting at multiples of ``align``."""
    height, width = shape
    halo = math.ceil(halo / align) * align
    side = max(math.isqrt(pixels), _SMALLEST_SIDE + 2 * halo)
    rows = _spans(height, max(side, pixels // width), halo, align)
    columns = _spans(width, max(side, pixels // height), halo, align)
    return [Tile(*zip(row, column, strict=True)) for row in rows for column in columns]


def _spans(length: int, longest: int, halo: int, align: int) -> list[tuple[slice, slice, slice]]:
    count = 1 if length <= longest else math.ceil(length / (longest - 2 * halo))
    step = math.ceil(length / count / align) * align
    spans = []
    for start in range(0, length, step):
        stop, first = min(start + step, length), max(start - halo, 0)
        spans.append(
            (slice(first, min(stop + halo, length)), slice(start, stop), slice(start - first, stop - first))
        )
    return spans


def run_tiles(
    work: Callable[[Tile], None],
    shape: tuple[int, int],
    pixels: int,
    halo: int,
    align: int,
    progress: Callable[[float], None],
) -> None:
    """Call ``work`` on every tile. If memory runs out, start again with smaller ones."""
    while True:
        tiles = split(shape, pixels, halo, align)
        try:
            for done, tile in enumerate(tiles, 1):
                work(tile)
                progress(done / len(tiles))
            return
        except MemoryError:  # CuPy's OutOfMemoryError is one
            pixels = min(pixels, shape[0] * shape[1])
            if pixels <= _SMALLEST_SIDE**2:
                raise
            pixels //= 2


def strip_samples(array: object) -> int:
    """How many samples a temporary should have: few enough for a CPU's cache, or enough to fill a device."""
    return 2**26 if on_device(array) else 2**17
