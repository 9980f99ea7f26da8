"""Filtering the sample that the noise was measured on, to see what a call would do before it commits."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..backend import Array, Block, namespace, to_host
from ..backend.stage import Place
from ..backend.units import Units
from ..backend.warning import warn
from ..noise.internal import NoiseModel, Sample, Source, TooSmallError, block_noise, needs, without_map
from ._recipe import Recipe
from ._stages import Kind, stage_for

_FEW_COUNTS = 1.5  # with stronger noise than this, rounding errors average out
_LOST_SHARE = 0.05


def cleaned(sample: Sample, model: NoiseModel, recipe: Recipe) -> Array:
    """The sample's data without its noise. Each patch is filtered as an image of its own."""
    xp, (_, count, height, width) = namespace(sample.data), sample.data.shape
    noise = block_noise([without_map(model)], Units(sample.centre, sample.scale), recipe.strength)
    place = Place((0, 0, 0, 0), (count, 1, height, width), (count, 1, height, width))
    block = Block(xp.ascontiguousarray(sample.data.swapaxes(0, 1)), None, place, noise)
    stage = stage_for(Kind(needs(model)), replace(recipe, quality="fast", grain=0))
    return next(stage.apply(iter([block]))).swapaxes(0, 1)


def warn_if_rounding_loses_light(source: Source, model: NoiseModel, recipe: Recipe, dtype: np.dtype) -> None:
    """As it does in an integer result at well under one count a pixel."""
    if dtype.kind not in "iu" or not np.min(model.sigma) < _FEW_COUNTS:
        return
    with suppress(TooSmallError):
        sample = source.sample
        xp, centre = namespace(sample.data), sample.centre.reshape(-1, 1, 1, 1).astype(np.float32)
        lowest, mean = to_host(xp.stack([sample.data.min(axis=(1, 2, 3)), sample.data.mean(axis=(1, 2, 3))]))
        light = float((mean - lowest).mean()) * sample.scale
        if not 0 < light < 0.5 / _LOST_SHARE:  # rounding moves a mean by half a count at most
            return
        result = cleaned(sample, model, recipe) * np.float32(sample.scale) + xp.asarray(centre % 1)
        change = float((xp.rint(result) - result).mean()) / light
        if abs(change) > _LOST_SHARE:
            warn(
                f"rounding to {dtype} changed the mean signal by about {change:+.0%}, since there are only "
                f'{light:.2g} counts a pixel; to keep it, pass dtype="float32" (--dtype float32)'
            )
