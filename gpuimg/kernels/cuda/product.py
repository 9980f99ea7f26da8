"""Launches ``product.cu``."""

import numpy as np

from ...backend import Array, namespace
from ...backend.cuda.launch import Module

_PRODUCT = Module(__file__)
_AXES = 4  # two of the batch, rows and columns


def product(left: Array, right: Array, addend: Array | None = None, rectified: bool = False) -> Array:
    if left.shape[-1] != right.shape[-2]:
        raise ValueError(f"cannot multiply matrices of shapes {left.shape} and {right.shape}")
    shape = (*np.broadcast_shapes(left.shape[:-2], right.shape[:-2]), left.shape[-2], right.shape[-1])
    out = namespace(left).empty(
        np.broadcast_shapes(shape, () if addend is None else addend.shape), np.float32
    )
    operands = (
        *_strided(left),
        *_strided(right),
        *((None, *[0] * _AXES) if addend is None else _strided(addend)),
    )
    _PRODUCT.launch(
        "product", _PRODUCT.tiles(out.shape), *operands, out, *(1, *out.shape)[-3:], left.shape[-1], rectified
    )
    return out


def _strided(array: Array) -> tuple[Array, ...]:
    """The memory that a view spans, and its steps along each of the axes."""
    xp = namespace(array)
    array = array if min(array.strides) >= 0 else xp.ascontiguousarray(array)
    pairs = list(zip(array.shape, array.strides, strict=True))
    steps = [0 if length == 1 else stride // array.itemsize for length, stride in pairs]
    span = 1 + sum((length - 1) * stride for length, stride in pairs) // array.itemsize
    memory = xp.lib.stride_tricks.as_strided(array, (span,), (array.itemsize,))
    return memory, *[0] * (_AXES - array.ndim), *steps
