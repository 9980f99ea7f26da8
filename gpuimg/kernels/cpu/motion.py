"""The search for motion on vectors, a cell at a time."""

from typing import Any

import numpy as np

from ...backend.cpu.jit import inline, jit, source
from ...backend.cpu.simd import LANES, load, prefetch, splat, total
from ...backend.threads import run_strips
from ..motion import CELL, HANDICAP, REACH, field_shape, square_steps
from ..rings import Windows

_STRIP_ROWS = 8  # of cells


def follow_motion(ring: np.ndarray, windows: Windows, coarse: np.ndarray | None, radius: int) -> np.ndarray:
    vectors = np.zeros(field_shape(windows), np.int32)
    if min(windows.shape) < CELL:
        return vectors
    # An empty array in place of None spares compiling a second loop.
    ring, guesses = source(ring), source(vectors[:, :0] if coarse is None else coarse)
    steps = square_steps(radius)

    def work(top: int, bottom: int) -> None:
        for number, reference in enumerate(windows.references):
            start = windows.start(reference)
            _follow(
                ring, windows.shape, reference, start, guesses[number], steps, vectors[number], top, bottom
            )

    run_strips(work, vectors.shape[2], _STRIP_ROWS)
    return vectors


@jit
def _follow(
    ring: np.ndarray,
    shape: tuple[int, int],
    reference: int,
    start: int,
    coarse: np.ndarray,
    steps: np.ndarray,
    vectors: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    slots, count, height, width = ring.shape
    last_y, last_x, size = shape[0] - CELL, shape[1] - CELL, len(vectors)
    for row in range(top, bottom):
        for column in range(vectors.shape[2]):
            y = min(row * CELL, last_y)
            x = min(column * CELL, last_x)
            limits = max(-y, -REACH), min(last_y - y, REACH), max(-x, -REACH), min(last_x - x, REACH)
            own = (reference % slots * count * height + y) * width + x
            for direction in (-1, 1):
                here_y = here_x = before_y = before_x = 0
                for k in range(reference - start + direction, size if direction > 0 else -1, direction):
                    other = ((start + k) % slots * count * height + y) * width + x
                    for line in range(here_y, here_y + CELL):  # for a later cell
                        prefetch(ring, other + line * width + here_x + 3 * CELL)
                    dy, dx = _within(2 * here_y - before_y, 2 * here_x - before_x, limits)
                    least = _cost(ring, own, other + dy * width + dx)
                    at_rest = least if dy == 0 and dx == 0 else _cost(ring, own, other)
                    if len(coarse):
                        v, u = coarse[k, row // 2, column // 2, 0], coarse[k, row // 2, column // 2, 1]
                        v, u = _within(2 * v, 2 * u, limits)
                        cost = least if v == dy and u == dx else _cost(ring, own, other + v * width + u)
                        if cost < least:
                            least, dy, dx = cost, v, u
                    centre_y, centre_x = dy, dx
                    for step in range(1, len(steps)):
                        v, u = _within(centre_y + steps[step, 0], centre_x + steps[step, 1], limits)
                        cost = _cost(ring, own, other + v * width + u)
                        if cost < least:
                            least, dy, dx = cost, v, u
                    before_y, before_x = here_y, here_x
                    moves = least * np.float32(HANDICAP) < at_rest
                    here_y, here_x = dy * moves, dx * moves
                    vectors[k, row, column, 0], vectors[k, row, column, 1] = here_y, here_x


@inline
def _within(y: int, x: int, limits: Any) -> tuple[int, int]:
    return min(max(y, limits[0]), limits[1]), min(max(x, limits[2]), limits[3])


@inline
def _cost(ring: np.ndarray, own: int, other: int) -> Any:
    width = ring.shape[3]
    sums = squares = more_sums = more_squares = splat(0)
    for y in range(0, CELL, 2):
        for at in range(y * width, y * width + CELL, LANES):
            upper = load(ring, other + at) - load(ring, own + at)
            lower = load(ring, other + at + width) - load(ring, own + at + width)
            sums, squares = sums + upper, squares + upper * upper
            more_sums, more_squares = more_sums + lower, more_squares + lower * lower
    offset = total(sums + more_sums)
    return total(squares + more_squares) - offset * offset * np.float32(1 / CELL**2)
