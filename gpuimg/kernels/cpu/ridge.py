"""Ridge regression on vectors, a group at a time. Its matrices stay in the L1 cache."""

from typing import Any

import numpy as np

from ...backend.cpu.jit import inline, jit, scratch, source
from ...backend.cpu.simd import LANES, load, load_rows, shuffler, splat, store, store_rows, total
from ...backend.threads import run_parallel
from ..dct import BLOCK
from ..matching import GROUP
from ..ridge import LEAST_PENALTY, STABILISER, average

_AREA = BLOCK**2
_STRIP_ROWS = 16  # of groups. They reach 18 pixels beyond those 64, so every second strip can run at once.

# The working space, in floats: three (GROUP, 64) matrices and two square ones.
_BLOCKS, _FIRST, _SECOND = 0, GROUP * _AREA, 2 * GROUP * _AREA
_SQUARE = 3 * GROUP * _AREA
_IDENTITY = _SQUARE + GROUP**2

_zip_low, _zip_high = (
    shuffler(start + lane // 2 + lane % 2 * LANES for lane in range(LANES)) for start in (0, LANES // 2)
)


def ridge(planes: np.ndarray, guide: np.ndarray, corners: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return average(*ridge_sums(planes, guide, corners, variance), guide)


def ridge_sums(
    planes: np.ndarray, guide: np.ndarray, corners: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    planes, guide, corners, variance = map(source, (planes, guide, corners, variance))
    sums, weights = np.zeros((2, *planes.shape), np.float32)

    def work(job: tuple[int, int]) -> None:
        plane, top = job
        space, rows = scratch(_IDENTITY + GROUP**2), slice(top, top + _STRIP_ROWS)
        space[_IDENTITY :: GROUP + 1] = 1
        totals = sums[plane], weights[plane].ravel()
        _add_strip(planes[plane], guide[plane], corners[rows], variance[plane, rows], space, *totals)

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
    space: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
) -> None:
    for row in range(len(corners)):
        for column in range(row % 2, corners.shape[1], 2):
            group = corners[row, column]
            mean = _block_mean(guide, group[0])
            _gather(guide, group, mean, space)
            _transpose(space)
            _multiply(space, _BLOCKS, _FIRST, _SQUARE, _AREA, GROUP)
            _combinations(space, np.float32(_AREA) * variance[row, column])
            _gather(plane, group, mean, space)
            _multiply(space, _SQUARE, _BLOCKS, _FIRST, GROUP, _AREA)
            _scatter(space, group, mean, sums, weights)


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
    """From the blocks to the first matrix. Each perfect shuffle moves one bit of the row to the column."""
    half = GROUP * _AREA // 2
    origin, target = _BLOCKS, _FIRST
    for _ in range(5):
        for at in range(0, half, LANES):
            upper, lower = load(space, origin + at), load(space, origin + half + at)
            store(space, target + 2 * at, _zip_low(upper, lower))
            store(space, target + 2 * at + LANES, _zip_high(upper, lower))
        origin, target = target, _FIRST + _SECOND - target


@inline
def _multiply(space: np.ndarray, left: int, right: int, out: int, inner: int, columns: int) -> None:
    """A (GROUP, inner) matrix times an (inner, columns) one, four rows by two vectors at a time."""
    for column in range(0, columns, 2 * LANES):
        for row in range(0, GROUP, 4):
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
    for pivot in range(GROUP):
        _eliminate(space, pivot)
    for at in range(0, GROUP**2, LANES):
        store(
            space, _SQUARE + at, load(space, _IDENTITY + at) - load(space, _SQUARE + at) * (penalty * inverse)
        )


@inline
def _eliminate(space: np.ndarray, pivot: int) -> None:
    """A step of Gauss-Jordan inversion in place. The pivot's row equals its column, but for the signs."""
    for at in range(0, GROUP, LANES):
        store(space, _SECOND + at, load(space, _SQUARE + pivot * GROUP + at))
    scale = np.float32(1) / space[_SECOND + pivot]
    for column in range(0, GROUP, 2 * LANES):
        unit = _IDENTITY + pivot * GROUP + column
        keep0, keep1 = 1 - load(space, unit), 1 - load(space, unit + LANES)
        r0 = (load(space, _SECOND + column) * keep0 + load(space, unit)) * scale
        r1 = (load(space, _SECOND + column + LANES) * keep1 + load(space, unit + LANES)) * scale
        for row in range(pivot):
            at, factor = _SQUARE + row * GROUP + column, space[np.uintp(_SECOND + row)]
            _store_two(
                space,
                at,
                load(space, at) * keep0 + r0 * factor,
                load(space, at + LANES) * keep1 + r1 * factor,
            )
        _store_two(space, _SQUARE + pivot * GROUP + column, r0, r1)
        for row in range(pivot + 1, GROUP):
            at, factor = _SQUARE + row * GROUP + column, space[np.uintp(_SECOND + row)]
            _store_two(
                space,
                at,
                load(space, at) * keep0 - r0 * factor,
                load(space, at + LANES) * keep1 - r1 * factor,
            )


@inline
def _scatter(
    space: np.ndarray, group: np.ndarray, mean: float, sums: np.ndarray, weights: np.ndarray
) -> None:
    width = sums.shape[1]
    for k in range(GROUP):
        squares = splat(0)
        for at in range(_SQUARE + k * GROUP, _SQUARE + (k + 1) * GROUP, LANES):
            squares += load(space, at) * load(space, at)
        weight = np.float32(1) / max(total(squares), np.float32(1 / GROUP))
        weights[group[k]] += weight
        for y in range(0, BLOCK, LANES // BLOCK):
            at, estimate = group[k] + y * width, load(space, _FIRST + k * _AREA + y * BLOCK) + mean
            store_rows(sums, at, width, load_rows(sums, at, width) + estimate * weight)
