"""Choosing patches, and ridge regression among them, on vectors that hold whole rows of a patch."""

from typing import Any

import numpy as np

from ...backend.cpu.jit import inline, jit, scratch, source
from ...backend.cpu.simd import LANES, add_rows, load, load_rows, splat, store, total, where_greater
from ...backend.threads import run_strips
from ..dct import BLOCK
from ..groups import FAR, HALF, disc, second_half
from ..matching import GROUP, LEAST_DISTANCE, RANK_MASK
from ..motion import CELL, REACH
from ..rings import Grid, Windows
from .ridge import ESTIMATES, block_weight, combine, fit, working_space
from .rings import factor_at, run_adding

_AREA, _ROWS = BLOCK**2, LANES // BLOCK  # samples in a patch, and its rows in a vector
_STRIP_ROWS = 32
_INFINITY_BITS = 0x7F800000


def select_patches(
    ring: np.ndarray, windows: Windows, vectors: np.ndarray, grid: Grid, radius: int
) -> np.ndarray:
    corners = np.empty((len(windows.references), *grid.counts(windows.shape), GROUP), np.int32)
    ring, vectors, discs = source(ring), source(vectors), (disc(radius), disc(1))
    count = len(discs[0]) + (windows.size - 1) * len(discs[1])
    patch = grid.tall, second_half(ring, grid), windows.shape
    grids = [grid.corners(reference, windows.shape) for reference in windows.references]

    def work(top: int, bottom: int) -> None:
        space, rows = scratch(_AREA + count + -count % LANES), slice(top, bottom)
        space[_AREA + count :] = np.inf
        for reference, field, (ys, xs), out in zip(windows.references, vectors, grids, corners, strict=True):
            window = reference, windows.start(reference), field
            _select(ring, window, patch, discs, ys[rows], xs[rows], space, out[rows])

    run_strips(work, corners.shape[1], _STRIP_ROWS)
    return corners


@jit
def _select(
    ring: np.ndarray,
    window: Any,
    patch: Any,
    discs: Any,
    ys: np.ndarray,
    xs: np.ndarray,
    space: np.ndarray,
    corners: np.ndarray,
) -> None:
    """The working space holds the reference patch, and then the candidates' distances."""
    (reference, start, vectors), (tall, gap, (height, width)), (own, others) = window, patch, discs
    keys, stride = space[_AREA:], ring.size // len(ring)
    found, bits, chosen = np.empty(len(keys), np.int32), keys.view(np.int32), np.empty(GROUP + 1, np.int32)
    for row in range(len(ys)):
        for column in range(xs.shape[1]):
            y, x = ys[row], xs[row, column]
            cell_y, cell_x = (y + tall // 2) // CELL, (x + HALF) // CELL
            limits = (
                max(y - REACH, 0),
                min(y + REACH, height - tall),
                max(x - REACH, 0),
                min(x + REACH, width - BLOCK),
            )
            first = reference % len(ring) * stride
            corner = first + y * ring.shape[3] + x
            _gather(ring, corner, gap, 0, space, 0)
            count, _, _ = _look(ring, (first, y, x), own, (gap, corner, limits), space, found, 0)
            for direction in (-1, 1):
                v, u = y, x
                for k in range(
                    reference - start + direction, len(vectors) if direction > 0 else -1, direction
                ):
                    v += vectors[k, cell_y, cell_x, 0] - vectors[k - direction, cell_y, cell_x, 0]
                    u += vectors[k, cell_y, cell_x, 1] - vectors[k - direction, cell_y, cell_x, 1]
                    centre = (start + k) % len(ring) * stride, v, u
                    count, v, u = _look(ring, centre, others, (gap, corner, limits), space, found, count)
            for n in range(count):
                bits[n] = bits[n] & ~RANK_MASK | n
            threshold, taken = _threshold(keys), 0
            for n in range(count):
                chosen[np.uintp(taken)] = found[n]
                taken += (bits[n] < threshold) & (taken < GROUP)
            for n in range(GROUP):
                corners[row, column, n] = chosen[n]


@inline
def _look(
    ring: np.ndarray,
    centre: Any,
    steps: np.ndarray,
    search: Any,
    space: np.ndarray,
    found: np.ndarray,
    count: int,
) -> tuple[int, int, int]:
    """Note the candidates around a centre. Returns their new count, and the place of the best."""
    (first, y, x), (gap, reference, (top, bottom, left, right)), width = centre, search, ring.shape[3]
    y, x, gap = min(max(y, top), bottom), min(max(x, left), right), _second(ring, first, gap) - first
    least, best = np.float32(FAR), 0
    for n in range(len(steps)):
        v, u = y + steps[n, 0], x + steps[n, 1]
        corner, distance = reference, np.float32(FAR)
        if top <= v <= bottom and left <= u <= right:
            corner, squares, sums = first + v * width + u, splat(0), splat(0)
            for row in range(0, HALF, _ROWS):
                upper = load_rows(ring, corner + row * width, width) - load(space, row * BLOCK)
                lower = load_rows(ring, corner + gap + row * width, width) - load(space, (HALF + row) * BLOCK)
                sums, squares = sums + (upper + lower), squares + upper * upper + lower * lower
            offset = total(sums)
            distance = max(
                total(squares) - offset * offset * np.float32(1 / _AREA), np.float32(LEAST_DISTANCE)
            )
        space[np.uintp(_AREA + count + n)], found[np.uintp(count + n)] = distance, corner
        best, least = n if distance < least else best, min(distance, least)
    return count + len(steps), y + steps[best, 0], x + steps[best, 1]


@inline
def _threshold(keys: np.ndarray) -> int:
    """The bits of a float that just `GROUP` of the keys lie below, by bisection. No two keys are equal."""
    low, high = 0, _INFINITY_BITS
    while high - low > 1:
        middle, below = (low + high) // 2, splat(0)
        limit = np.int32(middle).view(np.float32)
        for at in range(0, len(keys), LANES):
            below += where_greater(limit, load(keys, at), 1, 0)
        count = total(below)
        if count == GROUP:
            return middle
        low, high = (middle, high) if count < GROUP else (low, middle)
    return _INFINITY_BITS


@inline
def _second(ring: np.ndarray, corner: int, gap: int) -> int:
    return corner + gap - ring.size * (corner + gap >= ring.size)


@inline
def _gather(ring: np.ndarray, corner: int, gap: int, mean: float, space: np.ndarray, at: int) -> Any:
    """Copy a patch, less a mean, to the working space. Returns the mean that it had."""
    width, second, sums = ring.shape[3], _second(ring, corner, gap), splat(0)
    for row in range(0, HALF, _ROWS):
        upper, lower = (
            load_rows(ring, corner + row * width, width),
            load_rows(ring, second + row * width, width),
        )
        store(space, at + row * BLOCK, upper - mean)
        store(space, at + (HALF + row) * BLOCK, lower - mean)
        sums += upper + lower
    return total(sums) * np.float32(1 / _AREA)


def ridge_patches(
    ring: np.ndarray,
    guide: np.ndarray,
    factor: np.ndarray,
    variance: np.ndarray,
    corners: np.ndarray,
    grid: Grid,
    totals: np.ndarray,
) -> np.ndarray:
    ring, guide, factor, corners = map(source, (ring, guide, factor, corners))

    def work(plane: int, rows: slice) -> None:
        space, noise = working_space(), (plane, np.float32(variance[plane]))
        for groups in corners[:, rows]:
            groups = groups.reshape(-1, GROUP)
            _add_groups(
                ring,
                guide,
                factor,
                noise,
                groups,
                second_half(ring, grid),
                space,
                totals[0],
                totals[1].ravel(),
            )

    run_adding(work, ring.shape[1], grid, corners.shape[1])
    return totals


@jit
def _add_groups(
    ring: np.ndarray,
    guide: np.ndarray,
    factor: np.ndarray,
    noise: Any,
    groups: np.ndarray,
    gap: int,
    space: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
) -> None:
    (_, count, height, width), (plane, variance) = ring.shape, noise
    first, means = plane * height * width, np.empty(GROUP, np.float32)
    for n in range(len(groups)):
        for k in range(GROUP):
            means[k] = mean = _gather(guide, first + groups[n, k], gap, 0, space, k * _AREA)
            for at in range(k * _AREA, (k + 1) * _AREA, LANES):
                store(space, at, load(space, at) - mean)
        row, x = groups[n, 0] // width, groups[n, 0] % width
        fit(space, variance * factor_at(factor, row // (count * height), plane, row % height, x))
        for k in range(GROUP):
            _gather(ring, first + groups[n, k], gap, means[k], space, k * _AREA)
        combine(space)
        for k in range(GROUP):
            corner, weight = first + groups[n, k], block_weight(space, k)
            for half in range(2):
                weights[np.uintp(corner)] += weight
                for y in range(0, HALF, _ROWS):
                    estimate = load(space, ESTIMATES + k * _AREA + (half * HALF + y) * BLOCK) + means[k]
                    add_rows(sums, corner + y * width, width, estimate * weight)
                corner = _second(ring, corner, gap)
