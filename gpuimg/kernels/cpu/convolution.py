"""Convolution as products of matrices, whose sums stay in registers.

A 3x3 layer takes Winograd's F(4x4, 3x3) (Lavin and Gray, 2016). It turns each 6x6 window into 36 terms. Each
term is then a 1x1 layer, and together they give 4x4 pixels for a quarter of the multiplications.
"""

from typing import Any

import numpy as np

from ...backend.cpu.jit import inline, jit, output, scratch, source
from ...backend.cpu.simd import LANES, load, multiply_add, splat, store, where_greater
from ...backend.threads import run_strips
from ._winograd import OUTPUTS, TERMS, WINDOW, from_terms, to_terms, weight_terms

_ROWS = 6  # of a product at a time: twelve sums and their operands fill the 16 registers of AVX2
_BATCH = 2 * _ROWS  # windows that share one pass over the weights
_STRIP = 8 * OUTPUTS


def convolve(
    planes: np.ndarray, weights: np.ndarray, bias: np.ndarray, skip: np.ndarray | None, rectify: bool
) -> np.ndarray:
    outputs, planes = len(bias), source(planes)
    loop, terms = (_pointwise, weights[0]) if len(weights) == 1 else (_windowed, weight_terms(weights))
    terms, bias, added = (_in_vectors(values) for values in (terms, bias, skip))
    aligned = scratch(terms.size).reshape(terms.shape)
    aligned[...] = terms
    out, floor = output((*planes.shape[:2], len(bias))), np.float32(0 if rectify else -np.inf)
    # A batch's terms, their products, a spare window of vectors, and a copy of a window at an edge.
    room = 2 * len(terms) * _pitch(max(planes.shape[2], len(bias))) + TERMS * (planes.shape[2] + 2 * LANES)

    def work(top: int, bottom: int) -> None:
        loop(planes, aligned, bias, added, floor, out, scratch(room), top, bottom)

    run_strips(work, len(out), _STRIP)
    return out[..., :outputs]


def _in_vectors(values: np.ndarray | None) -> np.ndarray:
    """With zeros added to the last axis, up to whole vectors. None becomes an empty array."""
    if values is None:
        values = np.empty((0, 0, 0), np.float32)
    if missing := -values.shape[-1] % LANES:
        values = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, missing)])
    return source(values)


@jit
def _pitch(channels: int) -> int:
    """The room for one term of a batch. The spare vector keeps the terms in different sets of the cache."""
    return _BATCH * (channels + -channels % LANES) + LANES


@jit
def _pointwise(
    planes: np.ndarray,
    weights: np.ndarray,
    bias: np.ndarray,
    skip: np.ndarray,
    floor: np.float32,
    out: np.ndarray,
    space: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    (_, width, inputs), outputs = planes.shape, len(bias)
    for start in range(top * width, bottom * width, _ROWS):
        count = min(bottom * width - start, _ROWS)
        if count == _ROWS:
            _product(planes, start * inputs, inputs, weights, 0, space, 0)
        else:  # one at a time, so as to read nothing beyond the planes
            for pixel in range(count):
                _product(planes, (start + pixel) * inputs, 0, weights, 0, space, pixel * outputs)
        for pixel in range(count):
            for first in range(0, outputs, LANES):
                value = load(space, pixel * outputs + first) + load(bias, first)
                _finish(value, skip, floor, out, (start + pixel) * outputs + first)


@jit
def _windowed(
    planes: np.ndarray,
    weights: np.ndarray,
    bias: np.ndarray,
    skip: np.ndarray,
    floor: np.float32,
    out: np.ndarray,
    space: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    (_, width, inputs), outputs = planes.shape, len(bias)
    depth, pitch = inputs + -inputs % LANES, _pitch(max(inputs, outputs))
    sums, spare = TERMS * pitch, 2 * TERMS * pitch
    columns = -(-width // OUTPUTS)
    end = -(-bottom // OUTPUTS) * columns
    for start in range(top // OUTPUTS * columns, end, _BATCH):
        count = min(end - start, _BATCH)
        for index in range(count):
            row, column = divmod(start + index, columns)
            _read_window(planes, row * OUTPUTS - 1, column * OUTPUTS - 1, space, index * depth, pitch, spare)
        for term in range(TERMS):
            for index in range(0, count, _ROWS):
                at = term * pitch
                _product(space, at + index * depth, depth, weights, term, space, sums + at + index * outputs)
        for index in range(count):
            row, column = divmod(start + index, columns)
            for first in range(0, outputs, LANES):
                from_terms(space, sums + index * outputs + first, pitch, spare)
                for y in range(min(bottom - row * OUTPUTS, OUTPUTS)):
                    at = ((row * OUTPUTS + y) * width + column * OUTPUTS) * outputs + first
                    for x in range(min(width - column * OUTPUTS, OUTPUTS)):
                        value = load(space, spare + (y * WINDOW + x) * LANES) + load(bias, first)
                        _finish(value, skip, floor, out, at + x * outputs)


@inline
def _read_window(
    planes: np.ndarray, top: int, left: int, space: np.ndarray, at: int, pitch: int, spare: int
) -> None:
    """Put the terms of a window at ``at``. The last vector of a pixel may run on into the next pixel."""
    height, width, inputs = planes.shape
    corner, copy = (top * width + left) * inputs, spare + TERMS * LANES
    last = corner + ((WINDOW - 1) * width + WINDOW) * inputs + LANES
    if top >= 0 and 0 <= left <= width - WINDOW and last <= planes.size:
        for first in range(0, inputs, LANES):
            to_terms(planes, corner + first, width * inputs, inputs, space, at + first, pitch, spare)
        return
    for y in range(WINDOW):
        for x in range(WINDOW):
            inside, place = 0 <= top + y < height and 0 <= left + x < width, copy + (y * WINDOW + x) * inputs
            for channel in range(inputs):
                space[np.uintp(place + channel)] = planes[top + y, left + x, channel] if inside else 0
    for first in range(0, inputs, LANES):
        to_terms(space, copy + first, WINDOW * inputs, inputs, space, at + first, pitch, spare)


@inline
def _product(
    rows: np.ndarray, start: int, apart: int, weights: np.ndarray, term: int, space: np.ndarray, at: int
) -> None:
    """Six rows times one term's (inputs, outputs) weights. AVX-512 has the registers for three vectors."""
    outputs, first = weights.shape[2], 0
    while first < outputs:
        left = (outputs - first) // LANES
        if LANES == 16 and left == 3:
            first += _columns(rows, start, apart, weights, term, space, at, first, 3)
        elif left >= 2:
            first += _columns(rows, start, apart, weights, term, space, at, first, 2)
        else:
            first += _columns(rows, start, apart, weights, term, space, at, first, 1)


@inline
def _columns(
    rows: np.ndarray,
    start: int,
    apart: int,
    weights: np.ndarray,
    term: int,
    space: np.ndarray,
    at: int,
    first: int,
    vectors: int,
) -> int:
    """So many vectors of the product's columns, from ``first`` on. It returns how many columns those are."""
    _, inputs, outputs = weights.shape
    zero = splat(0)
    low = middle = high = zero, zero, zero, zero, zero, zero
    for index in range(inputs):
        values, weight = _spread(rows, start + index, apart), (term * inputs + index) * outputs + first
        low = _multiply_add(values, load(weights, weight), low)
        if vectors > 1:
            middle = _multiply_add(values, load(weights, weight + LANES), middle)
        if vectors > 2:
            high = _multiply_add(values, load(weights, weight + 2 * LANES), high)
    for row in range(_ROWS):
        place = at + row * outputs + first
        store(space, place, low[row])
        if vectors > 1:
            store(space, place + LANES, middle[row])
        if vectors > 2:
            store(space, place + 2 * LANES, high[row])
    return vectors * LANES


@inline
def _spread(rows: np.ndarray, at: int, apart: int) -> Any:
    return (
        splat(rows.flat[np.uintp(at)]),
        splat(rows.flat[np.uintp(at + apart)]),
        splat(rows.flat[np.uintp(at + 2 * apart)]),
        splat(rows.flat[np.uintp(at + 3 * apart)]),
        splat(rows.flat[np.uintp(at + 4 * apart)]),
        splat(rows.flat[np.uintp(at + 5 * apart)]),
    )


@inline
def _multiply_add(values: Any, weight: Any, sums: Any) -> Any:
    return (
        multiply_add(values[0], weight, sums[0]),
        multiply_add(values[1], weight, sums[1]),
        multiply_add(values[2], weight, sums[2]),
        multiply_add(values[3], weight, sums[3]),
        multiply_add(values[4], weight, sums[4]),
        multiply_add(values[5], weight, sums[5]),
    )


@inline
def _finish(value: Any, skip: np.ndarray, floor: np.float32, out: np.ndarray, at: int) -> None:
    value = where_greater(splat(floor), value, splat(floor), value)
    store(out, at, value + load(skip, at) if skip.size else value)
