"""The horizontal half of the sliding DCT, with one lane for each of several blocks side by side."""

import math
from typing import Any

import numpy as np

from ...backend.cpu.jit import inline
from ...backend.cpu.simd import LANES, load, prefetch, shuffler, store
from ..shrink import block_starts
from .butterflies import Eight, forward, load_eight

ROW = 8 * LANES
"""The floats in the transforms of one row. Every working space keeps its first ``ROW`` for ragged edges."""

_STRIP_ROWS = 192  # a strip computes 7 rows of blocks again, so 4% of the work is repeated
_PREFETCH_ROWS = 6

_slide1, _slide2, _slide4 = (shuffler(range(LANES - by, 2 * LANES - by)) for by in (1, 2, 4))


def strips(count: int, height: int) -> list[tuple[int, int, int]]:
    """Jobs of equal size, each a plane with a top and a bottom row."""
    rows = math.ceil(height / math.ceil(height / _STRIP_ROWS))
    return [(plane, top, min(top + rows, height)) for plane in range(count) for top in range(0, height, rows)]


def starts(length: int, step: int) -> np.ndarray:
    """One where a block starts and zero elsewhere, with room for a vector at the end."""
    marks = np.zeros(length + LANES, np.float32)
    marks[block_starts(length, step)] = 1
    return marks


@inline
def stage(plane: np.ndarray, y: int, x: int, space: np.ndarray) -> None:
    """Copy the end of a row to where vectors can be loaded from it without leaving the array."""
    for i in range(LANES + 7):
        space[i] = plane[y, x + i] if x + i < plane.shape[1] else 0


@inline
def read_row(plane: np.ndarray, y: int, x: int, space: np.ndarray) -> Eight:
    """The transforms that start at ``x`` and after. Lanes past the row's end must be given no weight."""
    at = y * plane.shape[1] + x
    prefetch(plane, at + _PREFETCH_ROWS * plane.shape[1] + LANES + 7)
    if at + LANES + 7 <= plane.size:
        samples = load_eight(plane, at, 1)
    else:
        stage(plane, y, x, space)
        samples = load_eight(space, 0, 1)
    return forward(samples)


@inline
def overlap(parts: Eight, space: np.ndarray, carry: int) -> Any:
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
def write_row(out: np.ndarray, y: int, x: int, space: np.ndarray, values: Any) -> None:
    """Store the lanes that lie within the row."""
    width = out.shape[1]
    prefetch(out, (y + _PREFETCH_ROWS) * width + x + LANES - 1)
    if x + LANES <= width:
        store(out, y * width + x, values)
    else:
        store(space, 0, values)
        for i in range(width - x):
            out[y, x + i] = space[i]
