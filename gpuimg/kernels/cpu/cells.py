"""Cell statistics on vectors, one lane for each of several tiles."""

import numpy as np

from ...backend.cpu.jit import inline, jit, output, scratch, source
from ...backend.cpu.simd import LANES, load, splat, store, transpose, where_greater
from ...backend.threads import run_strips
from ..cells import BANDS, CELL, POWERS, SPECTRUM, TILE, tile_starts
from ..dct import BLOCK
from .butterflies import BLOCK_SCALE, forward, load_eight, store_eight

_POWERS, _SPECTRUM, _WIDTH = POWERS.start, SPECTRUM.start, SPECTRUM.stop
_BANDS = len(BANDS)
_MEMBERS, _SIZES = np.argsort(BANDS == 0, kind="stable"), np.count_nonzero(BANDS, axis=1)
_HALF, _QUARTER = TILE**2, TILE**2 + CELL**2  # where the coarser scales follow the tile


def cell_statistics(patches: np.ndarray) -> np.ndarray:
    channels, count, height, width = patches.shape
    rows, columns = tile_starts(height), tile_starts(width)
    patch_rows = np.arange(channels * count)[:, None, None] * height
    corners = ((patch_rows + rows[:, None]) * width + columns).ravel()
    out = output((len(corners), 4 * _WIDTH))
    samples, scales = source(patches).reshape(-1), BLOCK_SCALE.astype(np.float32).ravel()

    def work(first: int, end: int) -> None:
        spaces = [scratch(size * LANES) for size in (_QUARTER + BLOCK**2, BLOCK**2, 2 * _BANDS, 4 * _WIDTH)]
        _measure(samples, corners[first:end], width, scales, _MEMBERS, _SIZES, *spaces, out[first:end])

    run_strips(work, len(corners))
    return out.reshape(channels, -1, _WIDTH)


@jit
def _measure(
    samples: np.ndarray,
    corners: np.ndarray,
    width: int,
    scales: np.ndarray,
    members: np.ndarray,
    sizes: np.ndarray,
    tiles: np.ndarray,
    block: np.ndarray,
    bands: np.ndarray,
    found: np.ndarray,
    out: np.ndarray,
) -> None:
    for first in range(0, len(corners), LANES):
        lanes = min(LANES, len(corners) - first)
        for at in range(0, TILE**2, LANES):
            for lane in range(LANES):
                corner = corners[np.uintp(first + min(lane, lanes - 1))]
                _put(block, lane, load(samples, corner + at // TILE * width + at % TILE))
            transpose(block, 0, LANES, tiles, at * LANES, LANES)
        _halve(tiles, 0, TILE, _HALF)
        _halve(tiles, _HALF, CELL, _QUARTER)
        for cell in range(4):
            at, corner = cell * _WIDTH, (cell >> 1) * CELL * TILE + (cell & 1) * CELL
            for index in range(_WIDTH):
                _put(found, at + index, splat(0))
            _describe_samples(tiles, corner, found, at)
            for index in range(6):  # the cell's four blocks, then its block at each coarser scale
                if index < 4:
                    start, side = corner + (index >> 1) * BLOCK * TILE + (index & 1) * BLOCK, TILE
                elif index == 4:
                    start, side = _HALF + (cell >> 1) * BLOCK * CELL + (cell & 1) * BLOCK, CELL
                else:
                    start, side = _QUARTER, BLOCK
                _transform(tiles, start, side, scales, block)
                _average_bands(block, members, sizes, bands)
                _add_block(block, bands, index, found, at)
        for at in range(0, 4 * _WIDTH, LANES):
            transpose(found, at * LANES, LANES, block, 0, LANES)
            for lane in range(lanes):
                store(out, (first + lane) * 4 * _WIDTH + at, _get(block, lane))


@inline
def _get(vectors: np.ndarray, index: int) -> np.ndarray:
    return load(vectors, index * LANES)


@inline
def _put(vectors: np.ndarray, index: int, value: np.ndarray) -> None:
    store(vectors, index * LANES, value)


@inline
def _halve(tiles: np.ndarray, start: int, side: int, target: int) -> None:
    for y in range(side // 2):
        for x in range(side // 2):
            at = start + 2 * (y * side + x)
            left, right = _get(tiles, at) + _get(tiles, at + side), _get(tiles, at + 1)
            _put(tiles, target + y * (side // 2) + x, (left + (right + _get(tiles, at + side + 1))) * 0.5)


@inline
def _describe_samples(tiles: np.ndarray, corner: int, found: np.ndarray, at: int) -> None:
    low = high = _get(tiles, corner)
    for y in range(CELL):
        for x in range(CELL):
            value = _get(tiles, corner + y * TILE + x)
            low, high = where_greater(low, value, value, low), where_greater(value, high, value, high)
    lowest = highest = tied = splat(0)
    for y in range(CELL):
        previous = splat(np.inf)
        for x in range(CELL):
            value = _get(tiles, corner + y * TILE + x)
            lowest = lowest + where_greater(value, low, 0, 1)
            highest = highest + where_greater(high, value, 0, 1)
            tied, previous = tied + where_greater(abs(value - previous), 0, 0, 1), value
    _put(found, at + 3, low)
    _put(found, at + 4, high)
    _put(found, at + 5, lowest / CELL**2)
    _put(found, at + 6, highest / CELL**2)
    _put(found, at + 7, tied / (CELL * (CELL - 1)))


@inline
def _transform(tiles: np.ndarray, start: int, side: int, scales: np.ndarray, block: np.ndarray) -> None:
    for y in range(BLOCK):
        row = load_eight(tiles, (start + y * side) * LANES, LANES)
        store_eight(block, y * BLOCK * LANES, LANES, forward(row))
    for x in range(BLOCK):
        store_eight(block, x * LANES, BLOCK * LANES, forward(load_eight(block, x * LANES, BLOCK * LANES)))
    for index in range(BLOCK**2):
        _put(block, index, _get(block, index) * scales[index])


@inline
def _average_bands(block: np.ndarray, members: np.ndarray, sizes: np.ndarray, bands: np.ndarray) -> None:
    """The mean power in each band, and then the mean magnitude."""
    for band in range(_BANDS):
        power = magnitude = splat(0)
        for k in range(sizes[band]):
            value = _get(block, members[band, k])
            power, magnitude = power + value * value, magnitude + abs(value)
        share = np.float32(1 / sizes[band])
        _put(bands, band, power * share)
        _put(bands, _BANDS + band, magnitude * share)


@inline
def _add_block(block: np.ndarray, bands: np.ndarray, index: int, found: np.ndarray, at: int) -> None:
    if index >= 4:
        for band in range(_BANDS):
            _put(found, at + _POWERS + index * _BANDS + band, _get(bands, band))
        return
    _tally(_get(block, 0) / BLOCK, index, found, at, 1)
    for band in range(_BANDS):
        _tally(_get(bands, band), index, found, at + _POWERS + band, _BANDS)
        where = at + _POWERS + 3 * _BANDS + band
        magnitude = _get(found, where) + _get(bands, _BANDS + band) * 0.25
        _put(found, where, magnitude * magnitude if index == 3 else magnitude)
    for coefficient in range(1, BLOCK**2):
        value, where = _get(block, coefficient), at + _SPECTRUM + coefficient
        _put(found, where, _get(found, where) + value * value * 0.25)


@inline
def _tally(value: np.ndarray, index: int, found: np.ndarray, at: int, stride: int) -> None:
    """Count block ``index`` in the mean, least and greatest of four, which lie ``stride`` apart."""
    low, high = (_get(found, at + stride), _get(found, at + 2 * stride)) if index else (value, value)
    _put(found, at, _get(found, at) + value * 0.25)
    _put(found, at + stride, where_greater(low, value, value, low))
    _put(found, at + 2 * stride, where_greater(value, high, value, high))
