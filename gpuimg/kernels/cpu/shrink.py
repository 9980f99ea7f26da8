"""Sliding DCT shrinkage on vectors, one lane for each of several blocks side by side.

A job walks down a strip one column of vectors at a time. Blocks above one another share rows, so each row
is transformed once on the way in and once on the way out: 18 one-dimensional transforms a pixel, not 32.
The eight rows in use live in rings that stay in the L1 cache.
"""

import math
from typing import Any

import numpy as np

from ...backend.cpu.jit import inline, jit, scratch, source
from ...backend.cpu.simd import LANES, load, prefetch, reciprocal, shuffler, splat, store, where_greater
from ...backend.threads import run_parallel
from ..shrink import GAIN_CELL, LEAST_POWER, block_starts
from .butterflies import BLOCK_SCALE, Eight, forward, load_eight, store_eight, transposed

_STRIP_ROWS = 192  # a strip computes 7 rows of blocks again, so 4% of the work is repeated
_PREFETCH_ROWS = 3

# The working space, in floats. A ring holds 8 rows of 8 vectors, twice over so that any 8 rows are in order.
_ROW = 8 * LANES
_NOISY, _GUIDE, _SUMS, _SHRUNK = 0, 16 * _ROW, 32 * _ROW, 40 * _ROW
_WEIGHTS = 48 * _ROW
_EDGE = 49 * _ROW
_CARRY = 50 * _ROW  # two vectors for each row: what a column adds to the next one

_spread_cells = shuffler(lane // GAIN_CELL for lane in range(LANES))
_slide1, _slide2, _slide4 = (shuffler(range(LANES - by, 2 * LANES - by)) for by in (1, 2, 4))


def shrink(
    planes: np.ndarray,
    power: np.ndarray,
    guide: np.ndarray | None,
    gain: np.ndarray | None,
    steps: tuple[int, int],
    weighted: bool,
) -> np.ndarray:
    count, height, width = planes.shape
    out = np.empty(planes.shape, np.float32)
    rows, columns = np.zeros(height, np.bool_), np.zeros(width + LANES, np.float32)
    rows[block_starts(height, steps[0])] = columns[block_starts(width, steps[1])] = 1
    limits = (power / BLOCK_SCALE**2).astype(np.float32, order="C")
    scales = (BLOCK_SCALE**2).astype(np.float32)
    planes, guide = source(planes), None if guide is None else source(guide)
    plain = gain is None and guide is None and not weighted
    if gain is None and not plain:  # one loop serves both, which halves the time to compile
        gain = np.ones((count, -(-height // GAIN_CELL), -(-width // GAIN_CELL)), np.float32)
    gain = None if gain is None else source(gain)
    strip = math.ceil(height / math.ceil(height / _STRIP_ROWS))

    def work(job: tuple[int, int]) -> None:
        plane, top = job
        _shrink_strip(
            planes[plane],
            None if guide is None else guide[plane],
            None if gain is None else gain[plane],
            (limits[plane], scales, rows, columns, bool(weighted)),
            scratch(_CARRY + 2 * LANES * strip),
            out[plane],
            top,
            min(top + strip, height),
        )

    run_parallel(work, [(plane, top) for plane in range(count) for top in range(0, height, strip)])
    return out


@jit
def _shrink_strip(
    plane: np.ndarray,
    guide: np.ndarray | None,
    gain: np.ndarray | None,
    tables: Any,
    space: np.ndarray,
    out: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    """Compute the output rows from ``top`` to ``bottom``."""
    limits, scales, rows, columns, weighted = tables
    height, width = plane.shape
    first = max(top - 7, 0)
    for x in range(0, width, LANES):
        for at in range(_SUMS, _EDGE, LANES):
            store(space, at, splat(0))
        for y in range(first - 7, bottom):
            if y + 7 < height:
                _take_row(plane, y + 7, x, space, _NOISY)
                if guide is not None:
                    _take_row(guide, y + 7, x, space, _GUIDE)
            weight = splat(0)
            if y >= first and rows[y]:
                energy = _shrink_blocks(guide, gain, limits, scales, space, y, x)
                weight = load(columns, x) / energy if weighted else load(columns, x)
                _add_blocks(space, y, weight)
            store(space, _WEIGHTS + (y & 7) * LANES, weight)
            if y >= top:
                _finish_row(space, y, _CARRY + 2 * LANES * (y - top), out, x)
            for s in range(8):
                store(space, _SUMS + (y & 7) * _ROW + s * LANES, splat(0))


@inline
def _stage(plane: np.ndarray, y: int, x: int, space: np.ndarray) -> None:
    """Copy the end of a row to where vectors can be loaded from it without leaving the array."""
    for i in range(LANES + 7):
        space[_EDGE + i] = plane[y, x + i] if x + i < plane.shape[1] else 0


@inline
def _take_row(plane: np.ndarray, y: int, x: int, space: np.ndarray, ring: int) -> None:
    """Put the horizontal transforms of a row into a ring. Lanes past its end get no weight."""
    at = y * plane.shape[1] + x
    prefetch(plane, at + _PREFETCH_ROWS * plane.shape[1] + LANES + 7)
    if at + LANES + 7 <= plane.size:
        samples = load_eight(plane, at, 1)
    else:
        _stage(plane, y, x, space)
        samples = load_eight(space, _EDGE, 1)
    coefficients = forward(samples)
    store_eight(space, ring + (y & 7) * _ROW, LANES, coefficients)
    store_eight(space, ring + ((y & 7) + 8) * _ROW, LANES, coefficients)


@inline
def _shrink_blocks(
    guide: np.ndarray | None,
    gain: np.ndarray | None,
    limits: np.ndarray,
    scales: np.ndarray,
    space: np.ndarray,
    y: int,
    x: int,
) -> Any:
    """Leave the blocks' shrunk coefficients in the working space, and return their summed squared factors."""
    if gain is not None:
        local = _local_gain(gain, y // GAIN_CELL, x // GAIN_CELL, space)
    energy = splat(0)
    for s in range(8):
        at = (y & 7) * _ROW + s * LANES
        noisy = forward(load_eight(space, _NOISY + at, _ROW))
        if guide is not None:
            pilot = forward(load_eight(space, _GUIDE + at, _ROW))
        passed = splat(0)
        for q in range(8):
            c, is_mean = noisy[q], q == 0 and s == 0
            limit = splat(limits[q, s])
            if gain is not None:
                limit *= local
            if guide is not None:
                factor = 1 - limit * reciprocal(pilot[q] * pilot[q] + (limit + LEAST_POWER))
                factor = splat(1) if is_mean else factor
                shrunk = c * factor * scales[q, s]
                passed += factor * factor
            else:
                limit = splat(-1) if is_mean else limit
                shrunk = where_greater(c * c, limit, c * scales[q, s], 0)
                if gain is not None:
                    passed = where_greater(c * c, limit, passed + 1, passed)
            store(space, _SHRUNK + s * _ROW + q * LANES, shrunk)
        energy += passed
    return energy


@inline
def _local_gain(gain: np.ndarray, row: int, column: int, space: np.ndarray) -> Any:
    at = row * gain.shape[1] + column
    prefetch(gain, at + gain.shape[1] + LANES)
    if at + LANES <= gain.size:
        return _spread_cells(load(gain, at), 0)
    _stage(gain, row, column, space)
    return _spread_cells(load(space, _EDGE), 0)


@inline
def _add_blocks(space: np.ndarray, y: int, weight: Any) -> None:
    """Invert the vertical transforms, and add the blocks to the sums of the eight rows they cover."""
    for s in range(8):
        samples = transposed(load_eight(space, _SHRUNK + s * _ROW, LANES))
        for i in range(8):
            at = _SUMS + ((y + i) & 7) * _ROW + s * LANES
            store(space, at, load(space, at) + samples[i] * weight)


@inline
def _overlap(parts: Eight, space: np.ndarray, carry: int) -> Any:
    """The sum of ``parts[j]`` moved j lanes up. What leaves the last lane is carried to the next column."""
    p0, p1, p2, p3, p4, p5, p6, p7 = parts
    a0, a1, a2, a3 = p0 + _slide1(0, p1), p2 + _slide1(0, p3), p4 + _slide1(0, p5), p6 + _slide1(0, p7)
    b0, b1 = a0 + _slide2(0, a1), a2 + _slide2(0, a3)
    over0 = _slide1(p1, 0) + _slide2(a1, _slide1(p3, 0))
    over1 = _slide1(p5, 0) + _slide2(a3, _slide1(p7, 0))
    result = b0 + _slide4(0, b1) + load(space, carry)
    store(space, carry, over0 + _slide4(b1, over1))
    return result


@inline
def _finish_row(space: np.ndarray, y: int, carry: int, out: np.ndarray, x: int) -> None:
    """No later block covers row ``y``: invert its horizontal transforms, and divide by the weights."""
    sums = _overlap(transposed(load_eight(space, _SUMS + (y & 7) * _ROW, LANES)), space, carry)
    w0, w1, w2, w3, w4, w5, w6, w7 = load_eight(space, _WEIGHTS, LANES)
    w = ((w0 + w1) + (w2 + w3)) + ((w4 + w5) + (w6 + w7))
    mean = sums / _overlap((w, w, w, w, w, w, w, w), space, carry + LANES)
    width = out.shape[1]
    prefetch(out, (y + _PREFETCH_ROWS) * width + x + LANES - 1)
    if x + LANES <= width:
        store(out, y * width + x, mean)
    else:
        store(space, _EDGE, mean)
        for i in range(width - x):
            out[y, x + i] = space[_EDGE + i]
