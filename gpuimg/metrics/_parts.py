"""Cutting a batch into parts that fit in memory, and reading them: several whole images, or a tile of one."""

import math
from collections.abc import Callable, Iterator
from typing import TypeAlias, TypeVar

import numpy as np

from ..backend import Array, Batch, Frame, all_to_host, namespace
from ..backend.tiling import TILE_SAMPLES, WHOLE, split
from ..backend.transfer import assign, memory_order

T = TypeVar("T")
Part: TypeAlias = tuple[slice, ...]
"""A span of each batch axis, of the rows and of the columns."""

_TILE_SHARE = 4  # of a filter's tile, since a metric's samples are float64 and come in pairs
_SMALLEST_SIDE = 32
_BELOW_FILLS = 1e36  # every value that marks no-data is larger


def channels_last(batch: Batch, array: Array) -> Array:
    """A (*leading, height, width, channels) view of an array whose axes mean what the stack's do."""
    if batch.channel_axis is None:
        return array[..., None]
    return namespace(array).moveaxis(array, batch.channel_axis, -1)


def over_parts(
    work: Callable[[Part], T], batch: Batch, size: int = 1, step: int = 1
) -> Iterator[tuple[Part, T]]:
    """Parts that share out the images' whole windows by their first pixels, each with ``work``'s result.

    A part that runs out of memory is cut in two.
    """
    *leading, height, width, channels = channels_last(batch, batch.array).shape
    starts = (height - size) // step * step + step, (width - size) // step * step + step
    pixels = TILE_SAMPLES[batch.backend.name] // (_TILE_SHARE * channels)
    tiles = split(starts, pixels, 0, step)
    groups = _groups(tuple(leading), pixels // (height * width))
    pending = [(*group, *tile.inner) for group in groups for tile in tiles][::-1]
    while pending:
        part = pending.pop()
        try:
            result = work(part)
        except MemoryError:  # CuPy's OutOfMemoryError is one
            if not (halves := _halves(part, step)):
                raise
            pending += halves[::-1]
        else:
            yield part, result


def _groups(batch: tuple[int, ...], most: int) -> list[Part]:
    """Boxes that cover a batch, each with at most so many images, or with one."""
    if not batch:
        return [()]
    count = max(most // math.prod(batch[1:]), 1)
    spans = [slice(first, min(first + count, batch[0])) for first in range(0, batch[0], count)]
    return [(span, *inner) for span in spans for inner in _groups(batch[1:], most)]


def _halves(part: Part, step: int) -> list[Part]:
    """Fewer images if there are several, and otherwise smaller tiles. Nothing, for the smallest tile."""
    lengths = [span.stop - span.start for span in part]
    if max(lengths[:-2], default=1) > 1:
        half = lengths[axis := int(np.argmax(lengths[:-2]))] // 2
    else:
        axis = len(part) - 2 + int(np.argmax(lengths[-2:]))
        if (half := lengths[axis] // (2 * step) * step) < _SMALLEST_SIDE:
            return []
    start, stop = part[axis].start, part[axis].stop
    spans = slice(start, start + half), slice(start + half, stop)
    return [(*part[:axis], span, *part[axis + 1 :]) for span in spans]


def read_planes(part: Part, *batches: Batch) -> tuple[list[Array], bool]:
    """Each stack's pixels in their own units as (images, channels, height, width), with NaN at no-data.

    It also says whether there may be any. Unlike `Frame.read`, this loses no precision, so that flatness and
    tiny errors are seen exactly.
    """
    loaded = [_load(batch, part) for batch in batches]
    has_marks = _may_mark_no_data([pixels for pixels in loaded if pixels.dtype.kind == "f"])
    planes = []
    for batch, pixels in zip(batches, loaded, strict=True):
        if has_marks or batch.mask is not None:
            pixels = _with_nan(batch, part, pixels)
        planes.append(pixels.reshape(-1, *pixels.shape[-3:]).transpose(0, 3, 1, 2))
    return planes, has_marks or any(batch.mask is not None for batch in batches)


def write_planes(out: Array, planes: Array) -> None:
    """Put (images, channels, height, width) values into a part whose channels are last."""
    assign(out, planes.transpose(0, 2, 3, 1).reshape(out.shape))


def _load(batch: Batch, part: Part) -> Array:
    """On the backend, with the axes in the order that they have in memory, so that it is seldom a copy."""
    pixels = channels_last(batch, batch.array)[part]
    order = memory_order(pixels)
    loaded = Frame(pixels.transpose(order), None, batch.backend).load(WHOLE)
    return loaded.transpose(np.argsort(order).tolist())


def _may_mark_no_data(floats: list[Array]) -> bool:
    """Whether any value is not a number or is huge. A device is waited for once."""
    ordered = [pixels.transpose(memory_order(pixels)) for pixels in floats]
    ends = [end for pixels in ordered for end in (pixels.min(), pixels.max())]
    return not all(abs(float(end)) < _BELOW_FILLS for end in all_to_host(*ends))


def _with_nan(batch: Batch, part: Part, pixels: Array) -> Array:
    xp, in_a_column = batch.backend.xp, (-1, *pixels.shape[-2:])
    mask = (
        None
        if batch.mask is None
        else xp.asarray(channels_last(batch, batch.mask)[part].reshape(in_a_column))
    )
    valid = Frame(pixels.reshape(in_a_column), mask, batch.backend).validity()
    return pixels if valid is None else xp.where(valid.reshape(pixels.shape), pixels, np.float32(np.nan))
