"""The ways in for a caller's array: as a source, or through a plain function as a filter, map or measure."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array, ChannelAxis, is_lazy, namespace
from .batch import open_batch
from .executor import ALL, Progress, Task, execute, part_of, rising
from .frame import Fetched, Frame, Planes
from .layout import StackAxis
from .source import ArraySource, Source
from .stage import UNCUT, Block, Footprint, Reach, Stage, per_block
from .tiling import Window


@dataclass(frozen=True)
class Filter:
    """A stage in its simplest form: a function of one image's planes."""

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

    @property
    def stage(self) -> Stage:
        def apply(block: Block) -> Array:
            return self.apply(Planes(block.data[0], None if block.valid is None else block.valid[0]))[None]

        reach = Reach(UNCUT if self.halo is None else self.halo, self.align)
        return per_block(apply, Footprint(reach, pixel_bytes=self.least_channels * Footprint().sample_bytes))


@contextmanager
def open_source(
    image: Any,
    stack_axis: StackAxis,
    channel_axis: ChannelAxis,
    progress: Progress | None = None,
    wanted: Window = ALL,
) -> Iterator[Source]:
    """Check a caller's array, of any library, and keep its backend current while it is worked on."""
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function of the share that is done, or None; got {progress!r}")
    if not is_lazy(image):
        with open_batch(image, channel_axis, stack_axis) as batch:
            yield ArraySource(batch, batch.arranged(), progress, wanted)
    elif progress is not None:
        raise ValueError("a Dask array is computed later, so use Dask's progress bar instead of progress=")
    else:
        from .lazy import DaskSource

        yield DaskSource.of(image, stack_axis, channel_axis)


def filter_image(
    image: Any,
    channel_axis: ChannelAxis,
    plan: Callable[[Frame], Filter | None],
    progress: Progress | None = None,
) -> Array:
    """Filter each frame as ``plan`` says, or copy it where the plan is None. Shape and dtype are kept."""

    def task(frame: Frame) -> Task | None:
        step = plan(frame)
        return None if step is None else Task(step.stage, step.mixing, confined=step.confined)

    return run_on_images(image, channel_axis, task, progress=progress)


def map_image(image: Any, channel_axis: ChannelAxis, plan: Callable[[Frame], Filter], power: int) -> Array:
    """A float32 map of the image's shape, in the image's units raised to ``power``."""

    def in_units(frame: Frame, fetched: Fetched, data: Array) -> Array:
        for _ in range(power if frame.scale != 1 else 0):  # one factor at a time stays within float32
            data = data * np.float32(frame.scale)
        return namespace(data).moveaxis(data, 1, -1)

    return run_on_images(
        image, channel_axis, lambda frame: Task(plan(frame).stage, finish=in_units), np.float32
    )


def measure_planes(image: Any, channel_axis: ChannelAxis, measure: Callable[[Frame], Any]) -> Any:
    """Per-plane results. ``measure`` gives host values of shape (channels, ...) in the image's units."""
    with open_batch(image, channel_axis) as batch:
        return batch.per_plane([measure(frame) for frame in batch])


def run_on_images(
    image: Any,
    channel_axis: ChannelAxis,
    plan: Callable[[Frame], Task | None],
    dtype: Any = None,
    progress: Progress | None = None,
) -> Array:
    """Execute a task of its own on each image, in the units of the frame that it was planned for."""
    report = rising(progress)
    with open_batch(image, channel_axis) as batch:
        result = batch.empty(dtype or batch.array.dtype)
        for index, (frame, out) in enumerate(zip(batch, batch.images(result), strict=True)):
            task, item = plan(frame), frame.crop((None, None), frame.units)
            execute(task, item, out[None, None], own := part_of(report, index, 1, len(batch)))
            own(1)
        return batch.masked_like(result)
