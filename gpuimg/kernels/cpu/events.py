"""Restoring events, a row of tiles at a time."""

from typing import Any

import numpy as np

from ...backend.cpu.jit import inline, jit, output, source
from ...backend.threads import run_strips
from ..events import GAP, LEAST_LIMIT, RARITY, TILE
from ..rings import Windows
from ..shrink import FACTOR_CELL
from .rings import factor_at


def restore_events(
    ring: np.ndarray, estimates: np.ndarray, factor: np.ndarray, least: np.ndarray, windows: Windows
) -> np.ndarray:
    out = output((len(windows.references), ring.shape[1], *windows.shape))
    ring, estimates, factor = map(source, (ring, estimates, factor))

    def work(top: int, bottom: int) -> None:
        for number, plane in np.ndindex(out.shape[:2]):
            index = windows.references[number]
            slots = [min(max(index + gap, 0), windows.length - 1) % len(ring) for gap in (-GAP, 0, GAP)]
            limits, near = (
                (factor, slots[1], plane, np.float32(least[plane])),
                tuple(estimates[slot, plane] for slot in slots),
            )
            _restore(ring[slots[1], plane], near, limits, out[number, plane], top, bottom)

    run_strips(work, windows.shape[0], 4 * TILE)
    return out


@jit
def _restore(noisy: np.ndarray, estimates: Any, limits: Any, out: np.ndarray, top: int, bottom: int) -> None:
    (factor, slot, plane, least), (before, estimate, after), width = limits, estimates, out.shape[1]
    squares = np.empty((TILE, width), np.float32)
    sums, usual, limit = np.empty(width, np.float32), np.empty(width, np.float32), np.empty(width, np.float32)
    for first in range(top, bottom, TILE):
        rows = min(TILE, bottom - first)
        sums[:] = 0
        for row in range(rows):
            one, own, other, result = (
                before[first + row],
                estimate[first + row],
                after[first + row],
                out[first + row],
            )
            square = squares[row]
            for x in range(width):
                low, high = _ordered(one[x], other[x])
                _, change = _ordered(own[x] - high, low - own[x])
                result[x], square[x] = own[x], change * change if change > 0 else np.float32(0)
                sums[x] += square[x]
        for left in range(0, width, TILE):
            tile, total = sums[left : left + TILE], np.float32(0)
            for x in range(len(tile)):  # code that calls `sum` cannot be loaded without Numba's compiler
                total += tile[x]
            usual[left : left + TILE] = RARITY * total / (rows * len(tile)) + LEAST_LIMIT
        for y in range(first, first + rows):
            if y % FACTOR_CELL == 0:
                for x in range(width):
                    limit[x] = usual[x] + least * factor_at(factor, slot, plane, y, x)
            square = squares[y - first]
            for x in range(width):
                if square[x] > limit[x]:
                    out[y, x] += (1 - limit[x] / square[x]) * _removed(noisy, estimate, out.shape, y, x)


@inline
def _ordered(a: Any, b: Any) -> tuple[Any, Any]:
    return (a if a < b else b), (b if a < b else a)


@inline
def _removed(noisy: np.ndarray, estimate: np.ndarray, shape: Any, y: int, x: int) -> float:
    """Its binomial mean over 3x3 pixels."""
    total = 0.0
    for dy in range(-1, 2):
        for dx in range(-1, 2):
            v, u = min(max(y + dy, 0), shape[0] - 1), min(max(x + dx, 0), shape[1] - 1)
            total += (2 - abs(dy)) * (2 - abs(dx)) * (noisy[v, u] - estimate[v, u])
    return total / 16
