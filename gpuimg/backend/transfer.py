"""Moving images between the host and a device, with no copy on the host where the layout allows."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Array, namespace, on_device, pinned, to_host
from .cuda.lifetime import hold
from .cuda.overlap import upload
from .threads import run_parallel

_PARTS = 16


def memory_order(array: Array) -> tuple[int, ...]:
    """The axes from the longest stride to the shortest. So transposed, a view without gaps is contiguous."""
    return tuple(sorted(range(array.ndim), key=lambda axis: -abs(array.strides[axis])))


def contiguous_on(xp: Any, array: Array, dtype: np.dtype, *, overlapped: bool = False) -> Array:
    """A contiguous array of this module and type. It may be the one that was given.

    An ``overlapped`` upload does not queue behind the kernels, but costs a copy on the host.
    """
    if xp is np and not on_device(array) and not array.flags.c_contiguous:
        _copy_on_threads(copy := np.empty(array.shape, dtype), array)
        return copy
    if xp is np or on_device(array):
        return namespace(array).ascontiguousarray(array, dtype=dtype)
    # `cupy.asarray` would stage another copy in pinned memory. Axes are put in order on the device.
    order = memory_order(array)
    if overlapped:
        return upload(xp, array.transpose(order), dtype, np.argsort(order).tolist())
    source = np.ascontiguousarray(array.transpose(order), dtype)
    moved = xp.empty(source.shape, dtype)
    moved.set(source, xp.cuda.get_current_stream())
    hold(xp, source)
    return xp.ascontiguousarray(moved.transpose(np.argsort(order).tolist()))


def fetch_later(*arrays: Array) -> Callable[[], list[np.ndarray]]:
    """Start `all_to_host`, and give what finishes it. That needs no wait if there has been one since."""
    if not arrays or not on_device(arrays[0]):
        return lambda: list(arrays)
    xp = namespace(arrays[0])
    stream, results = xp.cuda.get_current_stream(), [pinned(xp, a.shape, a.dtype) for a in arrays]
    for array, result in zip(arrays, results, strict=True):
        xp.asarray(array, order="C").get(stream, out=result, blocking=False)
    copied = stream.record()
    hold(xp, results)

    def finish() -> list[np.ndarray]:
        if not copied.done:
            copied.synchronize()
        return [result.copy() for result in results]

    return finish


def assign(target: Array, values: Array) -> None:
    """``target[...] = values``, where the values may be on a device and the target on the host."""
    if on_device(target):
        target[...] = values
        return
    if not on_device(values):
        _copy_on_threads(target, values)
        return
    order = memory_order(target)
    target, values = target.transpose(order), values.transpose(order)
    if target.flags.c_contiguous and target.dtype == values.dtype:
        namespace(values).ascontiguousarray(values).get(out=target)
    else:
        _copy_on_threads(target, to_host(values))


def _copy_on_threads(target: np.ndarray, values: np.ndarray) -> None:
    """Most of the time goes on the first touch of each page, which threads can share."""
    axis = next((axis for axis in memory_order(target) if target.shape[axis] >= _PARTS), None)
    if axis is None or target.nbytes < _PARTS * 2**18 or np.shape(values) != target.shape:
        target[...] = values
        return
    parts = zip(*(np.array_split(each, _PARTS, axis) for each in (target, values)), strict=True)
    run_parallel(lambda part: np.copyto(part[0], part[1], casting="unsafe"), parts)
