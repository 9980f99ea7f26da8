"""Measuring any image's noise in the way that suits it: as a plain image, a mosaic, a stack or a cube."""

from functools import partial
from typing import Any

from ..backend import ChannelAxis, StackAxis, options
from ._blind import Measurement
from ._cube import FEWEST_BANDS, measure_cube
from ._examined import measure_examined, with_shown_range
from ._families import FAMILIES, held_to, on_its_scale
from ._map import find_maps, measure_beside
from ._model import NoiseModel
from ._mosaic import measure_mosaic
from ._sample import Sample
from ._sampler import Sampler, open_frames
from ._series_noise import measure_series
from ._stack import measure_stack
from ._video import measure_video


def estimate_noise(
    image: Any, *, family: str | None = None, stack_axis: StackAxis = None, channel_axis: ChannelAxis = "auto"
) -> NoiseModel:
    """Measure an image's noise: its spectrum, and how it varies with brightness and position.

    A batch gives one model for all its images. Large images are measured on patches spread over them. A Bayer
    mosaic is measured within its phases, and with 16 bands or more, each is predicted from the others.

    Parameters
    ----------
    image : array
        At least 8x8 pixels. The estimate is good from about 128x128.
    family : "white", "photons", "rician", "speckle" or "speckle-db", optional
        Measure only the level of this kind of noise.
    stack_axis : int or a pair of them, optional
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
    with open_frames(image, stack_axis, channel_axis) as (_, sampler):
        if family is None:
            return measure_sampled(sampler).model
        return measure_family(sampler, options.one_of("family", family, FAMILIES)).model


def measure_family(sampler: Sampler, family: str) -> Measurement:
    found = measure_sampled(sampler := on_its_scale(sampler, family))
    return found._replace(model=held_to(family, found.model, sampler.sample))


def measure_sampled(sampler: Sampler) -> Measurement:
    return measure_series(sampler, partial(_measure_slices, sampler))


def _measure_slices(sampler: Sampler) -> Measurement:
    if (grid := find_maps([sampler])[0]) is None:
        return _measure_even(sampler, sampler.sample)
    return measure_beside(grid, sampler, partial(_measure_even, sampler))


def _measure_even(sampler: Sampler, sample: Sample) -> Measurement:
    """For a sample of the source whose noise does not vary with position."""
    if sampler.shape[2] >= FEWEST_BANDS and (found := measure_cube(sample)):
        return with_shown_range(found, sample)
    one_by_one = measure_mosaic if sampler.is_mosaic else measure_examined
    if sampler.run == 1:
        return one_by_one(sample)
    found = measure_stack(sample, sampler.run, one_by_one)
    return with_shown_range(measure_video(sample, sampler.run, found) if sampler.is_video else found, sample)
