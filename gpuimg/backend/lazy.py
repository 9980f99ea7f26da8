"""The source for Dask arrays: an item that is cut into chunks is planned for once, for all its chunks."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import dask
import dask.array as da
import numpy as np

from .arrays import Array, ChannelAxis
from .batch import check_real, open_batch
from .executor import Task
from .frame import Frame
from .layout import ITEM_AXES, Layout, StackAxis
from .source import Planner, cut, run_batch, run_part, task_from_patches
from .stage import Place, Reach

_SMALLEST_CHUNK = 2  # times the widest halo that any plan needs, which is about four times the usual one

# This many items keep a cluster busy without being cut up, provided that each is small enough for a task.
_MANY_ITEMS, _MOST_SAMPLES = 16, 2**25


@dataclass(frozen=True)
class DaskSource:
    array: Any
    """Arranged."""
    layout: Layout
    chunks: tuple[tuple[int, ...], ...]
    """The caller's."""

    @classmethod
    def of(cls, image: Any, stack_axis: StackAxis, channel_axis: ChannelAxis) -> "DaskSource":
        if any(math.isnan(length) for length in image.shape):
            raise ValueError("the Dask array's chunk sizes are unknown; call its compute_chunk_sizes() first")
        check_real(image)
        layout = Layout.of(image.shape, stack_axis, channel_axis)
        return cls(layout.arrange(image), layout, image.chunks)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def dtype(self) -> np.dtype:
        return self.array.dtype

    def each_image(self, change: Callable[[Array], Array]) -> Self:
        changed = _each(_whole(self.array, 3), _unless_empty, self.dtype, change)
        return replace(self, array=changed.rechunk(self.array.chunks))

    def through(self, planner: Planner, dtype: np.dtype) -> Any:
        return self.layout.restore(_run(self.array, planner, dtype, ())).rechunk(self.chunks)


def _each(array: Any, function: Any, dtype: np.dtype, *arguments: Any, **options: Any) -> Any:
    return array.map_blocks(function, *arguments, dtype=dtype, meta=array._meta.astype(dtype), **options)


def _unless_empty(images: Array, change: Callable[[Array], Array]) -> Array:
    return change(images) if images.size else images


def _is_uncut(array: Any, axes: int) -> bool:
    return math.prod(array.numblocks[-axes:-1]) == 1


def _whole(array: Any, axes: int) -> Any:
    """With the last ``axes`` in one chunk."""
    batch = array.chunks[:-axes] if _is_uncut(array, axes) else [1] * (array.ndim - axes)
    return array.rechunk((*batch, *[-1] * axes))


def _run(items: Any, planner: Planner, dtype: np.dtype, position: tuple[int, ...]) -> Any:
    batch, samples = items.shape[:-ITEM_AXES], math.prod(items.shape[-ITEM_AXES:])
    if _is_uncut(items, ITEM_AXES) or (math.prod(batch) >= _MANY_ITEMS and samples <= _MOST_SAMPLES):
        items = _whole(items, ITEM_AXES)
        return _each(items, _run_whole, dtype, planner, dtype, position, _starts(items.chunks[:-ITEM_AXES]))
    if batch:
        return da.stack([_run(one, planner, dtype, (*position, index)) for index, one in enumerate(items)])

    footprint = planner.footprint()
    reaches = footprint.volumes, footprint.slices, footprint.plane, footprint.plane
    item = items.rechunk((*map(_aligned, items.chunks, reaches), -1))
    patches = {
        name: [cut(item[divmod(number, item.shape[1])], window) for number, window in spots]
        for name, spots in planner.spots().items()
    }
    task = dask.delayed(task_from_patches, pure=True)(planner, position, patches)
    halos = [reach.overlap * (count > 1) for reach, count in zip(reaches, item.numblocks, strict=False)]
    padded = da.overlap.overlap(item, dict(enumerate([*halos, 0])), "none")
    return _each(
        padded, _run_chunk, dtype, task, dtype, _starts(item.chunks[:4]), tuple(halos), chunks=item.chunks
    )


def _starts(chunks: tuple[tuple[int, ...], ...]) -> tuple[tuple[int, ...], ...]:
    """Along each axis, where each chunk starts, and where the last one ends."""
    return tuple(tuple(np.cumsum([0, *sizes]).tolist()) for sizes in chunks)


def _aligned(chunks: tuple[int, ...], reach: Reach) -> tuple[int, ...]:
    """Chunks of about the same size that start where tiles may, and are no thinner than the overlap."""
    length, side = sum(chunks), math.ceil(max(*chunks, _SMALLEST_CHUNK * reach.overlap) / reach.align)
    starts = range(0, max(length - reach.overlap, 1), side * reach.align)
    return tuple(np.diff([*starts, length]).tolist())


def _run_whole(
    items: Array,
    planner: Planner,
    dtype: np.dtype,
    position: tuple[int, ...],
    starts: Any,
    block_id: Any = None,
) -> Array:
    if not items.size:
        return items.astype(dtype)
    offset = [*position, *(each[index] for each, index in zip(starts, block_id, strict=False))]
    with open_batch(items, -1) as batch:
        result, outer = batch.empty(dtype), (None,) * len(position)
        frame = Frame(batch.array, batch.mask, batch.backend)
        run_batch(planner, frame.crop(outer), result[outer], offset=offset)
        return batch.masked_like(result)


def _run_chunk(
    chunk: Array,
    task: Task | None,
    dtype: np.dtype,
    starts: Any,
    halos: tuple[int, ...],
    block_id: Any = None,
) -> Array:
    """The chunk has the widest halo that any plan needs, and the executor reads only what this one does."""
    spans = [each[index : index + 2] for each, index in zip(starts, block_id, strict=False)]
    origin = tuple(max(start - halo, 0) for (start, _), halo in zip(spans, halos, strict=True))
    wanted = tuple(
        slice(start - first, stop - first) for (start, stop), first in zip(spans, origin, strict=True)
    )
    return run_part(
        task, chunk, Place(origin, chunk.shape[:4], tuple(each[-1] for each in starts)), wanted, dtype
    )
