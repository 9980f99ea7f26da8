"""Telling host arrays from device arrays and lazy ones, without importing CuPy or Dask."""

import math
import sys
from typing import Any, Literal, TypeAlias

import numpy as np

Array: TypeAlias = Any
"""A NumPy or a CuPy array."""

ChannelAxis: TypeAlias = int | Literal["auto"] | None


def on_device(array: object) -> bool:
    """Whether this is a CuPy array. Whoever holds one has already imported CuPy."""
    return isinstance(array, getattr(sys.modules.get("cupy"), "ndarray", ()))


def is_lazy(array: object) -> bool:
    """Whether this is a Dask array."""
    return isinstance(array, getattr(sys.modules.get("dask.array"), "Array", ()))


def namespace(array: Array) -> Any:
    """The array module, ``xp``, that an array belongs to."""
    return sys.modules["cupy"] if on_device(array) else np


def to_host(array: Array) -> np.ndarray:
    """The array as NumPy's. On a device this waits and copies, so keep it for small results."""
    if not on_device(array):
        return np.asarray(array)
    with array.device:  # `get` can gather a view by itself, but then forgets a stream that `use` chose
        return namespace(array).asarray(array, order="C").get()


def all_to_host(*arrays: Array) -> list[np.ndarray]:
    """Small arrays as NumPy's, with one wait for their device."""
    if not arrays or not on_device(arrays[0]):
        return list(arrays)
    xp = namespace(arrays[0])
    with arrays[0].device:
        stream, results = xp.cuda.get_current_stream(), [pinned(xp, a.shape, a.dtype) for a in arrays]
        try:
            for array, result in zip(arrays, results, strict=True):
                xp.asarray(array, order="C").get(stream, out=result, blocking=False)
        finally:
            stream.synchronize()
    return [result.copy() for result in results]


def pinned(xp: Any, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty host array that a device can copy to or from while the host goes on. CuPy pools them."""
    count = math.prod(shape)
    memory = xp.cuda.alloc_pinned_memory(max(count * dtype.itemsize, 1))
    return np.frombuffer(memory, dtype, count).reshape(shape)
