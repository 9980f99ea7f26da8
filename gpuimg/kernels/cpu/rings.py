"""Averaging blocks a row at a time, and what the loops that add blocks to a ring share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...backend.cpu.jit import inline, jit, output, source
from ...backend.threads import run_parallel, run_strips
from ..dct import BLOCK
from ..motion import REACH
from ..rings import Grid
from ..shrink import FACTOR_CELL

_STRIP_HEIGHT = 2 * REACH + 2 * BLOCK  # so that what every second strip adds cannot overlap


def run_adding(work: Callable[[int, slice], None], planes: int, grid: Grid, count: int) -> None:
    """Call ``work(plane, rows)`` on strips of ``count`` rows, so that no two threads add to one sample."""
    rows = _STRIP_HEIGHT // grid.step
    for first in (0, rows):
        tops = range(first, count, 2 * rows)
        jobs = [(plane, slice(top, top + rows)) for top in tops for plane in range(planes)]
        run_parallel(lambda job: work(*job), jobs)


@inline
def factor_at(factor: np.ndarray, slot: int, plane: int, y: int, x: int) -> Any:
    slots, _, rows, columns = factor.shape
    row, column = np.uintp(min(y // FACTOR_CELL, rows - 1)), np.uintp(min(x // FACTOR_CELL, columns - 1))
    return factor[np.uintp(min(slot, slots - 1)), np.uintp(plane), row, column]


def average_blocks(
    sums: np.ndarray,
    weights: np.ndarray,
    tapers: np.ndarray,
    guide: np.ndarray,
    keep: float,
    shape: tuple[int, int],
) -> np.ndarray:
    out = output((len(sums), *shape))
    inputs = source(sums), source(weights), tapers.astype(np.float32), source(guide), np.float32(keep)
    run_strips(lambda top, bottom: _average(*inputs, out, top, bottom), shape[0])
    return out


@jit
def _average(
    sums: np.ndarray,
    weights: np.ndarray,
    tapers: np.ndarray,
    guide: np.ndarray,
    keep: Any,
    out: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    count, _, width = out.shape
    spread = np.zeros(BLOCK - 1 + width, np.float32)  # the weights of the blocks that cover a row
    columns = spread[BLOCK - 1 :]
    for plane in range(count):
        for y in range(top, bottom):
            columns[:] = 0
            for k in range(min(BLOCK, y + 1)):
                corners, taper = weights[plane, y - k], tapers[0, k]
                for x in range(width):
                    columns[x] += taper * corners[x]
            added, pilot, result = sums[plane, y], guide[plane, y], out[plane, y]
            for x in range(width):
                weight = np.float32(0)
                for k in range(BLOCK):
                    weight += tapers[1, BLOCK - 1 - k] * spread[np.uintp(x + k)]
                result[x] = (np.float32(1) - keep) * added[x] / weight
            if keep:
                for x in range(width):
                    result[x] += keep * pilot[x]
