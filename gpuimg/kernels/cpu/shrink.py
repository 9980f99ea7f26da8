"""Staggered DCT shrinkage on vectors. A vector's lanes hold the blocks of one phase, four pixels apart.

A job walks down a strip, one column of four vectors at a time. Blocks above one another share rows, so each
row is transformed once on the way in and once on the way out. Each phase keeps its eight rows in rings.
"""

from typing import Any

import numpy as np

from ...backend.cpu.jit import inline, jit, scratch, source
from ...backend.cpu.simd import LANES, load, prefetch, reciprocal, splat, store, where_greater
from ...backend.threads import run_parallel
from ..shrink import GAIN_CELL, LEAST_POWER, PHASES, Stagger, gain_shape, staggered_rows
from ._phases import DEALT, SPAN, add_samples, clear_samples, deal, overlapped, write_phases
from ._rows import ROW, stage, strips
from ._threshold import threshold
from .butterflies import BLOCK_SCALE, Eight, forward, inverse, load_eight, store_eight

__all__ = ["shrink", "threshold"]

# The working space, in floats. A ring holds 8 rows of 8 vectors, and one more keeps rings in different sets
# of the cache.
_RING = 8 * ROW + LANES
_SHRUNK = DEALT + 2 * ROW
_NOISY = _SHRUNK + 8 * ROW
_GUIDE = _NOISY + PHASES * _RING
_SUMS = _GUIDE + PHASES * _RING
_WEIGHTS = _SUMS + PHASES * _RING
_CARRY = _WEIGHTS + PHASES * ROW  # for each row, the sums and the weights that a column adds to the next


def shrink(
    planes: np.ndarray, power: np.ndarray, guide: np.ndarray | None, gain: np.ndarray | None, stagger: Stagger
) -> np.ndarray:
    count, height, width = planes.shape
    rows = staggered_rows(height, stagger)
    x = np.arange(PHASES)[:, None] + np.arange(0, width + SPAN, PHASES)
    columns = (x + 7 < width).astype(np.float32)
    limits = (power / BLOCK_SCALE**2).astype(np.float32, order="C")
    planes, guide = source(planes), None if guide is None else source(guide)
    # A gain of one spares compiling a loop without any.
    gains = source(np.ones(gain_shape(planes.shape), np.float32) if gain is None else gain)
    out = np.empty(planes.shape, np.float32)

    def work(job: tuple[int, int, int]) -> None:
        plane, top, bottom = job
        _shrink_strip(
            planes[plane],
            None if guide is None else guide[plane],
            gains[plane],
            (limits[plane], rows, columns),
            scratch(_CARRY + 2 * SPAN * (bottom - top)),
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
    limits, rows, columns = tables
    height, width = plane.shape
    first = max(top - 7, 0)
    for x in range(0, width, SPAN):
        for at in range(_SUMS, _CARRY, LANES):
            store(space, at, splat(0))
        for y in range(first - 7, bottom):
            if y + 7 < height:
                _take_row(plane, y + 7, x, space, _NOISY)
                if guide is not None:
                    _take_row(guide, y + 7, x, space, _GUIDE)
            for phase in range(PHASES):
                if y >= first and rows[phase, y]:
                    local = _local_gain(gain, y // GAIN_CELL, x // GAIN_CELL, space)
                    energy = _shrink_blocks(guide, local, limits, space, y, phase)
                    inside = load(columns, phase * columns.shape[1] + x // PHASES)
                    _add_blocks(space, y, phase, inside / energy)
            if y >= top:
                _finish_row(space, y, _CARRY + 2 * SPAN * (y - top), out, x)
            for phase in range(PHASES):
                store(space, _WEIGHTS + phase * ROW + (y & 7) * LANES, splat(0))
                for s in range(8):
                    store(space, _SUMS + phase * _RING + (y & 7) * ROW + s * LANES, splat(0))


@inline
def _take_row(plane: np.ndarray, y: int, x: int, space: np.ndarray, rings: int) -> None:
    """Put the horizontal transforms of a row into the rings."""
    deal(plane, y, x, space)
    for phase in range(PHASES):
        coefficients = forward(load_eight(space, DEALT + phase * LANES, LANES))
        store_eight(space, rings + phase * _RING + (y & 7) * ROW, LANES, coefficients)


@inline
def _down_ring(space: np.ndarray, at: int, y: int) -> Eight:
    """One vector from each of the eight rows from ``y`` on."""
    return (
        load(space, at + (y & 7) * ROW),
        load(space, at + ((y + 1) & 7) * ROW),
        load(space, at + ((y + 2) & 7) * ROW),
        load(space, at + ((y + 3) & 7) * ROW),
        load(space, at + ((y + 4) & 7) * ROW),
        load(space, at + ((y + 5) & 7) * ROW),
        load(space, at + ((y + 6) & 7) * ROW),
        load(space, at + ((y + 7) & 7) * ROW),
    )


@inline
def _shrink_blocks(
    guide: np.ndarray | None, gain: Any, limits: np.ndarray, space: np.ndarray, y: int, phase: int
) -> Any:
    """Leave the blocks' shrunk coefficients in the working space, and return their summed squared factors."""
    energy = splat(0)
    for s in range(8):
        at = phase * _RING + s * LANES
        noisy = forward(_down_ring(space, _NOISY + at, y))
        if guide is not None:
            pilot = forward(_down_ring(space, _GUIDE + at, y))
        passed = splat(0)
        for q in range(8):
            c, is_mean = noisy[q], q == 0 and s == 0
            limit = gain * limits[q, s]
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
    """A phase has one block in each cell, so each lane takes the next."""
    at = row * gain.shape[1] + column
    prefetch(gain, at + gain.shape[1] + LANES)
    if at + LANES <= gain.size:
        return load(gain, at)
    stage(gain, row, column, LANES, space)
    return load(space, 0)


@inline
def _add_blocks(space: np.ndarray, y: int, phase: int, weight: Any) -> None:
    """Invert the vertical transforms, and add the blocks to the sums of the eight rows they cover."""
    for at in range(_WEIGHTS + phase * ROW, _WEIGHTS + (phase + 1) * ROW, LANES):
        store(space, at, load(space, at) + weight)
    for s in range(8):
        samples = inverse(load_eight(space, _SHRUNK + s * ROW, LANES))
        for i in range(8):
            at = _SUMS + phase * _RING + ((y + i) & 7) * ROW + s * LANES
            store(space, at, load(space, at) + samples[i] * weight)


@inline
def _finish_row(space: np.ndarray, y: int, carry: int, out: np.ndarray, x: int) -> None:
    """No later block covers row ``y``: invert its horizontal transforms, and divide by the weights."""
    clear_samples(space)
    for phase in range(PHASES):
        add_samples(space, phase, inverse(load_eight(space, _SUMS + phase * _RING + (y & 7) * ROW, LANES)))
    a, b, c, d = overlapped(space, carry)
    clear_samples(space)
    for phase in range(PHASES):
        w = 64 * load(space, _WEIGHTS + phase * ROW + (y & 7) * LANES)
        add_samples(space, phase, (w, w, w, w, w, w, w, w))
    p, q, r, s = overlapped(space, carry + SPAN)
    write_phases(out, y, x, space, (a / p, b / q, c / r, d / s))
