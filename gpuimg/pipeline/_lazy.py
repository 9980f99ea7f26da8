"""`denoise` as a Dask graph: one that cuts an image up measures its noise once, for all the pieces."""

import math
from contextlib import suppress
from typing import Any

import dask
import dask.array as da
import numpy as np

from ..backend import Array, ChannelAxis, Filter, Frame, filter_image, open_stack
from ..backend.nodata import FILL_CELL
from ..backend.stack import check_real, find_channel_axis
from ..filters._multiscale import ALIGN, QUALITIES
from ..noise.internal import NoiseModel, Sample, TooSmallError, read_patches, sample_places, take_sample
from ._recipe import Recipe

_SMALLEST_CHUNK = 4  # halos: smaller ones would be mostly overlap
_ALIGN = math.lcm(ALIGN, FILL_CELL)

# This many images keep a cluster busy without being cut up, provided that each is small enough for a task.
_MANY_IMAGES, _MOST_SAMPLES = 16, 2**25


def denoise_lazily(image: Any, recipe: Recipe, channel_axis: ChannelAxis) -> Any:
    if any(math.isnan(length) for length in image.shape):
        raise ValueError("the Dask array's chunk sizes are unknown; call its compute_chunk_sizes() first")
    check_real(image)
    axis = find_channel_axis(image.shape, channel_axis)
    arranged = image[..., None] if axis is None else da.moveaxis(image, axis, -1)
    recipe.check_channels(arranged.shape[-1])

    result = _clean_batch(arranged, recipe)
    return (result[..., 0] if axis is None else da.moveaxis(result, -1, axis)).rechunk(image.chunks)


def _clean_batch(images: Any, recipe: Recipe) -> Any:
    batch, uncut = images.shape[:-3], images.numblocks[-3:-1] == (1, 1)
    if uncut or (math.prod(batch) >= _MANY_IMAGES and math.prod(images.shape[-3:]) <= _MOST_SAMPLES):
        whole = images.rechunk((*(images.chunks[:-3] if uncut else [1] * len(batch)), -1, -1, -1))
        return whole.map_blocks(_clean_whole, recipe, dtype=images.dtype, meta=images._meta)
    return da.stack([_clean_batch(one, recipe) for one in images]) if batch else _clean_image(images, recipe)


def _clean_whole(images: Array, recipe: Recipe) -> Array:
    def plan(frame: Frame) -> Filter | None:
        return recipe.filter(frame, recipe.model(frame.channels, lambda: take_sample([frame])), frame.shape)

    return filter_image(images, -1, plan) if images.size else images


def _clean_image(image: Any, recipe: Recipe) -> Any:
    shape, halo = image.shape[:2], QUALITIES[recipe.quality].halo
    image = image.rechunk((*(_aligned(chunks, halo) for chunks in image.chunks[:2]), -1))
    patches = []
    if not isinstance(recipe.noise, NoiseModel):
        with suppress(TooSmallError):
            patches = [image[window] for _, window in sample_places(1, shape)]
    model = dask.delayed(_measure, pure=True)(recipe, image.shape, patches)
    depth = {axis: halo if image.numblocks[axis] > 1 else 0 for axis in (0, 1)} | {2: 0}
    extended = da.overlap.overlap(image, depth, "none")
    cleaned = extended.map_blocks(_clean_chunk, recipe, model, shape, dtype=image.dtype, meta=image._meta)
    return da.overlap.trim_internal(cleaned, depth, "none")


def _aligned(chunks: tuple[int, ...], halo: int) -> tuple[int, ...]:
    """Chunks of about the same size that start where tiles may, and are no thinner than the overlap."""
    length, side = sum(chunks), math.ceil(max(*chunks, _SMALLEST_CHUNK * halo) / _ALIGN) * _ALIGN
    starts = range(0, max(length - halo, 1), side)
    return tuple(np.diff([*starts, length]).tolist())


def _measure(recipe: Recipe, shape: tuple[int, int, int], patches: list[Array]) -> NoiseModel | None:
    def sample() -> Sample:
        sample_places(1, shape[:2])  # raises if the image is too small to have given any
        stacker = np.ma if any(map(np.ma.isMaskedArray, patches)) else np
        with open_stack(stacker.stack(patches), -1) as stack:
            return read_patches(list(stack))

    return recipe.model(shape[2], sample)


def _clean_chunk(chunk: Array, recipe: Recipe, model: NoiseModel | None, shape: tuple[int, int]) -> Array:
    return filter_image(chunk, -1, lambda frame: recipe.filter(frame, model, shape))
