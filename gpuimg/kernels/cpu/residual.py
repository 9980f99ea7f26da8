"""The residual's moments on vectors, one lane for each of several cells."""

import numpy as np

from ...backend.cpu.jit import inline, jit, output, scratch, source
from ...backend.cpu.simd import LANES, load, splat, store, transpose
from ...backend.threads import run_parallel
from ..residual import CELL, LEADING, TERMS, TINY, WIDTH, terms

_AREA = CELL**2
_PLANE = _AREA + _AREA // 4  # a cell, and then the same at half the resolution
_RESULT, _OTHER = _PLANE, 2 * _PLANE  # where those follow the residual

_terms = inline(terms)


def residual_moments(noisy: np.ndarray, cleaned: np.ndarray, step: int) -> np.ndarray:
    images, channels, count, height, width = noisy.shape
    rows, columns = (np.arange(0, length - CELL + 1, step) for length in (height, width))
    corners = ((np.arange(count)[:, None, None] * height + rows[:, None]) * width + columns).ravel()
    out = output((images * channels, len(corners), WIDTH))
    noisy, cleaned = (source(planes).reshape(len(out), -1) for planes in (noisy, cleaned))

    def work(own: int) -> None:
        other = own - own % channels + (own + 1) % channels
        spaces = (scratch(size * LANES) for size in (3 * _PLANE, LANES, WIDTH))
        _measure(noisy[own], cleaned[own], noisy[other], cleaned[other], corners, width, *spaces, out[own])

    run_parallel(work, range(len(out)))
    return out.reshape(images, channels, count, len(rows), len(columns), WIDTH)


@jit
def _measure(
    noisy: np.ndarray,
    cleaned: np.ndarray,
    other_noisy: np.ndarray,
    other_cleaned: np.ndarray,
    corners: np.ndarray,
    width: int,
    cells: np.ndarray,
    square: np.ndarray,
    found: np.ndarray,
    out: np.ndarray,
) -> None:
    for first in range(0, len(corners), LANES):
        group = corners[first : first + LANES]
        _gather(noisy, cleaned, 1, group, width, square, cells, 0)
        _gather(cleaned, cleaned, 0, group, width, square, cells, _RESULT)
        _gather(other_noisy, other_cleaned, 1, group, width, square, cells, _OTHER)
        zero, mean = splat(0), splat(0)
        for at in range(_AREA):
            mean = mean + _get(cells, _RESULT + at) * (1 / _AREA)
        r_unit = _deviation(cells, 0, zero)
        c_unit = _deviation(cells, _RESULT, mean) + r_unit
        _normalise(cells, 0, zero, r_unit)
        _normalise(cells, _RESULT, mean, c_unit)
        _normalise(cells, _OTHER, zero, _deviation(cells, _OTHER, zero))
        store(found, 0, mean)
        store(found, LANES, r_unit)
        store(found, 2 * LANES, c_unit)
        for scale in range(2):
            _average(cells, scale * _AREA, CELL >> scale, found, LEADING + scale * TERMS)
        for lane in range(len(group)):
            for index in range(WIDTH):
                out[first + lane, index] = found[index * LANES + lane]


@inline
def _get(vectors: np.ndarray, index: int) -> np.ndarray:
    return load(vectors, index * LANES)


@inline
def _gather(
    samples: np.ndarray,
    less: np.ndarray,
    weight: int,
    corners: np.ndarray,
    width: int,
    square: np.ndarray,
    cells: np.ndarray,
    start: int,
) -> None:
    """Put ``samples - weight * less`` of the cells at some corners side by side."""
    for at in range(0, _AREA, LANES):
        for lane in range(len(corners)):
            offset = corners[lane] + at // CELL * width + at % CELL
            store(square, lane * LANES, load(samples, offset) - load(less, offset) * np.float32(weight))
        transpose(square, 0, LANES, cells, (start + at) * LANES, LANES)


@inline
def _deviation(cells: np.ndarray, start: int, centre: np.ndarray) -> np.ndarray:
    total = splat(0)
    for at in range(start, start + _AREA):
        total = total + abs(_get(cells, at) - centre)
    return total * (1 / _AREA)


@inline
def _normalise(cells: np.ndarray, start: int, centre: np.ndarray, unit: np.ndarray) -> None:
    """Centre and scale a cell, and put its half resolution behind it."""
    factor = splat(1) / (unit + TINY)
    for at in range(start, start + _AREA):
        store(cells, at * LANES, (_get(cells, at) - centre) * factor)
    for index in range(_AREA // 4):
        at = start + index // (CELL // 2) * 2 * CELL + index % (CELL // 2) * 2
        total = _get(cells, at) + _get(cells, at + CELL) + (_get(cells, at + 1) + _get(cells, at + CELL + 1))
        store(cells, (start + _AREA + index) * LANES, total * 0.25)


@inline
def _three(cells: np.ndarray, at: int) -> tuple:
    return _get(cells, at - 1), _get(cells, at), _get(cells, at + 1)


@inline
def _average(cells: np.ndarray, start: int, side: int, found: np.ndarray, first: int) -> None:
    share = np.float32(1 / (side - 2) ** 2)
    for index in range(TERMS):
        store(found, (first + index) * LANES, splat(0))
    for y in range(1, side - 1):
        for at in range(start + y * side + 1, start + (y + 1) * side - 1):
            r = _three(cells, at - side) + _three(cells, at) + _three(cells, at + side)
            left, own, right = _three(cells, _RESULT + at)
            c = _get(cells, _RESULT + at - side), left, own, right, _get(cells, _RESULT + at + side)
            values = _terms(r, c, _get(cells, _OTHER + at))
            for index in range(TERMS):
                store(found, (first + index) * LANES, _get(found, first + index) + values[index] * share)
