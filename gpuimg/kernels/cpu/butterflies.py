"""The 8-point DCT on vectors, in 26 operations each way.

`forward` gives the orthonormal coefficients divided by `SCALE`, and ``inverse(forward(x)) == 8 * x``.
Callers fold those factors into tables that they use anyway.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from ...backend.cpu.jit import inline
from ...backend.cpu.simd import load, multiply_add, store

Eight: TypeAlias = Any
"""A tuple of eight vectors."""

_ROOT_HALF = math.sqrt(0.5)
_TAN1, _TAN2, _TAN3 = (math.tan(k * math.pi / 16) for k in (1, 2, 3))

SCALE = np.cos(np.pi / 16 * np.array([4, 1, 2, 3, 4, 3, 2, 1])) / 2
BLOCK_SCALE = np.outer(SCALE, SCALE)
_WEIGHT1, _WEIGHT2, _WEIGHT3 = (8 * SCALE[1:4] ** 2).tolist()


@inline
def _butterfly(a: Any, b: Any, factor: float) -> tuple[Any, Any]:
    return multiply_add(b, factor, a), multiply_add(b, -factor, a)


@inline
def forward(x: Eight) -> Eight:
    x0, x1, x2, x3, x4, x5, x6, x7 = x
    s0, s1, s2, s3 = x0 + x7, x1 + x6, x2 + x5, x3 + x4
    d0, d1, d2, d3 = x0 - x7, x1 - x6, x2 - x5, x3 - x4
    e0, e1, e2, e3 = s0 + s3, s1 + s2, s0 - s3, s1 - s2
    a, b = d1 + d2, d1 - d2
    p0, p1 = _butterfly(d0, a, _ROOT_HALF)
    q0, q1 = _butterfly(d3, b, _ROOT_HALF)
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
def inverse(c: Eight) -> Eight:
    c0, c1, c2, c3, c4, c5, c6, c7 = c
    e0, e1, e2, e3 = c0 + c4, c0 - c4, c2 + c6 * _TAN2, c2 * _TAN2 - c6
    p0, p1, q0, q1 = c1 + c7 * _TAN1, c3 + c5 * _TAN3, c1 * _TAN1 - c7, c5 - c3 * _TAN3
    d0, a = _butterfly(p0, p1, _WEIGHT3 / _WEIGHT1)
    d3, b = _butterfly(q0, q1, _WEIGHT3 / _WEIGHT1)
    s0, s3 = _butterfly(e0, e2, _WEIGHT2)
    s1, s2 = _butterfly(e1, e3, _WEIGHT2)
    x0, x7 = _butterfly(s0, d0, _WEIGHT1)
    x1, x6 = _butterfly(s1, a + b, _WEIGHT1 * _ROOT_HALF)
    x2, x5 = _butterfly(s2, a - b, _WEIGHT1 * _ROOT_HALF)
    x3, x4 = _butterfly(s3, d3, _WEIGHT1)
    return x0, x1, x2, x3, x4, x5, x6, x7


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
