"""`denoise` as a Dask graph: one task measures an image's noise, and one task cleans each chunk."""

import math
from contextlib import suppress
from typing import Any

import dask
import dask.array as da
import numpy as np

from ..backend import Array, ChannelAxis, filter_image, open_stack
from ..backend.stack import check_real, find_channel_axis
from ..filters._multiscale import ALIGN, QUALITIES
from ..noise._model import NoiseModel
from ..noise._sample import Sample, TooSmallError, read_patches, sample_places
from ._recipe import Recipe

_SMALLEST_CHUNK = 4  # halos: smaller ones would be mostly overlap


def denoise_lazily(image: Any, recipe: Recipe, channel_axis: ChannelAxis) -> Any:
    if any(math.isnan(length) for length in image.shape):
        raise ValueError("the Dask array's chunk sizes are unknown; call its compute_chunk_sizes() first")
    check_real(image)
    axis = find_channel_axis(image.shape, channel_axis)
    arranged = image[..., None] if axis is None else da.moveaxis(image, axis, -1)
    recipe.check_channels(arranged.shape[-1])

    def clean(images: Any) -> Any:
        return _clean_image(images, recipe) if images.ndim == 3 else da.stack([clean(one) for one in images])

    result = clean(arranged)
    return (result[..., 0] if axis is None else da.moveaxis(result, -1, axis)).rechunk(image.chunks)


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
    length, side = sum(chunks), math.ceil(max(*chunks, _SMALLEST_CHUNK * halo) / ALIGN) * ALIGN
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
