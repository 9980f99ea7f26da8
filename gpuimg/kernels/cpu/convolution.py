"""Convolution in registers: the sums of six pixels, for two vectors of outputs at a time.

The inputs of a row of the window lie one after another in memory, so they are read where they are.
"""

from typing import Any

import numpy as np

from ...backend.cpu.jit import inline, jit, output, scratch, source
from ...backend.cpu.simd import LANES, load, multiply_add, splat, store, where_greater
from ...backend.threads import run_strips

_PIXELS = 6  # twelve sums and their operands fill the 16 registers of AVX2
_STRIP = 16


def convolve(
    planes: np.ndarray, weights: np.ndarray, bias: np.ndarray, skip: np.ndarray | None, rectify: bool
) -> np.ndarray:
    outputs, planes = len(bias), source(planes)
    weights, bias, added = (_in_vectors(values) for values in (weights, bias, skip))
    aligned = scratch(weights.size).reshape(weights.shape)
    aligned[...] = weights
    out, floor = output((*planes.shape[:2], len(bias))), np.float32(0 if rectify else -np.inf)
    run_strips(lambda *rows: _convolve(planes, aligned, bias, added, floor, out, *rows), len(out), _STRIP)
    return out[..., :outputs]


def _in_vectors(values: np.ndarray | None) -> np.ndarray:
    """With zeros added to the last axis, up to whole vectors. None becomes an empty array."""
    if values is None:
        values = np.empty((0, 0, 0), np.float32)
    if missing := -values.shape[-1] % LANES:
        values = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, missing)])
    return source(values)


@jit
def _convolve(
    planes: np.ndarray,
    weights: np.ndarray,
    bias: np.ndarray,
    skip: np.ndarray,
    floor: np.float32,
    out: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    width, outputs, reach = planes.shape[1], len(bias), len(weights) // 2
    for y in range(top, bottom):
        x = 0
        while x < width:
            # Near the ends of a row, where the window is cut, all six sums are of one pixel.
            step = 1 if reach <= x <= width - reach - _PIXELS else 0
            for first in range(0, outputs, 2 * LANES):
                at = (y * width + x) * outputs + first
                if first + LANES < outputs:
                    low, high = _sums(planes, weights, bias, y, x, step, first, True)
                    _finish(high, skip, floor, out, at + LANES, step * outputs)
                else:
                    low, _ = _sums(planes, weights, bias, y, x, step, first, False)
                _finish(low, skip, floor, out, at, step * outputs)
            x += _PIXELS if step else 1


@inline
def _sums(
    planes: np.ndarray,
    weights: np.ndarray,
    bias: np.ndarray,
    y: int,
    x: int,
    step: int,
    first: int,
    both: bool,
) -> Any:
    """For the vector of outputs from ``first`` on, and if ``both`` for the next, the sums of six pixels."""
    (height, width, inputs), side, outputs = planes.shape, len(weights), len(bias)
    reach, apart = side // 2, step * inputs
    left, right = max(reach - x, 0), min(width + reach - x, side)
    low, high = _six(load(bias, first)), _six(load(bias, first + LANES * both))
    for dy in range(max(reach - y, 0), min(height + reach - y, side)):
        sample = ((y + dy - reach) * width + x + left - reach) * inputs
        weight = (dy * side + left) * inputs * outputs + first
        for index in range((right - left) * inputs):
            values = _spread(planes, sample + index, apart)
            low = _multiply_add(values, load(weights, weight + index * outputs), low)
            if both:
                high = _multiply_add(values, load(weights, weight + index * outputs + LANES), high)
    return low, high


@inline
def _six(value: Any) -> Any:
    return value, value, value, value, value, value


@inline
def _spread(planes: np.ndarray, at: int, apart: int) -> Any:
    return (
        splat(planes.flat[np.uintp(at)]),
        splat(planes.flat[np.uintp(at + apart)]),
        splat(planes.flat[np.uintp(at + 2 * apart)]),
        splat(planes.flat[np.uintp(at + 3 * apart)]),
        splat(planes.flat[np.uintp(at + 4 * apart)]),
        splat(planes.flat[np.uintp(at + 5 * apart)]),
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
def _finish(sums: Any, skip: np.ndarray, floor: np.float32, out: np.ndarray, at: int, apart: int) -> None:
    for pixel in range(_PIXELS):
        value = where_greater(splat(floor), sums[pixel], splat(floor), sums[pixel])
        store(out, at + pixel * apart, value + load(skip, at + pixel * apart) if skip.size else value)
