"""Where defects are looked for, and fetching what is found.

Each step is begun by one call and finished by another, so that it can share a wait for the device.
"""

import math
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..backend import Array, Frame, Planes, namespace
from ..backend.batch_units import survey_each_later
from ..backend.fusion import fused
from ..backend.transfer import fetch_later
from ..kernels.windows import local
from ..noise.internal import phase_frames

_MIDDLE_PIXELS, _MOST_PLANES = 2**18, 3


class Evidence(NamedTuple):
    """A test for one kind of defect, whose work on the backend has been queued."""

    figures: tuple[Array, ...]
    judge: Callable[..., bool]
    """Takes the figures as NumPy arrays."""


def judged(*tests: Evidence) -> Callable[[], list[bool]]:
    """Send for the figures, and give what then judges each test."""
    fetched = fetch_later(*(array for test in tests for array in test.figures))

    def judge() -> list[bool]:
        figures = iter(fetched())
        return [bool(test.judge(*islice(figures, len(test.figures)))) for test in tests]

    return judge


def unclipped(planes: Planes) -> Array:
    """Where there is data, outside the areas at a plane's lowest or highest value, which show no defect.

    Specks within those areas, such as single photons, belong to them: seen alone, each would pass for a step.
    """
    data = planes.data
    extreme = _is_either(data, data.min(axis=(1, 2), keepdims=True), data.max(axis=(1, 2), keepdims=True))
    usable = local("min", local("max", local("min", extreme, 3), 7), 5) == 0
    return usable if planes.valid is None else usable & planes.valid


@fused
def _is_either(xp: Any, values: Array, one: Array, other: Array) -> Array:
    return ((values == one) | (values == other)).astype(np.float32)


def middle_planes(frames: Sequence[Frame], is_mosaic: bool) -> Callable[[], Planes]:
    """What reads the middle of a few planes, spread over the images and their channels, each in its units."""
    count = min(len(frames) * frames[0].channels, _MOST_PLANES)
    size, chosen = math.isqrt(_MIDDLE_PIXELS // count), []
    spans = [slice(max(side - size, 0) // 4 * 2, (side + size + 1) // 2) for side in frames[0].shape]
    for number in range(1, 2 * count, 2):
        channel = frames[0].channels * number // (2 * count)
        window: Any = *spans, slice(channel, channel + 1)
        middle = frames[len(frames) * number // (2 * count)].crop(window)
        chosen += phase_frames(middle) if is_mosaic else [middle]
    rows, columns = (min(sides) for sides in zip(*(frame.shape for frame in chosen), strict=True))
    chosen = [frame.crop((slice(rows), slice(columns))) for frame in chosen]
    xp, first = namespace(chosen[0].pixels), chosen[0]
    mask = None if first.mask is None else xp.stack([frame.mask for frame in chosen])
    middles = Frame(xp.stack([frame.pixels for frame in chosen]), mask, first.backend)
    units = survey_each_later(middles.pixels, mask)

    def read() -> Planes:
        data, valid = middles.crop(..., units()).read()
        return Planes(data[:, 0], None if valid is None else valid[:, 0])

    return read
