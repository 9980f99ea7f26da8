"""Measuring the images of a batch at once, so that a device is not waited for image by image."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..backend import Frame, to_host
from ._batch import SampleBatch, read_each, select, stacked
from ._blind import Measurement
from ._cube import FEWEST_BANDS
from ._examined import measure_each_examined
from ._map import find_maps
from ._mosaic import is_mosaic
from ._sample import TooSmallError
from ._sampler import Sampler


def measure_together(samplers: Sequence[Sampler]) -> dict[int, Measurement]:
    """By their index, just what `measure_sampled` would find in the plain images whose noise is even.

    The sources are of one shape. Those that are left out have to be measured one by one.
    """
    if (seen := look_together(samplers)) is None:
        return {}
    plain, batch = seen
    even = np.flatnonzero([grid is None for grid in find_maps([samplers[index] for index in plain])])
    with suppress(TooSmallError):  # alone, the image with too little data is the only one to fail
        found = measure_each_examined(select(batch, even)) if even.size else []
        return {plain[image]: each for image, each in zip(even, found, strict=True)}
    return {}


def look_together(samplers: Sequence[Sampler]) -> tuple[list[int], SampleBatch] | None:
    """Which sources are plain images, and their samples; or None if fewer than two are.

    Each source keeps what was seen of it, and so needs no look of its own.
    """
    first = samplers[0]
    if len(samplers) < 2 or not first.kinds or first.count > 1 or first.shape[2] >= FEWEST_BANDS:
        return None
    if "probe" in first.kinds and first.declared_mosaic is None:
        places = first.places("probe")
        probes = stacked([sampler.look("probe", places) for sampler in samplers])
        on_host = Frame(
            to_host(probes.pixels), None if probes.mask is None else to_host(probes.mask), probes.backend
        )
        for index, sampler in enumerate(samplers):
            sampler.remember(is_mosaic=is_mosaic(on_host.crop(index)))
    plain = [index for index, sampler in enumerate(samplers) if not sampler.is_mosaic]
    if len(plain) < 2:
        return None
    places = first.places("plain")
    batch = read_each([samplers[index].look("plain", places) for index in plain])
    for image, index in enumerate(plain):
        samplers[index].remember(sample=batch.sample(image))
    return plain, batch
