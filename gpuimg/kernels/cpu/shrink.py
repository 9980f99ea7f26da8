"""Sliding DCT shrinkage on vectors, one lane for each of several blocks side by side.

A job walks down a strip one column of vectors at a time. Blocks above one another share rows, so each row
is transformed once on the way in and once on the way out: 18 one-dimensional transforms a pixel, not 32.
The eight rows in use live in rings that stay in the L1 cache.
"""

from typing import Any

import numpy as np

from ...backend.cpu.jit import inline, jit, scratch, source
from ...backend.cpu.simd import LANES, load, prefetch, reciprocal, shuffler, splat, store, where_greater
from ...backend.threads import run_parallel
from ..shrink import GAIN_CELL, LEAST_POWER, gain_shape
from ._rows import ROW, overlap, read_row, stage, starts, strips, write_row
from ._threshold import threshold
from .butterflies import BLOCK_SCALE, forward, inverse, load_eight, store_eight

# The working space, in floats. A ring holds 8 rows of 8 vectors, twice over so that any 8 rows are in order.
_NOISY, _GUIDE, _SHRUNK, _SUMS, _WEIGHTS = ROW, 17 * ROW, 33 * ROW, 41 * ROW, 49 * ROW
_CARRY = 50 * ROW  # two vectors for each row: what a column adds to the next one

_spread_cells = shuffler(lane // GAIN_CELL for lane in range(LANES))


def shrink(
    planes: np.ndarray,
    power: np.ndarray,
    guide: np.ndarray | None,
    gain: np.ndarray | None,
    steps: tuple[int, int],
    weighted: bool,
) -> np.ndarray:
    count, height, width = planes.shape
    rows, columns = starts(height, steps[0]), starts(width, steps[1])
    limits = (power / BLOCK_SCALE**2).astype(np.float32, order="C")
    planes, guide = source(planes), None if guide is None else source(guide)
    if gain is None and guide is None and not weighted:
        return threshold(planes, limits, rows, columns)
    # A gain of one spares compiling a loop without any.
    gains = source(np.ones(gain_shape(planes.shape), np.float32) if gain is None else gain)
    out = np.empty(planes.shape, np.float32)

    def work(job: tuple[int, int, int]) -> None:
        plane, top, bottom = job
        _shrink_strip(
            planes[plane],
            None if guide is None else guide[plane],
            gains[plane],
            (limits[plane], rows, columns, bool(weighted)),
            scratch(_CARRY + 2 * LANES * (bottom - top)),
            out[plane],
            top,
            bottom,
        )

    run_parallel(work, strips(count, height))
    return out


@jit
def _shrink_strip(
    plane: np.ndarray,
    guide: np.ndarray | None,
    gain: np.ndarray,
    tables: Any,
    space: np.ndarray,
    out: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    """Compute the output rows from ``top`` to ``bottom``."""
    limits, rows, columns, weighted = tables
    height, width = plane.shape
    first = max(top - 7, 0)
    for x in range(0, width, LANES):
        for at in range(_SUMS, _CARRY, LANES):
            store(space, at, splat(0))
        for y in range(first - 7, bottom):
            if y + 7 < height:
                _take_row(plane, y + 7, x, space, _NOISY)
                if guide is not None:
                    _take_row(guide, y + 7, x, space, _GUIDE)
            weight = splat(0)
            if y >= first and rows[y]:
                energy = _shrink_blocks(guide, gain, limits, space, y, x)
                weight = load(columns, x) / energy if weighted else load(columns, x)
                _add_blocks(space, y, weight)
            store(space, _WEIGHTS + (y & 7) * LANES, weight)
            if y >= top:
                _finish_row(space, y, _CARRY + 2 * LANES * (y - top), out, x)
            for s in range(8):
                store(space, _SUMS + (y & 7) * ROW + s * LANES, splat(0))


@inline
def _take_row(plane: np.ndarray, y: int, x: int, space: np.ndarray, ring: int) -> None:
    """Put the horizontal transforms of a row into a ring."""
    coefficients = read_row(plane, y, x, space)
    store_eight(space, ring + (y & 7) * ROW, LANES, coefficients)
    store_eight(space, ring + ((y & 7) + 8) * ROW, LANES, coefficients)


@inline
def _shrink_blocks(
    guide: np.ndarray | None, gain: np.ndarray, limits: np.ndarray, space: np.ndarray, y: int, x: int
) -> Any:
    """Leave the blocks' shrunk coefficients in the working space, and return their summed squared factors."""
    local = _local_gain(gain, y // GAIN_CELL, x // GAIN_CELL, space)
    energy = splat(0)
    for s in range(8):
        at = (y & 7) * ROW + s * LANES
        noisy = forward(load_eight(space, _NOISY + at, ROW))
        if guide is not None:
            pilot = forward(load_eight(space, _GUIDE + at, ROW))
        passed = splat(0)
        for q in range(8):
            c, is_mean = noisy[q], q == 0 and s == 0
            limit = local * limits[q, s]
            if guide is not None:
                factor = 1 - limit * reciprocal(pilot[q] * pilot[q] + (limit + LEAST_POWER))
                factor = splat(1) if is_mean else factor
                shrunk = c * factor
                passed += factor * factor
            else:
                limit = splat(-1) if is_mean else limit
                shrunk = where_greater(c * c, limit, c, 0)
                passed = where_greater(c * c, limit, passed + 1, passed)
            store(space, _SHRUNK + s * ROW + q * LANES, shrunk)
        energy += passed
    return energy


@inline
def _local_gain(gain: np.ndarray, row: int, column: int, space: np.ndarray) -> Any:
    at = row * gain.shape[1] + column
    prefetch(gain, at + gain.shape[1] + LANES)
    if at + LANES <= gain.size:
        return _spread_cells(load(gain, at), 0)
    stage(gain, row, column, space)
    return _spread_cells(load(space, 0), 0)


@inline
def _add_blocks(space: np.ndarray, y: int, weight: Any) -> None:
    """Invert the vertical transforms, and add the blocks to the sums of the eight rows they cover."""
    for s in range(8):
        samples = inverse(load_eight(space, _SHRUNK + s * ROW, LANES))
        for i in range(8):
            at = _SUMS + ((y + i) & 7) * ROW + s * LANES
            store(space, at, load(space, at) + samples[i] * weight)


@inline
def _finish_row(space: np.ndarray, y: int, carry: int, out: np.ndarray, x: int) -> None:
    """No later block covers row ``y``: invert its horizontal transforms, and divide by the weights."""
    sums = overlap(inverse(load_eight(space, _SUMS + (y & 7) * ROW, LANES)), space, carry)
    w0, w1, w2, w3, w4, w5, w6, w7 = load_eight(space, _WEIGHTS, LANES)
    w = ((w0 + w1) + (w2 + w3)) + ((w4 + w5) + (w6 + w7))
    write_row(out, y, x, space, sums / (64 * overlap((w, w, w, w, w, w, w, w), space, carry + LANES)))
