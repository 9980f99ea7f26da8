"""Block matching on vectors, one lane for each of several reference blocks side by side.

A column of the plane is dealt into phases, which makes the same sample of neighbouring cells contiguous.
A block's distance is the sum of four cells' distances. Two rows of blocks share a vector, in alternate lanes.
"""

from typing import Any

import numpy as np

from ...backend.cpu.jit import inline, jit, scratch, source
from ...backend.cpu.simd import LANES, load, shuffler, splat, store, tagged, where_greater
from ...backend.threads import run_strips
from ..matching import GROUP, LEAST_DISTANCE, OFFSETS, RANK_MASK, REACH, STEP, reference_grid
from .butterflies import Eight, load_eight, store_eight

_STRIP_ROWS = 16  # of reference blocks: their pixels stay in the L1 cache
_CELLS = LANES + 2 * REACH // STEP  # in a row of the dealt column
_PITCH = STEP * _CELLS
_BATCH = 8  # candidates that join the list of the best together

# For each offset, where the four columns of a cell that is shifted by it begin in the dealt column.
_Y, _X = OFFSETS[:, :1] + REACH, OFFSETS[:, 1:] + REACH + np.arange(STEP)
_PLACES = _Y * _PITCH + _X % STEP * _CELLS + _X // STEP

_next_lane = shuffler(range(1, LANES + 1))


def match_blocks(plane: np.ndarray) -> np.ndarray:
    rows, columns = reference_grid(plane.shape)
    corners = np.empty((rows, columns, GROUP), np.int32)
    plane = source(plane)

    def work(top: int, bottom: int) -> None:
        dealt = scratch((STEP * (_STRIP_ROWS + 1) + 2 * REACH) * _PITCH)
        sizes = _STRIP_ROWS // 2 * GROUP, _BATCH, _BATCH, 2 * _BATCH
        _match_strip(
            plane, _PLACES, dealt, *(scratch(size * LANES) for size in sizes), top, corners[top:bottom]
        )

    run_strips(work, rows, _STRIP_ROWS)
    return corners


@jit
def _match_strip(
    plane: np.ndarray,
    places: np.ndarray,
    dealt: np.ndarray,
    best: np.ndarray,
    fresh: np.ndarray,
    above: np.ndarray,
    parity: np.ndarray,
    top: int,
    out: np.ndarray,
) -> None:
    (rows, columns, _), width, keys = out.shape, plane.shape[1], best.view(np.int32)
    shifts = OFFSETS[:, 0] * width + OFFSETS[:, 1]
    parity[1::2] = 1
    for cell in range(0, 2 * columns, LANES - 1):  # the last lane has only the left half of its block
        _deal(plane[STEP * top : STEP * (top + rows + 1) + 2 * REACH], STEP * cell, dealt)
        best[:] = np.inf
        for first in range(0, len(places), _BATCH):
            for row in range(rows + 1):
                _add_row(dealt, row, places, first, load(parity, cell % 2), above, fresh)
                if row and (row % 2 == 0 or row == rows):
                    _insert(best, (row - 1) // 2 * GROUP * LANES, fresh, 0)
        for row in range(rows):
            for lane in range((row + cell) % 2, min(LANES - 1, 2 * columns - cell), 2):
                reference = (STEP * (top + row) + REACH) * width + STEP * (cell + lane) + REACH
                group = out[row, (cell + lane) // 2]
                for k in range(GROUP):
                    rank = keys[np.uintp((row // 2 * GROUP + k) * LANES + lane)] & RANK_MASK
                    group[k] = reference + shifts[np.uintp(rank)]


@inline
def _deal(strip: np.ndarray, left: int, dealt: np.ndarray) -> None:
    for y in range(len(strip)):
        for x in range(min(_PITCH, strip.shape[1] - left)):
            dealt[np.uintp(y * _PITCH + x % STEP * _CELLS + x // STEP)] = strip[y, np.uintp(left + x)]


@inline
def _add_row(
    dealt: np.ndarray,
    row: int,
    places: np.ndarray,
    first: int,
    odd: Any,
    above: np.ndarray,
    fresh: np.ndarray,
) -> None:
    """Measure a row of cells at a batch of offsets, which completes the keys of the blocks above it."""
    line = STEP * row * _PITCH
    a, b = _column(dealt, line + places[0, 0]), _column(dealt, line + places[0, 1])
    c, d = _column(dealt, line + places[0, 2]), _column(dealt, line + places[0, 3])
    for k in range(_BATCH):
        place = places[np.uintp(first + k)]
        left = _squares(a, dealt, line + place[0]) + _squares(b, dealt, line + place[1])
        cell = left + (_squares(c, dealt, line + place[2]) + _squares(d, dealt, line + place[3]))
        below = cell + _next_lane(cell, cell)
        key = tagged(load(above, k * LANES) + below, first + k, RANK_MASK)
        store(above, k * LANES, below)
        store(fresh, k * LANES, key if row % 2 else where_greater(odd, 0, key, load(fresh, k * LANES)))


@inline
def _column(dealt: np.ndarray, at: int) -> Any:
    return load_eight(dealt, at, _PITCH)[:STEP]


@inline
def _squares(own: Any, dealt: np.ndarray, at: int) -> Any:
    other, squares = _column(dealt, at), splat(LEAST_DISTANCE / STEP)
    for i in range(STEP):
        difference = own[i] - other[i]
        squares += difference * difference
    return squares


@inline
def _insert(best: np.ndarray, first: int, fresh: np.ndarray, at: int) -> None:
    """Put eight keys into a sorted list of 32 by Batcher's bitonic merge. The largest fall out."""
    quarter = _BATCH * LANES
    store_eight(fresh, at, LANES, _sorted(load_eight(fresh, at, LANES)))
    for k in range(_BATCH):
        place = first + k * LANES
        last, _ = _ordered(load(best, place + 3 * quarter), load(fresh, at + (_BATCH - 1 - k) * LANES))
        a, c = _ordered(load(best, place), load(best, place + 2 * quarter))
        b, d = _ordered(load(best, place + quarter), last)
        (a, b), (c, d) = _ordered(a, b), _ordered(c, d)
        store(best, place, a)
        store(best, place + quarter, b)
        store(best, place + 2 * quarter, c)
        store(best, place + 3 * quarter, d)
    for place in range(first, first + 4 * quarter, quarter):
        store_eight(best, place, LANES, _merged(load_eight(best, place, LANES)))


@inline
def _ordered(a: Any, b: Any) -> tuple[Any, Any]:
    return where_greater(a, b, b, a), where_greater(a, b, a, b)


@inline
def _sorted(keys: Eight) -> Eight:
    a, b, c, d, e, f, g, h = keys
    (a, b), (c, d), (e, f), (g, h) = _ordered(a, b), _ordered(c, d), _ordered(e, f), _ordered(g, h)
    (a, c), (b, d), (e, g), (f, h) = _ordered(a, c), _ordered(b, d), _ordered(e, g), _ordered(f, h)
    (b, c), (f, g) = _ordered(b, c), _ordered(f, g)
    return _merged((a, b, c, d, h, g, f, e))


@inline
def _merged(keys: Eight) -> Eight:
    """A bitonic sequence, such as one that rises and then falls, in order."""
    a, b, c, d, e, f, g, h = keys
    (a, e), (b, f), (c, g), (d, h) = _ordered(a, e), _ordered(b, f), _ordered(c, g), _ordered(d, h)
    (a, c), (b, d), (e, g), (f, h) = _ordered(a, c), _ordered(b, d), _ordered(e, g), _ordered(f, h)
    (a, b), (c, d), (e, f), (g, h) = _ordered(a, b), _ordered(c, d), _ordered(e, f), _ordered(g, h)
    return a, b, c, d, e, f, g, h
