"""Telling host arrays from device arrays and lazy ones, without importing CuPy or Dask."""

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
    """Small arrays of one type as NumPy's, with one wait for their device."""
    if not on_device(arrays[0]):
        return list(arrays)
    ends = np.cumsum([array.size for array in arrays]).tolist()
    joined = namespace(arrays[0]).empty(ends[-1], arrays[0].dtype)
    for array, end in zip(arrays, ends, strict=True):  # unlike `concatenate`, this compiles no kernel
        joined[end - array.size : end] = array.ravel()
    parts = np.split(to_host(joined), ends[:-1])
    return [part.reshape(array.shape) for part, array in zip(parts, arrays, strict=True)]
