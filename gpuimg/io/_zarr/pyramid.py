"""Rebuilding the levels of a pyramid in the way that they were made, so that their coordinates stay true."""

import itertools
import math
from typing import Any

import numpy as np

from .._pages import Block

#: Means of whole blocks; the same over equal shares of an extent that does not divide; each block's corner.
_WAYS = ("mean", "stretched", "first")
_PROBE_SIDE = 64  # of the part of a level that shows how it was made


def way_of(larger: Any, smaller: Any) -> str:
    """The way that comes closest to an existing level."""
    sides = [*[1] * (smaller.ndim - 2), _PROBE_SIDE, _PROBE_SIDE]
    box = tuple(
        slice(max(n - side, 0) // 2, min((n + side) // 2, n))
        for n, side in zip(smaller.shape, sides, strict=True)
    )
    old = smaller[box].astype(complex)
    return min(_WAYS, key=lambda way: float(np.nansum(abs(_reduced(larger, smaller.shape, box, way) - old))))


def shrink(larger: Any, smaller: Any, way: str, *, lazily: bool) -> None:
    """Make a level from the one before, a file at a time. `lazily` leaves the files to Dask's scheduler."""
    files = smaller.shards or smaller.chunks
    spans = (
        [slice(i, min(i + step, n)) for i in range(0, n, step)]
        for n, step in zip(smaller.shape, files, strict=True)
    )
    if lazily:
        import dask

        dask.compute(*(dask.delayed(_store)(larger, smaller, box, way) for box in itertools.product(*spans)))
        return
    for box in itertools.product(*spans):
        _store(larger, smaller, box, way)


def _store(larger: Any, smaller: Any, box: Block, way: str) -> None:
    smaller[box] = _reduced(larger, smaller.shape, box, way)


def _reduced(larger: Any, shape: tuple[int, ...], box: Block, way: str) -> np.ndarray:
    """The part `box` of a level of this shape."""
    edges = []
    for before, after, span in zip(larger.shape, shape, box, strict=True):
        whole = max(round(before / after), 1)
        factor = whole if way != "stretched" and abs(before / whole - after) < 1 else before / after
        edges.append(np.minimum(np.arange(span.start, span.stop + 1) * factor, before))
    values = larger[tuple(slice(int(each[0]), math.ceil(each[-1])) for each in edges)]
    for axis, each in enumerate(edges):
        each = each - int(each[0])
        if way == "first":
            values = values.take(each[:-1].astype(int), axis)
        elif larger.shape[axis] != shape[axis]:
            values = np.moveaxis(_means_between(np.moveaxis(values, axis, -1), each), -1, axis)
    rounded = larger.dtype.kind in "biu" and values.dtype.kind == "f"
    return (values.round() if rounded else values).astype(larger.dtype)


def _means_between(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Along the last axis, with each sample weighted by how much of it lies between two edges."""
    low, high = edges[:-1], edges[1:]
    total: Any = 0.0
    for step in range(int((np.ceil(high) - np.floor(low)).max())):
        index = low.astype(int) + step
        share = (np.minimum(index + 1, high) - np.maximum(index, low)) / (high - low)
        total = total + np.where(share > 0, values.take(index, -1, mode="clip"), 0) * share
    return total
