"""Filtering the sample that the noise was measured on, to see what a call would do before it commits."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..auditing.internal import CERTAIN_HARM, harm_odds
from ..backend import Array, Block, namespace, to_host
from ..backend.stage import Place
from ..backend.tables import table
from ..backend.units import Units
from ..backend.warning import warn
from ..noise import internal as noise
from ..noise.internal import GAP_CELL, Measurement, NoiseModel, Sample, Sampler, TooSmallError
from ._recipe import Recipe
from ._stages import Kind, stage_for

_SIDE, _MOST_PATCHES, _MOST_SAMPLES = 64, 16, 2**18  # of what is tried; the audit wants 8 such patches
_FEW_COUNTS = 1.5  # with stronger noise than this, rounding errors average out
_LOST_SHARE = 0.05


class _Trial(NamedTuple):
    """Each is (images, channels, patches, height, width), in the units of each image's sample."""

    noisy: Array
    cleaned: Array
    valid: Array | None


def audited(samples: Sequence[Sample], found: Sequence[Measurement]) -> list[Measurement]:
    """Each blind measurement; or a cautious one, with a warning, where it would remove more than noise."""
    results = list(found)

    def batch_of(index: int) -> object:
        model = noise.without_map(found[index].model)
        is_usual = noise.are_of_a_kind(model, model)
        return (samples[index].data.shape, noise.needs(model)) if is_usual else index

    noisy = [index for index, each in enumerate(found) if noise.needs(each.model).has_noise]
    for _, group in groupby(noisy, batch_of):
        indices = list(group)
        trial = _tried([samples[index] for index in indices], [found[index].model for index in indices])
        for index in np.compress(harm_odds(*trial) > CERTAIN_HARM, indices).tolist():
            results[index] = noise.cautious(samples[index], found[index])
            before, after = (np.mean(each[index].model.sigma) for each in (found, results))
            warn(
                f"the noise was measured at sigma {before:.3g}, but a trial of that removed real detail, so "
                f"only {after:.3g} is assumed; if you know the noise, pass noise= (--sigma or --noise)"
            )
    return results


def _tried(samples: Sequence[Sample], models: Sequence[NoiseModel], strength: float = 1) -> _Trial:
    """Some patches of each sample, side by side as one image, before and after the fast filter."""
    xp, models = namespace(samples[0].data), [noise.without_map(model) for model in models]
    noisy = _some_patches(xp.stack([s.data for s in samples]) if len(samples) > 1 else samples[0].data[None])
    valid = None
    if any(sample.missing is not None for sample in samples):
        none = xp.zeros_like(samples[0].data[..., ::GAP_CELL, ::GAP_CELL], bool)
        missing = xp.stack([none if sample.missing is None else sample.missing for sample in samples])
        valid = _some_patches(~missing.repeat(GAP_CELL, -2).repeat(GAP_CELL, -1))

    images, channels, count, height, width = noisy.shape
    shape = images, 1, height, count * width
    units = Units.of_batch([Units(sample.centre, sample.scale) for sample in samples])
    data = xp.ascontiguousarray(noisy.swapaxes(2, 3)).reshape(images, channels, *shape[2:])
    block = Block(data, None, Place((0, 0, 0, 0), shape, shape), noise.block_noise(models, units, strength))
    stage = stage_for(Kind(noise.needs(models[0])), Recipe.checked(quality="fast"))
    cleaned = next(stage.apply(iter([block]))).reshape(images, channels, height, count, width)
    return _Trial(noisy, xp.ascontiguousarray(cleaned.swapaxes(2, 3)), valid)


def _some_patches(data: Array) -> Array:
    """From (images, channels, patches, height, width), a few of at most `_SIDE` that are spread over them."""
    xp, (images, channels, patches, height, width) = namespace(data), data.shape
    tall, wide = min(height, _SIDE), min(width, _SIDE)
    rows, columns = height // tall, width // wide
    total = patches * rows * columns
    count = min(total, max(min(_MOST_PATCHES * _SIDE**2, _MOST_SAMPLES // channels) // (tall * wide), 1))
    grid = data[..., : rows * tall, : columns * wide].reshape(
        images, channels, patches, rows, tall, columns, wide
    )
    every = xp.ascontiguousarray(grid.swapaxes(4, 5)).reshape(images, channels, total, tall, wide)
    # Steps of the golden ratio fall in no line, whatever the grid.
    chosen = (np.arange(0.5, count) * (5**0.5 - 1) / 2 % 1 * total).astype(int)
    return every.take(table(xp, chosen), axis=2) if count < total else every


def warn_if_rounding_loses_light(
    sampler: Sampler, model: NoiseModel, recipe: Recipe, dtype: np.dtype
) -> None:
    """As it does in an integer result at well under one count a pixel."""
    if dtype.kind not in "iu" or not np.min(model.sigma) < _FEW_COUNTS:
        return
    with suppress(TooSmallError):
        sample = sampler.sample
        xp, centre = namespace(sample.data), sample.centre.reshape(-1, 1, 1, 1).astype(np.float32)
        lowest, mean = to_host(xp.stack([sample.data.min(axis=(1, 2, 3)), sample.data.mean(axis=(1, 2, 3))]))
        light = float((mean - lowest).mean()) * sample.scale
        if not 0 < light < 0.5 / _LOST_SHARE:  # rounding moves a mean by half a count at most
            return
        result = _tried([sample], [model], recipe.strength).cleaned[0] * np.float32(
            sample.scale
        ) + xp.asarray(centre % 1)
        change = float((xp.rint(result) - result).mean()) / light
        if abs(change) > _LOST_SHARE:
            warn(
                f"rounding to {dtype} changed the mean signal by about {change:+.0%}, since there are only "
                f'{light:.2g} counts a pixel; to keep it, pass dtype="float32" (--dtype float32)'
            )
