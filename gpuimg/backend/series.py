"""Stacks whose slices belong together: the rules for their axes, their shared units, and the way through."""

import math
import numbers
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array, ChannelAxis, namespace, to_host
from .bounds import RANGE_CELL, confine
from .frame import Frame, Planes
from .nodata import FILL_CELL
from .stack import Stack, find_channel_axis, open_stack
from .tiling import Tile, run_tiles, tile_pixels

# A stack filter holds 80 to 400 float32 copies of a slice's tile, where a plain one holds eight.
_TILE_SHARE = 16
_FULL_CHANNELS = 4  # up to this many make a tile no narrower, or it would be nearly all margin


class StackFilter(NamedTuple):
    """Like a `Filter`, but from a stack's slices, and their (height, width), to their results in order."""

    apply: Callable[[Iterator[Planes], tuple[int, int]], Iterator[Array]]
    halo: int
    align: int
    mixing: np.ndarray | None


@dataclass(frozen=True)
class FrameInUnits(Frame):
    """A frame that is centred and scaled as it is told, so that it can be filtered together with others."""

    units: tuple[np.ndarray, float]

    @property
    def centre(self) -> np.ndarray:
        return self.units[0]

    @property
    def scale(self) -> float:
        return self.units[1]


@dataclass(frozen=True)
class Series:
    """The caller's array as a batch of stacks."""

    stack: Stack
    axis: int

    def __len__(self) -> int:
        array = self.stack.array
        return math.prod(arrange(namespace(array), array, self.axis, self.stack.channel_axis).shape[:-4])

    @property
    def length(self) -> int:
        return self.stack.array.shape[self.axis]

    def __iter__(self) -> Iterator[list[Frame]]:
        array, mask, backend = self.stack.array, self.stack.mask, self.stack.backend
        masks = [[None] * self.length] * len(self) if mask is None else self.volumes(mask)
        for pixels, gaps in zip(self.volumes(array), masks, strict=True):
            yield [Frame(pixels[index], gaps[index], backend) for index in range(self.length)]

    def part(self, start: int, stop: int) -> "Series":
        """Some of the slices."""
        stack, index = self.stack, (*[slice(None)] * self.axis, slice(start, stop))
        mask = None if stack.mask is None else stack.mask[index]
        return Series(replace(stack, array=stack.array[index], mask=mask), self.axis)

    def volumes(self, array: Array) -> Iterator[Array]:
        """(slices, height, width, channels) views of an array whose axes mean what the caller's do."""
        arranged = arrange(namespace(array), array, self.axis, self.stack.channel_axis)
        return (arranged[index] for index in np.ndindex(arranged.shape[:-4]))


def arrange(xp: Any, array: Array, stack_axis: int, channel_axis: int | None) -> Array:
    """With axes (..., slices, height, width, channels). ``xp`` may be Dask's array module too."""
    if channel_axis is None:
        return xp.moveaxis(array, stack_axis, -3)[..., None]
    return xp.moveaxis(array, (stack_axis, channel_axis), (-4, -1))


def find_axes(shape: tuple[int, ...], stack_axis: Any, channel_axis: ChannelAxis) -> tuple[int, int | None]:
    """The stack axis and the channel axis, as non-negative indices. "auto" looks only at the other axes."""
    if not isinstance(stack_axis, numbers.Integral) or isinstance(stack_axis, bool):
        raise TypeError(f"stack_axis must be None or an integer, got {stack_axis!r}")
    if len(shape) < 3:
        raise ValueError(f"shape {shape} has no room for a stack axis; leave stack_axis out for one image")
    if not -len(shape) <= int(stack_axis) < len(shape):
        raise ValueError(
            f"stack_axis={stack_axis} is not an axis of shape {shape}; pass 0 to {len(shape) - 1}"
        )
    axis = int(stack_axis) % len(shape)
    if isinstance(channel_axis, str) and channel_axis == "auto":
        channels = find_channel_axis(shape[:axis] + shape[axis + 1 :], channel_axis)
        return axis, None if channels is None else channels + (channels >= axis)
    channels = find_channel_axis(shape, channel_axis)
    if channels == axis:
        raise ValueError(f"stack_axis and channel_axis both name axis {axis}; pass only one of them for it")
    if channels is not None and len(shape) == 3:
        raise ValueError(
            f"shape {shape} has no room for both a stack axis and a channel axis; pass channel_axis=None "
            "for grey slices"
        )
    return axis, channels


@contextmanager
def open_series(image: Any, stack_axis: Any, channel_axis: ChannelAxis) -> Iterator[Series]:
    """As `open_stack` does, for an array with a stack axis."""
    with open_stack(image, None) as stack:
        axis, channels = find_axes(stack.array.shape, stack_axis, channel_axis)
        yield Series(replace(stack, channel_axis=channels), axis)


def in_shared_units(frames: Sequence[Frame]) -> list[Frame]:
    """The same frames, with one centre and scale that suit them all."""
    first = frames[0]
    if first.pixels.dtype.kind != "f" and first.pixels.dtype.itemsize <= 2:
        units = first.centre, 1.0
    else:
        marks = [mark for frame in frames for mark in _marks(frame)] or [first.centre]
        summary = Frame(np.sort(marks, axis=0)[:, None], None, first.backend)
        units = summary.centre, summary.scale
    return [FrameInUnits(frame.pixels, frame.mask, frame.backend, units) for frame in frames]


def _marks(frame: Frame) -> list[np.ndarray]:
    """The lowest, a typical and the highest value of a frame, or nothing if it holds no data."""
    valid = frame.validity()
    values = frame.pixels if valid is None else frame.pixels[valid]
    if not values.size:
        return []
    low, high = to_host(namespace(values).stack([values.min(), values.max()])).astype(np.float64)
    return [np.full(frame.channels, low), frame.centre, np.full(frame.channels, high)]


def filter_slices(
    frames: Sequence[Frame], step: StackFilter, out: Array, first: int, progress: Callable[[float], None]
) -> None:
    """Fill ``out`` with the confined results for the frames from ``first`` on. A tile runs through all."""
    halo, align, sample = step.halo, math.lcm(step.align, RANGE_CELL), frames[0]
    if any(frame.has_gaps for frame in frames):
        halo, align = halo + 2 * FILL_CELL, math.lcm(align, FILL_CELL)
    done = 0.0

    def work(tile: Tile) -> None:
        shape = sample.pixels[tile.outer].shape[:2]
        share = math.prod(sample.pixels[tile.inner].shape[:2]) / math.prod(sample.shape)
        results = step.apply((frame.read(tile.outer, step.mixing) for frame in frames), shape)
        for index, (frame, data) in enumerate(zip(frames[: first + len(out)], results, strict=False), -first):
            if index >= 0:
                values = frame.restore(namespace(data).ascontiguousarray(data), step.mixing)
                frame.write(out[index], tile.inner, confine(values, *frame.fetch(tile.outer))[tile.crop])
                progress(min(done + share * index / len(out), 1))

    def finished(share: float) -> None:
        nonlocal done
        progress(done := share)

    pixels = tile_pixels(sample.backend.name, math.ceil(sample.channels / _FULL_CHANNELS)) // _TILE_SHARE
    run_tiles(work, sample.shape, pixels, halo, align, finished)
