"""What the two loops of the sliding DCT share: the height of strips, and the ragged ends of rows."""

from typing import Any

import numpy as np

from ...backend.cpu.jit import inline
from ...backend.cpu.simd import LANES, prefetch, store

ROW = 8 * LANES
"""The floats in the transforms of one row. Every working space keeps its first ``ROW`` for ragged edges."""

STRIP_ROWS = 288  # a strip computes 7 rows of blocks again, so 3% of the work is repeated
PREFETCH_ROWS = 6


@inline
def stage(plane: np.ndarray, y: int, x: int, count: int, space: np.ndarray) -> None:
    """Copy the end of a row to where vectors can be loaded from it without leaving the array."""
    for i in range(count):
        space[i] = plane[y, x + i] if x + i < plane.shape[1] else 0


@inline
def write_row(out: np.ndarray, y: int, x: int, space: np.ndarray, values: Any) -> None:
    """Store the lanes that lie within the row."""
    width = out.shape[1]
    prefetch(out, (y + PREFETCH_ROWS) * width + x + LANES - 1)
    if x + LANES <= width:
        store(out, y * width + x, values)
    else:
        store(space, 0, values)
        for i in range(width - x):
            out[y, x + i] = space[i]
