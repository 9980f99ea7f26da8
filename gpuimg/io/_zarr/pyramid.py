"""Rebuilding the levels of a pyramid in the way that they were made, so that their coordinates stay true."""

import itertools
import math
from typing import Any

import numpy as np

from .._pages import Block
from .._values import is_nodata
from .reader import nodata_of

#: Means of whole blocks, and of equal shares of an extent that does not divide; each block's first or middle
#: sample; and its sum, maximum or minimum.
_WAYS = ("mean", "stretched", "first", "middle", "sum", "max", "min")
_FOLDS = {"sum": np.add, "max": np.fmax, "min": np.fmin}
_PROBE_SIDE = 64  # of the part of a level that shows how it was made
_PROBE_PLACES = (0.25, 0.5, 0.75)  # along its diagonal, since some of it may be empty


def way_of(larger: Any, smaller: Any) -> str:
    """The way that comes closest to an existing level."""
    sides = [*[1] * (smaller.ndim - 2), _PROBE_SIDE, _PROBE_SIDE]
    errors = dict.fromkeys(_WAYS, 0.0)
    for share in _PROBE_PLACES:
        starts = [int(max(n - side, 0) * share) for n, side in zip(smaller.shape, sides, strict=True)]
        box = tuple(
            slice(i, min(i + side, n)) for i, side, n in zip(starts, sides, smaller.shape, strict=True)
        )
        old = smaller[box].astype(complex)
        for way in _WAYS:
            errors[way] += float(np.nansum(abs(_reduced(larger, smaller, box, way) - old)))
    return min(_WAYS, key=errors.__getitem__)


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
    smaller[box] = _reduced(larger, smaller, box, way)


def _reduced(larger: Any, smaller: Any, box: Block, way: str) -> np.ndarray:
    """The part `box` of the smaller level."""
    edges = []
    for before, after, span in zip(larger.shape, smaller.shape, box, strict=True):
        whole = max(round(before / after), 1)
        factor = whole if way != "stretched" and abs(before / whole - after) < 1 else before / after
        edges.append(np.minimum(np.arange(span.start, span.stop + 1) * factor, before))
    values = larger[tuple(slice(int(each[0]), math.ceil(each[-1])) for each in edges)]
    axes = {
        axis: each - int(each[0])
        for axis, each in enumerate(edges)
        if larger.shape[axis] != smaller.shape[axis]
    }
    nodata = nodata_of(larger)
    if way in ("first", "middle"):
        return _pooled(values, axes, way).astype(smaller.dtype)
    missing = np.isnan(values) if nodata is None else np.isnan(values) | is_nodata(values, nodata)
    if not missing.any():
        return _stored(_pooled(values, axes, way), smaller.dtype)
    valid = _pooled(~missing, axes, "stretched")  # the share of each block
    pooled = _pooled(np.where(missing, np.nan if way in ("max", "min") else 0, values), axes, way)
    pooled = pooled if way in _FOLDS else pooled / np.where(valid > 0, valid, 1)
    return _stored(np.where(valid > 0, pooled, np.nan if nodata is None else nodata), smaller.dtype)


def _pooled(values: np.ndarray, axes: dict[int, np.ndarray], way: str) -> np.ndarray:
    """One value for each block between the edges that are given for some axes."""
    for axis, edges in axes.items():
        if way in ("first", "middle"):
            places = edges[:-1] if way == "first" else (edges[:-1] + edges[1:]) / 2
            values = values.take(places.astype(int), axis, mode="clip")
        elif way in _FOLDS and values.dtype.kind != "c":
            wide = values.astype(float) if way == "sum" else values
            values = _FOLDS[way].reduceat(wide, edges[:-1].astype(int), axis)
        else:
            values = np.moveaxis(_means_between(np.moveaxis(values, axis, -1), edges), -1, axis)
    return values


def _stored(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if dtype.kind in "biu" and values.dtype.kind == "f":
        values = values.round()
        if dtype.kind != "b":
            values = values.clip(np.iinfo(dtype).min, np.nextafter(np.iinfo(dtype).max + 1.0, 0))
    with np.errstate(over="ignore"):
        return values.astype(dtype)


def _means_between(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Along the last axis, with each sample weighted by how much of it lies between two edges."""
    low, high = edges[:-1], edges[1:]
    total: Any = 0.0
    for step in range(int((np.ceil(high) - np.floor(low)).max())):
        index = low.astype(int) + step
        share = (np.minimum(index + 1, high) - np.maximum(index, low)) / (high - low)
        total = total + np.where(share > 0, values.take(index, -1, mode="clip"), 0) * share
    return total
