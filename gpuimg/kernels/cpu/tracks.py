"""The 3-D DCT along tracks, on vectors. Each eight lanes hold a row of a block, from a track of their own."""

from typing import Any

import numpy as np

from ...backend.cpu.jit import inline, jit, scratch, source
from ...backend.cpu.simd import (
    LANES,
    add_rows,
    load,
    load_rows,
    prefetch,
    shuffler,
    splat,
    store,
    total,
    where_greater,
)
from ..dct import BLOCK
from ..motion import CELL
from ..rings import Grid, Windows
from ..shrink import LEAST_POWER
from ..tracks import CAP, DEPTH, FLOOR, PREFERENCE, TAPER, THRESHOLD
from .butterflies import BLOCK_SCALE, SCALE, Eight, forward, inverse, load_eight, store_eight
from .rings import factor_at, run_adding

_TRACKS = LANES // BLOCK  # in a vector
_AHEAD = 4 * BLOCK  # samples
_AREA = BLOCK * LANES  # the floats in one block of each of them

# The working space, in floats. Coefficients are held as [plane][horizontal frequency][vertical frequency].
_APART, _JOINT = 0, DEPTH * _AREA
_FACTORS, _OWN_RISKS, _RISKS, _WEIGHTS = (2 * _JOINT + k * DEPTH * LANES for k in range(4))
_OWN_CAPS = _WEIGHTS + DEPTH * LANES  # this and the rest are tables
_CAPS = _OWN_CAPS + _AREA
_UNITS = _CAPS + DEPTH * _AREA  # of a block's squared coefficients; zero for its mean
_TAPER = _UNITS + _AREA
_LANE = _TAPER + _AREA
_EXPECTED = _LANE + LANES  # the risk of noise alone, in a block and then in each plane of a track
_TIME_UNITS = tuple((SCALE**2).astype(np.float32))

# Each pair swaps one bit of the row with that bit of the lane.
(_low1, _high1), (_low2, _high2), (_low4, _high4) = (
    [shuffler((LANES + lane - bit if lane & bit else lane) + up for lane in range(LANES)) for up in (0, bit)]
    for bit in (1, 2, 4)
)
_swap1, _swap2, _swap4 = (shuffler(lane ^ bit for lane in range(LANES)) for bit in (1, 2, 4))


def shrink_tracks(
    ring: np.ndarray,
    factor: np.ndarray,
    variance: np.ndarray,
    windows: Windows,
    vectors: np.ndarray,
    grid: Grid,
    totals: np.ndarray,
) -> np.ndarray:
    ring, factor, vectors = map(source, (ring, factor, vectors))
    tables = [_tables(each) for each in variance]
    corners = [grid.corners(reference, windows.shape) for reference in windows.references]

    def work(plane: int, rows: slice) -> None:
        space = scratch(_EXPECTED + 1 + DEPTH)
        space[_OWN_CAPS:] = tables[plane]
        for reference, field, (ys, xs) in zip(windows.references, vectors, corners, strict=True):
            window = plane, windows.start(reference), windows.shape, field
            _shrink_strip(ring, factor, window, ys[rows], xs[rows], space, totals[0], totals[1].ravel())

    run_adding(work, ring.shape[1], grid, grid.counts(windows.shape)[0])
    return totals


def _tables(variance: np.ndarray) -> np.ndarray:
    units = BLOCK_SCALE**2
    caps = CAP * variance.swapaxes(1, 2) / units / np.array([1, *_TIME_UNITS])[:, None, None]
    units[0, 0] = 0
    rows = np.concatenate([*caps, units, np.outer(TAPER, TAPER)])
    expected = variance.reshape(len(variance), -1)[:, 1:].sum(axis=1)
    return np.concatenate([np.tile(rows, _TRACKS).ravel(), np.arange(LANES), expected])


@jit
def _shrink_strip(
    ring: np.ndarray,
    factor: np.ndarray,
    window: Any,
    ys: np.ndarray,
    xs: np.ndarray,
    space: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
) -> None:
    columns = xs.shape[1]
    turns = -(-columns // _TRACKS)  # the tracks of a vector lie this many columns apart
    corners, factors = np.empty((columns, DEPTH), np.intp), np.empty((columns, DEPTH), np.float32)
    for row in range(len(ys)):
        _locate(ring, factor, window, ys[row], xs[row], corners, factors)
        for first in range(turns):
            # Where the columns run out, a vector holds one track twice, with half the weight.
            last = first + (_TRACKS - 1) * turns
            last, share = (last, 1.0) if last < columns else (first, 0.5)
            for k in range(DEPTH):
                local = where_greater(load(space, _LANE), BLOCK - 1, factors[last, k], factors[first, k])
                store(space, _FACTORS + k * LANES, local)
                _analyse(ring, corners[first, k], corners[last, k], space, k)
            _shrink(space, share)
            for k in range(DEPTH):
                _synthesise(space, k, corners[first, k], corners[last, k], sums, weights)


@inline
def _locate(
    ring: np.ndarray,
    factor: np.ndarray,
    window: Any,
    y: int,
    xs: np.ndarray,
    corners: np.ndarray,
    factors: np.ndarray,
) -> None:
    """Find the blocks of a row of tracks, and their factors."""
    (slots, count, rows, columns), (plane, start, (height, width), vectors) = ring.shape, window
    row = np.uintp((y + BLOCK // 2) // CELL)
    for k in range(DEPTH):
        member = k * len(vectors) // DEPTH
        slot = (start + member) % slots
        for track in range(len(xs)):
            x = xs[track]
            column = np.uintp((x + BLOCK // 2) // CELL)
            top = min(max(y + vectors[np.uintp(member), row, column, 0], 0), height - BLOCK)
            left = min(max(x + vectors[np.uintp(member), row, column, 1], 0), width - BLOCK)
            corners[track, k] = ((slot * count + plane) * rows + top) * columns + left
            factors[track, k] = factor_at(factor, slot, plane, top, left)


@inline
def _transposed(rows: Eight) -> Eight:
    a, b, c, d, e, f, g, h = rows
    a, b, c, d = _low1(a, b), _high1(a, b), _low1(c, d), _high1(c, d)
    e, f, g, h = _low1(e, f), _high1(e, f), _low1(g, h), _high1(g, h)
    a, c, b, d = _low2(a, c), _high2(a, c), _low2(b, d), _high2(b, d)
    e, g, f, h = _low2(e, g), _high2(e, g), _low2(f, h), _high2(f, h)
    lows = _low4(a, e), _low4(b, f), _low4(c, g), _low4(d, h)
    return (*lows, _high4(a, e), _high4(b, f), _high4(c, g), _high4(d, h))


@inline
def _over_track(values: Any) -> Any:
    """The sum over each track's lanes, in all of them."""
    values += _swap1(values, values)
    values += _swap2(values, values)
    return values + _swap4(values, values)


@inline
def _fetch_ahead(ring: np.ndarray, at: int, last: int) -> None:
    """The rows that the tracks above have not touched. There are too many for the processor to foresee."""
    for y in range(BLOCK // 2, BLOCK):
        prefetch(ring, at + y * ring.shape[3] + _AHEAD)
        prefetch(ring, last + y * ring.shape[3] + _AHEAD)


@inline
def _analyse(ring: np.ndarray, at: int, last: int, space: np.ndarray, k: int) -> None:
    """A block's own transform, and its risk."""
    width, gap = ring.shape[3], last - at
    rows = (
        load_rows(ring, at, gap),
        load_rows(ring, at + width, gap),
        load_rows(ring, at + 2 * width, gap),
        load_rows(ring, at + 3 * width, gap),
        load_rows(ring, at + 4 * width, gap),
        load_rows(ring, at + 5 * width, gap),
        load_rows(ring, at + 6 * width, gap),
        load_rows(ring, at + 7 * width, gap),
    )
    _fetch_ahead(ring, at, last)
    coefficients = forward(_transposed(forward(rows)))
    store_eight(space, _APART + k * _AREA, LANES, coefficients)
    store(
        space,
        _OWN_RISKS + k * LANES,
        _risk(coefficients, space, _OWN_CAPS, load(space, _FACTORS + k * LANES)),
    )


@inline
def _risk(coefficients: Eight, space: np.ndarray, caps: int, factor: Any) -> Any:
    risk = splat(0)
    for u in range(BLOCK):
        power, cap = coefficients[u] * coefficients[u], load(space, caps + u * LANES) * factor
        risk += where_greater(cap, power, power, cap) * load(space, _UNITS + u * LANES)
    return risk


@inline
def _shrink(space: np.ndarray, share: float) -> None:
    """Choose each track's basis, threshold in it, and leave the blocks' coefficients and their weights."""
    for at in range(0, _AREA, LANES):
        store_eight(space, _JOINT + at, _AREA, forward(load_eight(space, _APART + at, _AREA)))
    mean = loss = whole = splat(0)
    for k in range(DEPTH):
        mean += load(space, _FACTORS + k * LANES) * (1 / DEPTH)
    for k in range(DEPTH):
        risk = (
            _risk(load_eight(space, _JOINT + k * _AREA, LANES), space, _CAPS + k * _AREA, mean)
            * _TIME_UNITS[k]
        )
        store(space, _RISKS + k * LANES, risk)
        loss += risk - load(space, _OWN_RISKS + k * LANES) * PREFERENCE
    loss = _over_track(loss)  # a track's blocks stay apart where this is positive
    for k in range(DEPTH):
        noise = mean, load(space, _RISKS + k * LANES), space[_EXPECTED + 1 + k]
        whole += _threshold(space, _JOINT + k * _AREA, _CAPS + k * _AREA, noise, k == 0)
    weight = share * DEPTH / _over_track(whole)
    for at in range(_JOINT, _JOINT + _AREA, LANES):
        store_eight(space, at, _AREA, inverse(load_eight(space, at, _AREA)))
    for k in range(DEPTH):
        store(space, _WEIGHTS + k * LANES, weight)
    if total(where_greater(loss, 0, 1, 0)):
        for k in range(DEPTH):
            noise = load(space, _FACTORS + k * LANES), load(space, _OWN_RISKS + k * LANES), space[_EXPECTED]
            count = _over_track(_threshold(space, _APART + k * _AREA, _OWN_CAPS, noise, True))
            store(space, _WEIGHTS + k * LANES, where_greater(loss, 0, share / count, weight))
            for at in range(k * _AREA, (k + 1) * _AREA, LANES):
                own = load(space, _APART + at) * DEPTH  # as the inverse along a track leaves the others
                store(space, _JOINT + at, where_greater(loss, 0, own, load(space, _JOINT + at)))


@inline
def _threshold(space: np.ndarray, plane: int, caps: int, noise: Any, keeps_mean: bool) -> Any:
    """Threshold a plane of coefficients where it lies. Returns how many each lane keeps."""
    factor, risk, expected = noise
    risk, expected = _over_track(risk), factor * expected + LEAST_POWER
    share = FLOOR + (1 - FLOOR) * expected / where_greater(risk, expected, risk, expected)
    scale, count = factor * share * (THRESHOLD / CAP), splat(0)
    for u in range(BLOCK):
        value, limit = load(space, plane + u * LANES), load(space, caps + u * LANES) * scale
        if u == 0 and keeps_mean:
            limit = where_greater(load(space, _UNITS), 0, limit, -1)
        store(space, plane + u * LANES, where_greater(value * value, limit, value, 0))
        count = where_greater(value * value, limit, count + 1, count)
    return count


@inline
def _synthesise(space: np.ndarray, k: int, at: int, last: int, sums: np.ndarray, weights: np.ndarray) -> None:
    """Add a block's weighted samples to the sums."""
    width, weight = sums.shape[3], load(space, _WEIGHTS + k * LANES) * (1 / (DEPTH * BLOCK**2))
    rows = inverse(_transposed(inverse(load_eight(space, _JOINT + k * _AREA, LANES))))
    for y in range(BLOCK):
        add_rows(sums, at + y * width, last - at, rows[y] * (weight * load(space, _TAPER + y * LANES)))
    _fetch_ahead(sums, at, last)
    prefetch(weights, at + _AHEAD)
    prefetch(weights, last + _AHEAD)
    weights[np.uintp(at)] += space[_WEIGHTS + k * LANES]
    if _TRACKS > 1:
        weights[np.uintp(last)] += space[_WEIGHTS + k * LANES + BLOCK]
