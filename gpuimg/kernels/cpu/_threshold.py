"""`threshold` on vectors, one lane for each of several blocks side by side.

Blocks above one another share rows, so each row is transformed once on the way in and once on the way out:
18 one-dimensional transforms a pixel, not 32. All blocks weigh the same, so the eight horizontal frequencies
are independent. Each is filtered down the whole strip on its own, with its running sums in registers.
"""

from typing import Any

import numpy as np

from ...backend.cpu.jit import inline, jit, output, scratch, source
from ...backend.cpu.simd import LANES, load, prefetch, shuffler, splat, store, where_greater
from ...backend.threads import run_planes
from ..shrink import block_starts
from ._rows import PREFETCH_ROWS, ROW, STRIP_ROWS, stage, write_row
from .butterflies import BLOCK_SCALE, Eight, forward, inverse, load_eight, store_eight

_slide1, _slide2, _slide4 = (shuffler(range(LANES - by, 2 * LANES - by)) for by in (1, 2, 4))


def threshold(planes: np.ndarray, power: np.ndarray, step: int) -> np.ndarray:
    planes, out = source(planes), output(planes.shape)
    rows, columns = (_starts(length, step) for length in planes.shape[1:])
    limits = (power / BLOCK_SCALE**2).astype(np.float32, order="C")
    limits[:, 0, 0] = -1
    tables = rows, columns, _shares(rows), _shares(columns)

    def work(some: slice, top: int, bottom: int) -> None:
        for plane in range(len(planes))[some]:
            space, carry = scratch((bottom - top + 15) * ROW), scratch((bottom - top) * LANES)
            _threshold_strip(planes[plane], limits[plane], tables, space, carry, out[plane], top, bottom)

    run_planes(work, planes.shape, STRIP_ROWS)
    return out


def _starts(length: int, step: int) -> np.ndarray:
    """One where a block starts and zero elsewhere, with room for a vector at the end."""
    marks = np.zeros(length + LANES, np.float32)
    marks[block_starts(length, step)] = 1
    return marks


def _shares(starts: np.ndarray) -> np.ndarray:
    """Along one axis, what undoes both the overlap of the blocks and the factor of `inverse`."""
    return 1 / (8 * np.convolve(starts, np.ones(8, np.float32)).clip(1))


@jit
def _threshold_strip(
    plane: np.ndarray,
    limits: np.ndarray,
    tables: Any,
    space: np.ndarray,
    carry: np.ndarray,
    out: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    """Compute the output rows from ``top`` to ``bottom``."""
    rows, columns, row_shares, column_shares = tables
    height, width = plane.shape
    first = max(top - 7, 0)
    for x in range(0, width, LANES):
        for y in range(first, min(bottom + 7, height)):
            store_eight(space, (y - first + 1) * ROW, LANES, _read_row(plane, y, x, space))
        for s in range(8):
            _filter_frequency(space, ROW + s * LANES, limits[:, s], rows[first:bottom])
        w, share = load(columns, x), load(column_shares, x)
        for y in range(top, bottom):
            p0, p1, p2, p3, p4, p5, p6, p7 = inverse(load_eight(space, (y - first + 1) * ROW, LANES))
            parts = p0 * w, p1 * w, p2 * w, p3 * w, p4 * w, p5 * w, p6 * w, p7 * w
            write_row(out, y, x, space, _overlap(parts, carry, (y - top) * LANES) * share * row_shares[y])


@inline
def _read_row(plane: np.ndarray, y: int, x: int, space: np.ndarray) -> Eight:
    """The transforms that start at ``x`` and after. Lanes past the row's end must be given no weight."""
    at = y * plane.shape[1] + x
    prefetch(plane, at + PREFETCH_ROWS * plane.shape[1] + LANES + 7)
    if at + LANES + 7 <= plane.size:
        samples = load_eight(plane, at, 1)
    else:
        stage(plane, y, x, LANES + 7, space)
        samples = load_eight(space, 0, 1)
    return forward(samples)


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
def _filter_frequency(space: np.ndarray, at: int, limits: np.ndarray, rows: np.ndarray) -> None:
    """Replace one vector of each row by the sum of the thresholded blocks that cover it."""
    l0, l1, l2, l3 = limits[0], limits[1], limits[2], limits[3]
    l4, l5, l6, l7 = limits[4], limits[5], limits[6], limits[7]
    a0 = a1 = a2 = a3 = a4 = a5 = a6 = splat(0)
    for starts_block in rows:
        b7 = splat(0)
        if starts_block:
            c0, c1, c2, c3, c4, c5, c6, c7 = forward(load_eight(space, at, ROW))
            c0, c1, c2, c3 = _keep(c0, l0), _keep(c1, l1), _keep(c2, l2), _keep(c3, l3)
            c4, c5, c6, c7 = _keep(c4, l4), _keep(c5, l5), _keep(c6, l6), _keep(c7, l7)
            b0, b1, b2, b3, b4, b5, b6, b7 = inverse((c0, c1, c2, c3, c4, c5, c6, c7))
            a0, a1, a2, a3, a4, a5, a6 = a0 + b0, a1 + b1, a2 + b2, a3 + b3, a4 + b4, a5 + b5, a6 + b6
        store(space, at, a0)
        a0, a1, a2, a3, a4, a5, a6 = a1, a2, a3, a4, a5, a6, b7
        at += ROW


@inline
def _keep(coefficient: Any, limit: float) -> Any:
    return where_greater(coefficient * coefficient, limit, coefficient, 0)
