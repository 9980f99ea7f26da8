"""Staggered DCT shrinkage on vectors. A vector's lanes hold the blocks of one phase, four pixels apart.

A job walks down a strip, one column of four vectors at a time. Blocks above one another share rows, so each
row is transformed once on the way in and once on the way out. In each phase a row lies in just two blocks:
in the upper half of one and the lower half of another. It weighs the two on its way out.
"""

from typing import Any

import numpy as np

from ...backend.cpu.jit import inline, jit, output, scratch, source
from ...backend.cpu.simd import LANES, load, prefetch, reciprocal, splat, store, where_greater
from ...backend.stage import NO_RIM, Rim
from ...backend.threads import run_parallel, run_planes
from ..shrink import FACTOR_CELL, LEAST_POWER, OVERHANG, PHASES, Stagger, factor_shape
from ._phases import DEALT, SPAN, deal, overlapped, write_phases
from ._rows import ROW, STRIP_ROWS, stage
from ._threshold import threshold
from .butterflies import BLOCK_SCALE, Eight, forward, inverse, load_eight, store_eight

__all__ = ["shrink", "threshold"]

# The working space, in floats. Each phase has rings of 8 rows of 8 vectors, in which its blocks start at row
# 0 or 4. A block's upper half takes the place of the noisy rows that it came from.
_RING = 8 * ROW + LANES  # one more vector keeps the rings in different sets of the cache
_NOISY = DEALT + 2 * ROW
_LOWER = _NOISY + PHASES * _RING
_GUIDE = _LOWER + PHASES * _RING
_WEIGHTS = _GUIDE + PHASES * _RING  # of each phase's two blocks
_CARRY = _WEIGHTS + 2 * SPAN  # for each row, the sums and the weights that a column adds to the next


def shrink(
    planes: np.ndarray,
    power: np.ndarray,
    guide: np.ndarray | None,
    factor: np.ndarray | None,
    stagger: Stagger,
    spare: Rim = NO_RIM,
) -> np.ndarray:
    _, height, width = planes.shape
    turns = np.array([stagger, np.argsort(stagger)])
    x = np.arange(PHASES)[:, None] + np.arange(0, width + SPAN, PHASES)
    columns = (x + 7 < width).astype(np.float32)
    limits = (power / BLOCK_SCALE**2).astype(np.float32, order="C")
    planes, guide = source(planes), None if guide is None else source(guide)
    # A factor of one spares compiling a loop without any.
    factors = source(np.ones(factor_shape(planes.shape), np.float32) if factor is None else factor)
    out = output(planes.shape)

    # A column of vectors takes sums from the one before it, so the first gives 7 samples too few.
    first, last = spare.top, height - spare.bottom
    left, right = max(spare.left - 7, 0) // SPAN * SPAN, width - spare.right

    def work(some: slice, top: int, bottom: int) -> None:
        _shrink_strips(
            planes[some],
            None if guide is None else guide[some],
            factors[some],
            (limits[some], turns, columns),
            scratch(_CARRY + 2 * SPAN * (bottom - top)),
            out[some],
            (first + top, first + bottom, left, right),
        )

    run_planes(work, (len(planes), last - first, width), STRIP_ROWS)
    if any(spare):
        run_parallel(lambda part: np.copyto(out[:, *part], planes[:, *part]), spare.parts(height, width))
    return out


@jit
def _shrink_strips(
    planes: np.ndarray,
    guides: np.ndarray | None,
    factors: np.ndarray,
    tables: Any,
    space: np.ndarray,
    outs: np.ndarray,
    window: tuple[int, int, int, int],
) -> None:
    """Compute a window of each plane's output."""
    all_limits, turns, columns = tables
    (count, height, _), (top, bottom, left, right) = planes.shape, window
    first = max(top - 7, -OVERHANG)
    for index in range(count):
        plane, factor, limits, out = planes[index], factors[index], all_limits[index], outs[index]
        guide = plane if guides is None else guides[index]
        for at in range(_CARRY, len(space), LANES):
            store(space, at, splat(0))
        for x in range(left, right, SPAN):
            for at in range(_WEIGHTS, _CARRY, LANES):
                store(space, at, splat(0))
            for y in range(first - 7, bottom):
                row = min(max(y + 7, -8 - y), 2 * height - 8 - y)  # mirrored at the edges
                _take_row(plane, row, x, space, _NOISY, y + 7, turns)
                if guides is not None:
                    _take_row(guide, row, x, space, _GUIDE, y + 7, turns)
                phase, half, weight = turns[0, y & 3], y >> 2 & 1, splat(0)
                if first <= y <= height - 8 + OVERHANG:
                    local = _local_factor(factor, max(y, 0) // FACTOR_CELL, x // FACTOR_CELL, space)
                    energy = _shrink_blocks(guides, local, limits, space, phase, half)
                    weight = load(columns, phase * columns.shape[1] + x // PHASES) / energy
                store(space, _WEIGHTS + half * SPAN + phase * LANES, weight)
                if y >= top:
                    _finish_row(space, y, turns, _CARRY + 2 * SPAN * (y - top), out, x)


@inline
def _take_row(
    plane: np.ndarray, row: int, x: int, space: np.ndarray, rings: int, y: int, turns: np.ndarray
) -> None:
    """Put the horizontal transforms of a row into the rings, as row ``y``."""
    deal(plane, row, x, space)
    for phase in range(PHASES):
        coefficients = forward(load_eight(space, DEALT + phase * LANES, LANES))
        store_eight(space, rings + phase * _RING + (y - turns[1, phase] & 7) * ROW, LANES, coefficients)


@inline
def _down_ring(space: np.ndarray, upper: int, lower: int) -> Eight:
    return load_eight(space, upper, ROW)[:4] + load_eight(space, lower - 4 * ROW, ROW)[4:]


@inline
def _shrink_blocks(
    guide: np.ndarray | None, factor: Any, limits: np.ndarray, space: np.ndarray, phase: int, half: int
) -> Any:
    """Transform down the rows, shrink, and invert. Returns the sum of each block's squared factors."""
    energy = splat(0)
    for s in range(8):
        upper = phase * _RING + s * LANES + half * 4 * ROW
        lower = phase * _RING + s * LANES + (1 - half) * 4 * ROW
        noisy = forward(_down_ring(space, _NOISY + upper, _NOISY + lower))
        pilot = noisy if guide is None else forward(_down_ring(space, _GUIDE + upper, _GUIDE + lower))
        c0, e = _shrunk(guide, noisy[0], pilot[0], factor * limits[0, s], splat(0))
        if s == 0:
            c0, e = noisy[0], splat(1)
        c1, e = _shrunk(guide, noisy[1], pilot[1], factor * limits[1, s], e)
        c2, e = _shrunk(guide, noisy[2], pilot[2], factor * limits[2, s], e)
        c3, e = _shrunk(guide, noisy[3], pilot[3], factor * limits[3, s], e)
        c4, e = _shrunk(guide, noisy[4], pilot[4], factor * limits[4, s], e)
        c5, e = _shrunk(guide, noisy[5], pilot[5], factor * limits[5, s], e)
        c6, e = _shrunk(guide, noisy[6], pilot[6], factor * limits[6, s], e)
        c7, e = _shrunk(guide, noisy[7], pilot[7], factor * limits[7, s], e)
        samples = inverse((c0, c1, c2, c3, c4, c5, c6, c7))
        for i in range(4):
            store(space, _NOISY + upper + i * ROW, samples[i])
            store(space, _LOWER + lower + i * ROW, samples[4 + i])
        energy += e
    return energy


@inline
def _shrunk(guide: np.ndarray | None, noisy: Any, pilot: Any, limit: Any, energy: Any) -> tuple[Any, Any]:
    """A coefficient times its factor, and the energy plus the factor's square."""
    if guide is None:
        power = noisy * noisy
        return where_greater(power, limit, noisy, 0), where_greater(power, limit, energy + 1, energy)
    factor = 1 - limit * reciprocal(pilot * pilot + (limit + LEAST_POWER))
    return noisy * factor, energy + factor * factor


@inline
def _local_factor(factor: np.ndarray, row: int, column: int, space: np.ndarray) -> Any:
    """A phase has one block in each cell, so each lane takes the next."""
    at = row * factor.shape[1] + column
    prefetch(factor, at + factor.shape[1] + LANES)
    if at + LANES <= factor.size:
        return load(factor, at)
    stage(factor, row, column, LANES, space)
    return load(space, 0)


@inline
def _finish_row(space: np.ndarray, y: int, turns: np.ndarray, carry: int, out: np.ndarray, x: int) -> None:
    """No later block covers row ``y``: invert its horizontal transforms, and divide by the weights."""
    sums = overlapped(
        _samples(space, 0, y - turns[1, 0] & 7),
        _samples(space, 1, y - turns[1, 1] & 7),
        _samples(space, 2, y - turns[1, 2] & 7),
        _samples(space, 3, y - turns[1, 3] & 7),
        space,
        carry,
    )
    weights = overlapped(
        _weights(space, 0), _weights(space, 1), _weights(space, 2), _weights(space, 3), space, carry + SPAN
    )
    (a, b, c, d), (p, q, r, s) = sums, weights
    write_phases(out, y, x, space, (a / p, b / q, c / r, d / s))


@inline
def _samples(space: np.ndarray, phase: int, row: int) -> Eight:
    """The weighted sum of a phase's two blocks, in one row of its rings."""
    u = load(space, _WEIGHTS + (row >> 2) * SPAN + phase * LANES)
    v = load(space, _WEIGHTS + (1 - (row >> 2)) * SPAN + phase * LANES)
    a = load_eight(space, _NOISY + phase * _RING + row * ROW, LANES)
    b = load_eight(space, _LOWER + phase * _RING + row * ROW, LANES)
    first = a[0] * u + b[0] * v, a[1] * u + b[1] * v, a[2] * u + b[2] * v, a[3] * u + b[3] * v
    last = a[4] * u + b[4] * v, a[5] * u + b[5] * v, a[6] * u + b[6] * v, a[7] * u + b[7] * v
    return inverse(first + last)


@inline
def _weights(space: np.ndarray, phase: int) -> Eight:
    """With the factor that two inverse transforms leave."""
    w = 64 * (load(space, _WEIGHTS + phase * LANES) + load(space, _WEIGHTS + SPAN + phase * LANES))
    return w, w, w, w, w, w, w, w
