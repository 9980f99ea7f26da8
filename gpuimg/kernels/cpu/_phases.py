"""Between a row of pixels and the vectors of its four phases.

From `DEALT` on, the working space holds eleven vectors. Lane i of vector k is pixel x + 4 i + k, so the eight
vectors from the p-th on are the samples of the blocks of phase p.
"""

from typing import Any

import numpy as np

from ...backend.cpu.jit import inline
from ...backend.cpu.simd import LANES, load, prefetch, shuffler, splat, store, zip_high, zip_low
from ..shrink import PHASES
from ._rows import ROW, stage, write_row
from .butterflies import Eight, store_eight

DEALT = ROW

SPAN = PHASES * LANES
"""The pixels that the blocks of four vectors start in."""

_PREFETCH_ROWS = 3
_CACHE_LINE = 16  # floats

_evens, _odds = (shuffler(range(first, 2 * LANES, 2)) for first in (0, 1))
_next_lane = shuffler(range(1, LANES + 1))
_slide1 = shuffler(range(LANES - 1, 2 * LANES - 1))


@inline
def deal(plane: np.ndarray, y: int, x: int, space: np.ndarray) -> None:
    """Fill the eleven vectors. Lanes past the row's end must be given no weight."""
    at = y * plane.shape[1] + x
    for ahead in range(0, SPAN + 1, _CACHE_LINE):
        prefetch(plane, at + _PREFETCH_ROWS * plane.shape[1] + ahead)
    if at + SPAN + 7 <= plane.size:
        _deal(plane, at, space)
    else:
        stage(plane, y, x, SPAN + 7, space)
        _deal(space, 0, space)


@inline
def _deal(pixels: np.ndarray, at: int, space: np.ndarray) -> None:
    a, b = load(pixels, at), load(pixels, at + LANES)
    c, d = load(pixels, at + 2 * LANES), load(pixels, at + 3 * LANES)
    for _ in range(2):
        a, b, c, d = _evens(a, b), _evens(c, d), _odds(a, b), _odds(c, d)
    store_eight(space, DEALT, LANES, (a, b, c, d, a, b, c, d))
    for k in range(7):
        following = pixels.flat[np.uintp(at + SPAN + k)]
        store(space, DEALT + SPAN + k * LANES, _next_lane(load(space, DEALT + k * LANES), following))


@inline
def overlapped(a: Eight, b: Eight, c: Eight, d: Eight, space: np.ndarray, carry: int) -> Any:
    """From the samples of each phase's blocks to their sums at each phase's pixels."""
    return (
        _fold(a[0], a[4] + b[3] + c[2] + d[1], b[7] + c[6] + d[5], space, carry),
        _fold(a[1] + b[0], a[5] + b[4] + c[3] + d[2], c[7] + d[6], space, carry + LANES),
        _fold(a[2] + b[1] + c[0], a[6] + b[5] + c[4] + d[3], d[7], space, carry + 2 * LANES),
        _fold(a[3] + b[2] + c[1] + d[0], a[7] + b[6] + c[5] + d[4], splat(0), space, carry + 3 * LANES),
    )


@inline
def _fold(own: Any, following: Any, last: Any, space: np.ndarray, carry: int) -> Any:
    """Add what belongs one and two lanes up. What leaves the last lane is carried to the next column."""
    following += _slide1(0, last)
    total = own + _slide1(0, following) + load(space, carry)
    store(space, carry, _slide1(following, _slide1(last, 0)))
    return total


@inline
def write_phases(out: np.ndarray, y: int, x: int, space: np.ndarray, phases: Any) -> None:
    """Store the pixels of four vectors in their order along the row."""
    a, b, c, d = phases
    a, b, c, d = zip_low(a, c), zip_high(a, c), zip_low(b, d), zip_high(b, d)
    write_row(out, y, x, space, zip_low(a, c))
    write_row(out, y, x + LANES, space, zip_high(a, c))
    write_row(out, y, x + 2 * LANES, space, zip_low(b, d))
    write_row(out, y, x + 3 * LANES, space, zip_high(b, d))
