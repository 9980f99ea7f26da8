"""What the repairs share: leaving every sound pixel exactly as it was."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..backend import Array, ChannelAxis, Filter, Frame, namespace
from ..backend.boundary import run_on_images
from ..backend.executor import Task
from ..backend.frame import Fetched
from ..noise.internal import Sampler
from ._mosaic import mosaic

_PLANE_COPIES = 4  # a repair takes one plane at a time, but as much memory as a filter does for this many


def mend_image(image: Any, channel_axis: ChannelAxis, plan: Callable[[Frame, bool], Filter]) -> Array:
    """As `filter_image`, but what the filter does not change is not even rounded to float32.

    ``plan`` is also told whether the frame is a mosaic, in which case its filter gets the four phases.
    """

    def task(frame: Frame) -> Task:
        is_mosaic = Sampler.of([frame]).is_mosaic
        stage = replace(plan(frame, is_mosaic), least_channels=_PLANE_COPIES).stage
        return Task(mosaic(stage) if is_mosaic else stage, finish=_where_changed)

    return run_on_images(image, channel_axis, task)


def _where_changed(frame: Frame, fetched: Fetched, mended: Array) -> Array:
    xp, is_same = namespace(mended), mended == frame.planes(fetched).data
    return xp.where(
        xp.moveaxis(is_same, 1, -1), fetched.pixels, frame.restore(mended, None, frame.pixels.dtype)
    )
