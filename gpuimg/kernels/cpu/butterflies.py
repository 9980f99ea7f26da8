"""The 8-point DCT on vectors, in 26 operations each way.

`forward` gives the orthonormal coefficients divided by `SCALE`, and `transposed` is its transpose, so that
``transposed(SCALE**2 * forward(x)) == x``. Callers fold the scales into tables they multiply by anyway.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from ...backend.cpu.jit import inline
from ...backend.cpu.simd import load, store

Eight: TypeAlias = Any
"""A tuple of eight vectors."""

_ROOT_HALF = math.sqrt(0.5)
_TAN1, _TAN2, _TAN3 = (math.tan(k * math.pi / 16) for k in (1, 2, 3))

SCALE = np.cos(np.pi / 16 * np.array([4, 1, 2, 3, 4, 3, 2, 1])) / 2
BLOCK_SCALE = np.outer(SCALE, SCALE)


@inline
def forward(x: Eight) -> Eight:
    x0, x1, x2, x3, x4, x5, x6, x7 = x
    s0, s1, s2, s3 = x0 + x7, x1 + x6, x2 + x5, x3 + x4
    d0, d1, d2, d3 = x0 - x7, x1 - x6, x2 - x5, x3 - x4
    e0, e1, e2, e3 = s0 + s3, s1 + s2, s0 - s3, s1 - s2
    a, b = d1 + d2, d1 - d2
    p0, p1 = d0 + a * _ROOT_HALF, d0 + a * -_ROOT_HALF
    q0, q1 = d3 + b * _ROOT_HALF, d3 + b * -_ROOT_HALF
    return (
        e0 + e1,
        p0 + q0 * _TAN1,
        e2 + e3 * _TAN2,
        p1 - q1 * _TAN3,
        e0 - e1,
        p1 * _TAN3 + q1,
        e2 * _TAN2 - e3,
        p0 * _TAN1 - q0,
    )


@inline
def transposed(c: Eight) -> Eight:
    c0, c1, c2, c3, c4, c5, c6, c7 = c
    e0, e1, e2, e3 = c0 + c4, c0 - c4, c2 + c6 * _TAN2, c2 * _TAN2 - c6
    p0, p1, q0, q1 = c1 + c7 * _TAN1, c3 + c5 * _TAN3, c1 * _TAN1 - c7, c5 - c3 * _TAN3
    a, b = p0 - p1, q0 - q1
    d0, d1, d2, d3 = p0 + p1, a + b, a - b, q0 + q1
    s0, s1, s2, s3 = e0 + e2, e1 + e3, e1 - e3, e0 - e2
    return (
        s0 + d0,
        s1 + d1 * _ROOT_HALF,
        s2 + d2 * _ROOT_HALF,
        s3 + d3,
        s3 - d3,
        s2 + d2 * -_ROOT_HALF,
        s1 + d1 * -_ROOT_HALF,
        s0 - d0,
    )


@inline
def load_eight(array: np.ndarray, at: int, stride: int) -> Eight:
    return (
        load(array, at),
        load(array, at + stride),
        load(array, at + 2 * stride),
        load(array, at + 3 * stride),
        load(array, at + 4 * stride),
        load(array, at + 5 * stride),
        load(array, at + 6 * stride),
        load(array, at + 7 * stride),
    )


@inline
def store_eight(array: np.ndarray, at: int, stride: int, values: Eight) -> None:
    for i in range(8):
        store(array, at + i * stride, values[i])
