"""Block matching on vectors, one lane for each of several reference blocks side by side.

The plane is first dealt into phases, which makes the same sample of neighbouring reference blocks contiguous.
A block's distance is the sum of four cells' distances, each shared with three other blocks.
"""

from typing import Any

import numpy as np

from ...backend.cpu.jit import inline, jit, scratch, source
from ...backend.cpu.simd import LANES, load, shuffler, splat, store, tagged, where_greater
from ...backend.threads import run_strips
from ..matching import GROUP, LEAST_DISTANCE, OFFSETS, RANK_MASK, REACH, STEP, reference_grid
from .butterflies import Eight, load_eight, store_eight

_STRIP_ROWS = 16  # of reference blocks: their best matches so far stay in the L1 cache
_BATCH = 8  # candidates that join the list of the best together

_next_lane = shuffler(range(1, LANES + 1))


def match_blocks(plane: np.ndarray) -> np.ndarray:
    rows, columns = reference_grid(plane.shape)
    corners = np.empty((rows, columns, GROUP), np.int32)
    plane = source(plane)

    def work(top: int, bottom: int) -> None:
        strip = plane[STEP * top : STEP * (bottom + 1) + 2 * REACH]
        phases = np.zeros((len(strip), STEP, plane.shape[1] // STEP + LANES), np.float32)
        phases[..., :-LANES] = strip.reshape(len(strip), -1, STEP).swapaxes(1, 2)
        best, fresh = scratch(_STRIP_ROWS * GROUP * LANES), scratch(_STRIP_ROWS * _BATCH * LANES)
        _match_strip(phases, OFFSETS, best, fresh, top, corners[top:bottom])

    run_strips(work, rows, _STRIP_ROWS)
    return corners


@jit
def _match_strip(
    phases: np.ndarray, offsets: np.ndarray, best: np.ndarray, fresh: np.ndarray, top: int, out: np.ndarray
) -> None:
    rows, columns, _ = out.shape
    width, keys = (phases.shape[2] - LANES) * STEP, best.view(np.int32)
    for column in range(0, columns, LANES - 1):  # the last lane has only the left half of its block
        best[:] = np.inf
        for rank in range(len(offsets)):
            _distances(phases, column, offsets[rank, 0], offsets[rank, 1], rank, rows, fresh)
            if rank % _BATCH == _BATCH - 1:
                for row in range(rows):
                    _insert(best, row * GROUP * LANES, fresh, row * _BATCH * LANES)
        for row in range(rows):
            for lane in range(min(LANES - 1, columns - column)):
                for k in range(GROUP):
                    rank = keys[(row * GROUP + k) * LANES + lane] & RANK_MASK
                    y, x = STEP * (top + row) + offsets[rank, 0], STEP * (column + lane) + offsets[rank, 1]
                    out[row, column + lane, k] = (y + REACH) * width + x + REACH


@inline
def _distances(
    phases: np.ndarray, column: int, dy: int, dx: int, rank: int, rows: int, fresh: np.ndarray
) -> None:
    """The keys of one offset, for a column of vectors."""
    length = phases.shape[2]
    above = splat(0)
    for row in range(rows + 1):
        cell = splat(LEAST_DISTANCE)
        for j in range(STEP):
            line, x = (STEP * row + REACH) * STEP, REACH + j + dx
            here = (line + j) * length + column + REACH // STEP
            there = (line + dy * STEP + x % STEP) * length + column + x // STEP
            squares = splat(0)
            for i in range(STEP):
                difference = load(phases, here + i * STEP * length) - load(phases, there + i * STEP * length)
                squares += difference * difference
            cell += squares
        below = cell + _next_lane(cell, cell)
        if row:
            key = tagged(above + below, rank, RANK_MASK)
            store(fresh, ((row - 1) * _BATCH + rank % _BATCH) * LANES, key)
        above = below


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
