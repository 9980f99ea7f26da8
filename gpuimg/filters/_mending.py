"""What the repairs share: where they look for a defect, and leaving every sound pixel exactly as it was."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from ..backend import Array, ChannelAxis, Filter, Frame, Planes, namespace
from ..backend.boundary import run_on_images
from ..backend.executor import Task
from ..backend.frame import Fetched
from ..noise.internal import Source, phase_frames
from ._mosaic import mosaic

_MIDDLE_PIXELS, _MOST_PLANES = 2**18, 3
_PLANE_COPIES = 4  # a repair takes one plane at a time, but as much memory as a filter does for this many


def middle_planes(frames: Sequence[Frame], is_mosaic: bool) -> list[Planes]:
    """The middle of a few planes, spread over the images and their channels."""
    count, planes = min(len(frames) * frames[0].channels, _MOST_PLANES), []
    size = math.isqrt(_MIDDLE_PIXELS // count)
    spans = [slice(max(side - size, 0) // 4 * 2, (side + size + 1) // 2) for side in frames[0].shape]
    for number in range(1, 2 * count, 2):
        channel = frames[0].channels * number // (2 * count)
        window: Any = *spans, slice(channel, channel + 1)
        middle = frames[len(frames) * number // (2 * count)].crop(window)
        planes += [each.read() for each in (phase_frames(middle) if is_mosaic else [middle])]
    return planes


def mend_image(image: Any, channel_axis: ChannelAxis, plan: Callable[[Frame, bool], Filter]) -> Array:
    """As `filter_image`, but what the filter does not change is not even rounded to float32.

    ``plan`` is also told whether the frame is a mosaic, in which case its filter gets the four phases.
    """

    def task(frame: Frame) -> Task:
        is_mosaic = Source.of([frame]).is_mosaic
        stage = replace(plan(frame, is_mosaic), least_channels=_PLANE_COPIES).stage
        return Task(mosaic(stage) if is_mosaic else stage, finish=_where_changed)

    return run_on_images(image, channel_axis, task)


def _where_changed(frame: Frame, fetched: Fetched, mended: Array) -> Array:
    xp, is_same = namespace(mended), mended == frame.planes(fetched).data
    return xp.where(
        xp.moveaxis(is_same, 1, -1), fetched.pixels, frame.restore(mended, None, frame.pixels.dtype)
    )
