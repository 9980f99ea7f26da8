"""Measuring any image's noise in the way that suits it: as a plain image, a mosaic, a stack or a cube."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..backend import ChannelAxis, Frame, open_stack
from ..backend.series import open_series
from ._blind import Measurement, measure
from ._cube import FEWEST_BANDS, measure_cube
from ._model import NoiseModel
from ._mosaic import measure_mosaic
from ._source import Source
from ._stack import measure_stack


def estimate_noise(
    image: Any, *, stack_axis: int | None = None, channel_axis: ChannelAxis = "auto"
) -> NoiseModel:
    """Measure an image's noise: its spectrum at three scales, and its dependence on brightness.

    A batch gives one model for all its images. Large images are measured on patches spread over them. A Bayer
    mosaic is measured within its phases, and with 16 bands or more, each is predicted from the others.

    Parameters
    ----------
    image : array
        At least 8x8 pixels. The estimate is good from about 128x128.
    stack_axis : int, optional
        An axis along which neighbouring images show the same thing. Their differences then tell noise from
        texture, and the model also holds the noise's correlation between them.
    channel_axis : int, "auto" or None

    Returns
    -------
    NoiseModel

    Examples
    --------
    >>> from gpuimg import simulate
    >>> estimate_noise(simulate.correlated_noise(simulate.scene(), 8)).is_white
    False
    """
    with open_frames(image, stack_axis, channel_axis) as (frames, length):
        return measure_source(Source.of(frames, length)).model


@contextmanager
def open_frames(
    image: Any, stack_axis: int | None, channel_axis: ChannelAxis
) -> Iterator[tuple[list[Frame], int | None]]:
    """All the frames of a caller's image, and the length of its stacks if it has any."""
    if stack_axis is None:
        with open_stack(image, channel_axis) as stack:
            yield list(stack), None
    else:
        with open_series(image, stack_axis, channel_axis) as series:
            yield [frame for frames in series for frame in frames], series.length


def measure_source(source: Source) -> Measurement:
    if source.shape[2] >= FEWEST_BANDS and (found := measure_cube(source.sample)):
        return found
    one_by_one = measure_mosaic if source.is_mosaic else measure
    return (
        measure_stack(source.sample, source.run, one_by_one) if source.run > 1 else one_by_one(source.sample)
    )
