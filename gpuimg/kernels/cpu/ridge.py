"""Ridge regression on vectors, a group at a time. Its matrices stay in the L1 cache."""

from typing import Any

import numpy as np

from ...backend.cpu.jit import inline, jit, output, scratch, source
from ...backend.cpu.simd import (
    LANES,
    load,
    load_rows,
    splat,
    store,
    store_rows,
    total,
    transpose,
)
from ...backend.threads import run_parallel, run_strips
from ..dct import BLOCK
from ..matching import GROUP
from ..ridge import GUIDE_WEIGHT, LEAST_PENALTY, STABILISER
from .butterflies import store_eight

_AREA, _HALF = BLOCK**2, GROUP // 2
_GUIDE_WEIGHT = np.float32(GUIDE_WEIGHT)
_PANEL = 4  # pivots that are swept in one pass over the matrix
_STRIP_ROWS = 16  # of groups. They reach 18 pixels beyond those 64, so every second strip can run at once.

# The working space, in floats: three (GROUP, 64) matrices and two square ones.
_BLOCKS, _FIRST, _SECOND = 0, GROUP * _AREA, 2 * GROUP * _AREA
ESTIMATES = _FIRST
_SQUARE = 3 * GROUP * _AREA
_IDENTITY = _SQUARE + GROUP**2
_FACTORS, _STEPS = _SECOND, _SECOND + _PANEL * GROUP  # a row for each pivot of a panel


def ridge(
    planes: np.ndarray, guide: np.ndarray, corners: np.ndarray, variance: np.ndarray, full: int
) -> np.ndarray:
    inputs = [source(each) for each in (*_sums(planes, guide, corners, variance, full), guide)]
    out = output(planes.shape)
    run_strips(lambda top, bottom: _average(*inputs, out, top, bottom), planes.shape[1])
    return out


def _sums(
    planes: np.ndarray, guide: np.ndarray, corners: np.ndarray, variance: np.ndarray, full: int
) -> tuple[np.ndarray, np.ndarray]:
    planes, guide, corners, variance = map(source, (planes, guide, corners, variance))
    sums, weights = np.zeros((2, *planes.shape), np.float32)

    def work(job: tuple[int, int]) -> None:
        plane, top = job
        space, rows = working_space(), slice(top, top + _STRIP_ROWS)
        totals = sums[plane], weights[plane].ravel()
        _add_strip(
            planes[plane],
            guide[plane],
            corners[rows],
            variance[plane, rows],
            1 if plane < full else 2,
            space,
            *totals,
        )

    for first in (0, _STRIP_ROWS):
        tops = range(first, len(corners), 2 * _STRIP_ROWS)
        run_parallel(work, [(plane, top) for top in tops for plane in range(len(planes))])
    return sums, weights


@jit
def _add_strip(
    plane: np.ndarray,
    guide: np.ndarray,
    corners: np.ndarray,
    variance: np.ndarray,
    step: int,
    space: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
) -> None:
    for row in range(0, len(corners), step):
        for column in range(corners.shape[1]):
            group = corners[row, column]
            mean = _block_mean(guide, group[0])
            _gather(guide, group, mean, space)
            fit(space, variance[row, column])
            _gather(plane, group, mean, space)
            combine(space)
            _scatter(space, group, mean, sums, weights)


def working_space() -> np.ndarray:
    """For `fit` and `combine`. It starts with the (GROUP, 64) blocks that they read."""
    space = scratch(_IDENTITY + GROUP**2)
    space[_IDENTITY :: GROUP + 1] = 1
    return space


@inline
def fit(space: np.ndarray, variance: float) -> None:
    """Find the combinations from the guide's blocks."""
    _transpose(space)
    _gram(space)
    _combinations(space, np.float32(_AREA) * variance)


@inline
def combine(space: np.ndarray) -> None:
    """Apply the combinations to the noisy blocks, and leave the results at `ESTIMATES`."""
    _multiply(space, _SQUARE, _BLOCKS, ESTIMATES, GROUP, GROUP, _AREA, 0)


@inline
def block_weight(space: np.ndarray, k: int) -> Any:
    squares = splat(0)
    for at in range(_SQUARE + k * GROUP, _SQUARE + (k + 1) * GROUP, LANES):
        squares += load(space, at) * load(space, at)
    return np.float32(1) / max(total(squares), np.float32(1 / GROUP))


@inline
def _block_mean(plane: np.ndarray, corner: int) -> Any:
    width, samples = plane.shape[1], splat(0)
    for y in range(0, BLOCK, LANES // BLOCK):
        samples += load_rows(plane, corner + y * width, width)
    return total(samples) / np.float32(_AREA)


@inline
def _gather(plane: np.ndarray, group: np.ndarray, mean: float, space: np.ndarray) -> None:
    width = plane.shape[1]
    for k in range(GROUP):
        for y in range(0, BLOCK, LANES // BLOCK):
            store(
                space, _BLOCKS + k * _AREA + y * BLOCK, load_rows(plane, group[k] + y * width, width) - mean
            )


@inline
def _transpose(space: np.ndarray) -> None:
    """From the blocks to the first matrix."""
    for row in range(0, GROUP, LANES):
        for column in range(0, _AREA, LANES):
            transpose(
                space, _BLOCKS + row * _AREA + column, _AREA, space, _FIRST + column * GROUP + row, GROUP
            )


@inline
def _gram(space: np.ndarray) -> None:
    """The blocks times their transpose. The lower left quarter is a mirror of the upper right."""
    _multiply(space, _BLOCKS, _FIRST, _SQUARE, _HALF, _AREA, GROUP, 0)
    if LANES < _HALF:
        _multiply(space, _BLOCKS + _HALF * _AREA, _FIRST, _SQUARE + _HALF * GROUP, _HALF, _AREA, GROUP, _HALF)
    else:  # the quarter is only one vector wide
        for row in range(_HALF, GROUP, 8):
            a = b = c = d = e = f = g = h = splat(0)
            for k in range(_AREA):
                right, at = load(space, _FIRST + k * GROUP + _HALF), _FIRST + k * GROUP + row
                a, b = a + right * space[np.uintp(at)], b + right * space[np.uintp(at + 1)]
                c, d = c + right * space[np.uintp(at + 2)], d + right * space[np.uintp(at + 3)]
                e, f = e + right * space[np.uintp(at + 4)], f + right * space[np.uintp(at + 5)]
                g, h = g + right * space[np.uintp(at + 6)], h + right * space[np.uintp(at + 7)]
            store_eight(space, _SQUARE + row * GROUP + _HALF, GROUP, (a, b, c, d, e, f, g, h))
    for row in range(_HALF, GROUP, LANES):
        for column in range(0, _HALF, LANES):
            above, below = _SQUARE + column * GROUP + row, _SQUARE + row * GROUP + column
            transpose(space, above, GROUP, space, below, GROUP)


@inline
def _multiply(
    space: np.ndarray, left: int, right: int, out: int, rows: int, inner: int, columns: int, first: int
) -> None:
    """(rows, inner) times (inner, columns), from column ``first`` on, four rows by two vectors at a time."""
    for column in range(first, columns, 2 * LANES):
        for row in range(0, rows, 4):
            a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = splat(0)
            for k in range(inner):
                at = right + k * columns + column
                r0, r1, at = load(space, at), load(space, at + LANES), left + row * inner + k
                a, b = space[np.uintp(at)], space[np.uintp(at + inner)]
                c, d = space[np.uintp(at + 2 * inner)], space[np.uintp(at + 3 * inner)]
                a0, a1, b0, b1 = a0 + r0 * a, a1 + r1 * a, b0 + r0 * b, b1 + r1 * b
                c0, c1, d0, d1 = c0 + r0 * c, c1 + r1 * c, d0 + r0 * d, d1 + r1 * d
            at = out + row * columns + column
            _store_two(space, at, a0, a1)
            _store_two(space, at + columns, b0, b1)
            _store_two(space, at + 2 * columns, c0, c1)
            _store_two(space, at + 3 * columns, d0, d1)


@inline
def _load_two(space: np.ndarray, at: int) -> tuple[Any, Any]:
    return load(space, at), load(space, at + LANES)


@inline
def _store_two(space: np.ndarray, at: int, first: Any, second: Any) -> None:
    store(space, at, first)
    store(space, at + LANES, second)


@inline
def _combinations(space: np.ndarray, penalty: float) -> None:
    """Turn the Gram matrix into T, where it lies."""
    trace = np.float32(0)
    for k in range(GROUP):
        trace += space[_SQUARE + k * (GROUP + 1)]
    inverse = np.float32(1) / (penalty + np.float32(STABILISER) * trace + np.float32(LEAST_PENALTY))
    for at in range(0, GROUP**2, LANES):
        store(space, _SQUARE + at, load(space, _IDENTITY + at) + load(space, _SQUARE + at) * inverse)
    for first in range(0, GROUP, _PANEL):
        for pivot in range(first, first + _PANEL):
            _sweep_panel(space, first, pivot)
        _sweep_others(space, first)
    for at in range(0, GROUP**2, LANES):  # sweeping every pivot has left minus the inverse
        store(
            space, _SQUARE + at, load(space, _IDENTITY + at) + load(space, _SQUARE + at) * (penalty * inverse)
        )


@inline
def _sweep_panel(space: np.ndarray, first: int, pivot: int) -> None:
    """A step of the sweep operator, which is Gauss-Jordan inversion kept symmetric, on a panel's rows alone.

    The other rows get all the panel's steps in one pass, so this notes what they will need. A pivot's column
    is replaced, not updated, so it is cleared in what the earlier steps have noted.
    """
    own = (pivot - first) * GROUP
    for at in range(0, GROUP, LANES):
        store(space, _FACTORS + own + at, load(space, _SQUARE + pivot * GROUP + at))
    scale = np.float32(1) / space[np.uintp(_SQUARE + pivot * (GROUP + 1))]
    for at in range(0, GROUP, LANES):
        unit = load(space, _IDENTITY + pivot * GROUP + at)
        keep = 1 - unit
        step = (load(space, _FACTORS + own + at) * keep - unit) * scale
        for row in range(first, first + _PANEL):
            place, factor = _SQUARE + row * GROUP + at, space[np.uintp(_FACTORS + own + row)]
            store(space, place, step if row == pivot else load(space, place) * keep - step * factor)
        for earlier in range(_STEPS + at, _STEPS + own, GROUP):
            store(space, earlier, load(space, earlier) * keep)
        store(space, _STEPS + own + at, step)


@inline
def _sweep_others(space: np.ndarray, first: int) -> None:
    """The panel's four steps on all other rows. By symmetry, a pivot's row holds their factors."""
    for column in range(0, GROUP, 2 * LANES):
        keep0 = keep1 = splat(1)
        for pivot in range(first, first + _PANEL):
            unit = _IDENTITY + pivot * GROUP + column
            keep0, keep1 = keep0 - load(space, unit), keep1 - load(space, unit + LANES)
        at = _STEPS + column
        (a0, a1), (b0, b1) = _load_two(space, at), _load_two(space, at + GROUP)
        (c0, c1), (d0, d1) = _load_two(space, at + 2 * GROUP), _load_two(space, at + 3 * GROUP)
        for other in range(GROUP - _PANEL):
            row = other if other < first else other + _PANEL
            a, b = space[np.uintp(_FACTORS + row)], space[np.uintp(_FACTORS + GROUP + row)]
            c, d = space[np.uintp(_FACTORS + 2 * GROUP + row)], space[np.uintp(_FACTORS + 3 * GROUP + row)]
            at = _SQUARE + row * GROUP + column
            x0, x1 = _load_two(space, at)
            x0 = x0 * keep0 - a0 * a - b0 * b - c0 * c - d0 * d
            x1 = x1 * keep1 - a1 * a - b1 * b - c1 * c - d1 * d
            _store_two(space, at, x0, x1)


@inline
def _scatter(
    space: np.ndarray, group: np.ndarray, mean: float, sums: np.ndarray, weights: np.ndarray
) -> None:
    width = sums.shape[1]
    for k in range(GROUP):
        weight = block_weight(space, k)
        weights[group[k]] += weight
        for y in range(0, BLOCK, LANES // BLOCK):
            at, estimate = group[k] + y * width, load(space, ESTIMATES + k * _AREA + y * BLOCK) + mean
            store_rows(sums, at, width, load_rows(sums, at, width) + estimate * weight)


@jit
def _average(
    sums: np.ndarray, weights: np.ndarray, guide: np.ndarray, out: np.ndarray, top: int, bottom: int
) -> None:
    count, _, width = sums.shape
    spread = np.zeros(BLOCK - 1 + width, np.float32)  # the weights of the blocks that cover a row
    columns = spread[BLOCK - 1 :]
    for plane in range(count):
        for y in range(top, bottom):
            columns[:] = 0
            for above in range(max(y - BLOCK + 1, 0), y + 1):
                corners = weights[plane, above]
                for x in range(width):
                    columns[x] += corners[x]
            added, pilot, result = sums[plane, y], guide[plane, y], out[plane, y]
            for x in range(width):
                weight = _GUIDE_WEIGHT
                for k in range(BLOCK):
                    weight += spread[np.uintp(x + k)]
                result[x] = (added[x] + _GUIDE_WEIGHT * pilot[x]) / weight
