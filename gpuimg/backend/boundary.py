"""The three ways from a caller's array through an algorithm and back: filters, maps and measures."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array, ChannelAxis
from .bounds import RANGE_CELL, confine
from .frame import Frame, Planes
from .nodata import FILL_CELL
from .stack import open_stack
from .tiling import WHOLE, Tile, run_tiles, tile_pixels


@dataclass(frozen=True)
class Filter:
    """What to do to one frame."""

    apply: Callable[[Planes], Array]
    """From planes to float32 data of the same shape."""
    halo: int | None = None
    """How far a pixel's influence reaches; None if the frame cannot be cut into tiles."""
    align: int = 1
    """Tiles start at multiples of this."""
    mixing: np.ndarray | None = None
    """A matrix that takes the channels to those that ``apply`` works in."""
    confined: bool = False
    """Whether `filter_image` keeps each result within the range of the pixels nearby: see `confine`."""
    least_channels: int = 1
    """Tiles are sized for this many channels or more, if the filter's memory does not shrink with them."""


def filter_image(
    image: Any,
    channel_axis: ChannelAxis,
    plan: Callable[[Frame], Filter | None],
    progress: Callable[[float], object] | None = None,
) -> Array:
    """Filter each frame as ``plan`` says, or copy it where the plan is None. Shape and dtype are kept."""
    reached = 0.0

    def report(done: float) -> None:
        nonlocal reached
        if progress is not None and done > reached:  # never backwards, even when tiles start again
            progress(reached := done)

    with open_stack(image, channel_axis) as stack:
        result = stack.empty(stack.array.dtype)
        for index, (frame, out) in enumerate(zip(stack, stack.images(result), strict=True)):

            def report_frame(done: float, index: int = index) -> None:
                report((index + done) / len(stack))

            if (step := plan(frame)) is None:
                out[...] = frame.pixels
            else:
                _run(frame, step, lambda data, f=frame, s=step: f.restore(data, s.mixing), out, report_frame)  # type: ignore[misc]
            report_frame(1.0)
        return stack.masked_like(result)


def map_image(image: Any, channel_axis: ChannelAxis, plan: Callable[[Frame], Filter], power: int) -> Array:
    """A float32 map of the image's shape, in the image's units raised to ``power``."""
    with open_stack(image, channel_axis) as stack:
        result = stack.empty(np.float32)
        for frame, out in zip(stack, stack.images(result), strict=True):

            def to_units(data: Array, scale: float = frame.scale) -> Array:
                for _ in range(power if scale != 1 else 0):  # one factor at a time stays within float32
                    data = data * np.float32(scale)
                return data.transpose(1, 2, 0)

            _run(frame, plan(frame), to_units, out, lambda done: None)
        return stack.masked_like(result)


def measure_planes(image: Any, channel_axis: ChannelAxis, measure: Callable[[Frame], Any]) -> Any:
    """Per-plane results. ``measure`` gives host values of shape (channels, ...) in the image's units."""
    with open_stack(image, channel_axis) as stack:
        return stack.per_plane([measure(frame) for frame in stack])


def _run(
    frame: Frame,
    step: Filter,
    finish: Callable[[Array], Array],
    out: Array,
    progress: Callable[[float], None],
) -> None:
    def work(tile: Tile) -> None:
        if step.confined:
            fetched = frame.fetch(tile.outer)  # kept, so that a host image goes to the device only once
            values = confine(finish(step.apply(frame.planes(fetched, step.mixing))), *fetched)
        else:
            values = finish(step.apply(frame.read(tile.outer, step.mixing)))
        frame.write(out, tile.inner, values[tile.crop])

    if step.halo is None:
        work(Tile(WHOLE, WHOLE, WHOLE))
        return
    halo, align = step.halo, step.align
    if step.confined:
        halo, align = max(halo, RANGE_CELL), math.lcm(align, RANGE_CELL)
    if frame.has_gaps:
        halo, align = halo + 2 * FILL_CELL, math.lcm(align, FILL_CELL)
    pixels = tile_pixels(frame.backend.name, max(frame.channels, step.least_channels))
    run_tiles(work, frame.shape, pixels, halo, align, progress)
