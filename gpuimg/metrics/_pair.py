"""What every metric shares: checking two images against each other, their range, and pooling over tiles."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..backend import Array, ChannelAxis, Frame, Stack, namespace, open_stack
from ..backend.arrays import on_device
from ..backend.foreign import adopt
from ..backend.options import non_negative
from ..backend.stack import as_real_array
from ..backend.tiling import TILE_SAMPLES, Window, split

_RANGES = {"uint8": 255.0, "uint16": 65535.0}
_TILE_SHARE = 4  # of a filter's tile, since a metric's samples are float64 and come in pairs
_SMALLEST_SIDE = 32

Score = Callable[[Array, Array], Array]
"""From the (channels, height, width) planes of both images to a value for each window; NaN at no-data."""


@dataclass(frozen=True)
class Pair:
    """Two arrays of one shape on one backend, and the square windows that they are compared in."""

    reference: Stack
    image: Stack
    size: int
    step: int

    def data_range(self, given: float | None) -> float:
        return find_range(given, self.reference.array.dtype, self.image.array.dtype)

    def mean(self, score: Score) -> Any:
        """The mean score of each image's windows, those with no-data aside: a float or an array."""
        means = []
        for index, frames in zip(np.ndindex(self.image.batch_shape), self.frames(), strict=True):
            total, count = 0.0, 0
            for _, scores in self.tiles(frames, score):
                if math.isnan(part := float(scores.sum(dtype=np.float64))):
                    scores = scores[~namespace(scores).isnan(scores)]
                    part = float(scores.sum(dtype=np.float64))
                total, count = total + part, count + scores.size
            if not count:
                unit = "pixel" if self.size == 1 else f"{self.size}x{self.size} window"
                raise ValueError(
                    f"nothing to compare{f' at batch index {index}' if index else ''}: no {unit} is free of "
                    "NaN, infinite and masked values in both images; fill the gaps, or leave this image out"
                )
            means.append(total / count)
        return self.image.per_image(means)

    def frames(self) -> Iterator[tuple[Frame, Frame]]:
        return zip(self.reference, self.image, strict=True)

    def tiles(self, frames: tuple[Frame, Frame], score: Score) -> Iterator[tuple[Window, Array]]:
        """Every window's score, a tile at a time, with the pixels that the tile's windows start at."""

        def work(starts: Window) -> Array:
            rows, columns = (slice(span.start, span.stop + self.size - self.step) for span in starts)
            return score(*(read_planes(frame, (rows, columns)) for frame in frames))

        return over_tiles(work, frames[0], self.size, self.step)


@contextmanager
def open_pair(
    reference: Any, image: Any, channel_axis: ChannelAxis, size: int = 1, step: int = 1
) -> Iterator[Pair]:
    """Check two images that are to be compared in windows of ``size``, taken every ``step`` pixels."""
    reference, image = adopt(reference), adopt(image)
    # A device array makes its backend current, so the inner stack's backend suits both.
    with open_stack(reference, channel_axis) as first:
        if (shape := as_real_array(image).shape) != first.array.shape:
            raise ValueError(
                f"the reference has shape {first.array.shape} and the image {shape}; "
                "crop or convert one so that they match"
            )
        if on_device(reference) and on_device(image) and reference.device.id != image.device.id:
            raise ValueError(
                f"the reference is on device {reference.device.id} and the image on device "
                f"{image.device.id}; move one with cupy.asarray, while the other's device is current"
            )
        height, width = next(iter(first)).shape
        if min(height, width) < size:
            raise ValueError(
                f"the images are too small for this metric: {height}x{width} pixels, "
                f"where it needs at least {size}x{size}"
            )
        with open_stack(image, channel_axis) as second:
            yield Pair(replace(first, backend=second.backend), second, size, step)


def find_range(given: float | None, *dtypes: np.dtype) -> float:
    """The caller's ``data_range``, or the one that the types agree on."""
    if given is not None:
        if (data_range := non_negative("data_range", given)) == 0:
            raise ValueError("data_range must be above zero: it is the distance from black to white")
        return data_range
    names = list(dict.fromkeys(dtype.name for dtype in dtypes))
    if len(names) > 1 or names[0] not in _RANGES:
        raise ValueError(
            f"data_range is required for {' against '.join(names)} data; pass the distance from black to "
            "white, such as data_range=1.0 or data_range=255"
        )
    return _RANGES[names[0]]


def over_tiles(
    work: Callable[[Window], Array], frame: Frame, size: int = 1, step: int = 1
) -> Iterator[tuple[Window, Array]]:
    """Tiles that share out the frame's whole windows by their first pixels, each with ``work``'s result.

    A tile that runs out of memory is cut in two.
    """
    height, width = ((length - size) // step * step + step for length in frame.shape)
    pixels = TILE_SAMPLES[frame.backend.name] // (_TILE_SHARE * frame.channels)
    pending = [tile.inner for tile in reversed(split((height, width), pixels, 0, step))]
    while pending:
        rows, columns = window = pending.pop()
        try:
            result = work(window)
        except MemoryError:  # CuPy's OutOfMemoryError is one
            longer = max(window, key=lambda span: span.stop - span.start)
            if (half := (longer.stop - longer.start) // (2 * step) * step) < _SMALLEST_SIDE:
                raise
            halves = slice(longer.start + half, longer.stop), slice(longer.start, longer.start + half)
            pending += [(span, columns) if longer is rows else (rows, span) for span in halves]
        else:
            yield window, result


def read_planes(frame: Frame, window: Window) -> Array:
    """Pixels in their own units as (channels, height, width), with NaN at no-data.

    Unlike `Frame.read`, this loses no precision, so that flatness and tiny errors are seen exactly.
    """
    xp, pixels = frame.backend.xp, frame.load(window)
    if (valid := frame.validity(window)) is not None:
        pixels = xp.where(xp.asarray(valid), pixels, np.float32(np.nan))
    return pixels.transpose(2, 0, 1)
