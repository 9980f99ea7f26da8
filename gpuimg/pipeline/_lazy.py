"""`denoise` as a Dask graph: an image or a stack that is cut up is measured once, for all its pieces."""

import math
from typing import Any

import dask
import dask.array as da
import numpy as np

from ..backend import Array, ChannelAxis, Frame, open_stack
from ..backend.nodata import FILL_CELL
from ..backend.series import arrange, find_axes
from ..backend.stack import check_real, find_channel_axis
from ..filters.internal import ALIGN, QUALITIES, STACK_ALIGN, phase_tiling, stack_halo, stack_margin
from ..noise.internal import FEWEST_BANDS, NoiseModel, Source, cut
from ._recipe import Plan, Recipe
from ._repair import repaired
from ._run import clean_images, clean_stacks

_SMALLEST_CHUNK = 4  # halos: smaller ones would be mostly overlap

# This many images keep a cluster busy without being cut up, provided that each is small enough for a task.
_MANY_IMAGES, _MOST_SAMPLES = 16, 2**25


def denoise_lazily(image: Any, recipe: Recipe, stack_axis: int | None, channel_axis: ChannelAxis) -> Any:
    if any(math.isnan(length) for length in image.shape):
        raise ValueError("the Dask array's chunk sizes are unknown; call its compute_chunk_sizes() first")
    check_real(image)
    if stack_axis is None:
        axis = find_channel_axis(image.shape, channel_axis)
        arranged = image[..., None] if axis is None else da.moveaxis(image, axis, -1)
    else:
        recipe.check_not_learned("a stack")
        stack_axis, axis = find_axes(image.shape, stack_axis, channel_axis)
        arranged = arrange(da, image, stack_axis, axis)
    recipe.check_channels(arranged.shape[-1])
    if recipe.repair:
        arranged = _each(_whole(arranged, 3), _repair, recipe.repair)

    result = _clean_batch(arranged, recipe, stack_axis is not None)
    if stack_axis is None:
        result = result[..., 0] if axis is None else da.moveaxis(result, -1, axis)
    elif axis is None:
        result = da.moveaxis(result[..., 0], -3, stack_axis)
    else:
        result = da.moveaxis(result, (-4, -1), (stack_axis, axis))
    return result.rechunk(image.chunks)


def _each(array: Any, function: Any, *arguments: Any) -> Any:
    return array.map_blocks(function, *arguments, dtype=array.dtype, meta=array._meta)


def _is_uncut(array: Any, axes: int) -> bool:
    return math.prod(array.numblocks[-axes:-1]) == 1


def _whole(array: Any, axes: int) -> Any:
    """With the last ``axes`` in one chunk."""
    batch = array.chunks[:-axes] if _is_uncut(array, axes) else [1] * (array.ndim - axes)
    return array.rechunk((*batch, *[-1] * axes))


def _repair(images: Array, repair: tuple[str, ...]) -> Array:
    return repaired(images, repair, -1) if images.size else images


def _clean_batch(items: Any, recipe: Recipe, stacked: bool) -> Any:
    axes = 3 + stacked
    batch, samples = items.shape[:-axes], math.prod(items.shape[-axes:])
    if _is_uncut(items, axes) or (math.prod(batch) >= _MANY_IMAGES and samples <= _MOST_SAMPLES):
        return _each(_whole(items, axes), _clean_whole, recipe, stacked)
    return (
        da.stack([_clean_batch(one, recipe, stacked) for one in items])
        if batch
        else _clean_cut(items, recipe)
    )


def _clean_whole(items: Array, recipe: Recipe, stacked: bool) -> Array:
    if not items.size:
        return items
    return clean_stacks(items, recipe, -4, -1) if stacked else clean_images(items, recipe, -1)


def _clean_cut(item: Any, recipe: Recipe) -> Any:
    """One (height, width, channels) image, or one stack of them."""
    stacked, channels = item.ndim == 4, item.shape[-1]
    halo, align = (stack_halo(recipe.quality), ALIGN) if stacked else recipe.tiling
    tiling = halo, math.lcm(align, FILL_CELL)
    if channels >= FEWEST_BANDS:  # a subspace may be filtered with groups
        tiling = max(halo, QUALITIES["best"].halo), tiling[1]
    elif channels == 1:  # whether it is a mosaic is known only once the graph runs
        tiling = phase_tiling(*tiling)
    cuts = [(stack_margin(recipe.quality), STACK_ALIGN), tiling, tiling] if stacked else [tiling, tiling]
    halos = [halo + -halo % align for halo, align in cuts]
    chunks = [_aligned(item.chunks[axis], halos[axis], align) for axis, (_, align) in enumerate(cuts)]
    item = item.rechunk((*chunks, -1))

    images, length = (item, len(item)) if stacked else (item[None], None)
    source = Source(len(images), images.shape[1:], length, lambda source, kind: [])
    is_known = isinstance(recipe.noise, NoiseModel) and 1 < channels < FEWEST_BANDS
    patches = {
        kind: [cut(images[index], window) for index, window in source.places(kind)]
        for kind in (() if is_known else source.kinds)
    }
    plan = dask.delayed(_plan, pure=True)(recipe, images.shape, length, patches)

    depth = {axis: halo if item.numblocks[axis] > 1 else 0 for axis, halo in enumerate([*halos, 0])}
    cleaned = _each(da.overlap.overlap(item, depth, "none"), _clean_chunk, recipe, plan, item.shape[-3:-1])
    return da.overlap.trim_internal(cleaned, depth, "none")


def _aligned(chunks: tuple[int, ...], halo: int, align: int) -> tuple[int, ...]:
    """Chunks of about the same size that start where tiles may, and are no thinner than the overlap."""
    length, side = sum(chunks), math.ceil(max(*chunks, _SMALLEST_CHUNK * halo) / align) * align
    starts = range(0, max(length - halo, 1), side)
    return tuple(np.diff([*starts, length]).tolist())


def _plan(recipe: Recipe, shape: Any, length: int | None, patches: dict[str, list[Array]]) -> Plan | None:
    def fetch(source: Source, kind: str) -> list[Frame]:
        stacker = np.ma if any(map(np.ma.isMaskedArray, patches[kind])) else np
        with open_stack(stacker.stack(patches[kind]), -1) as stack:
            return list(stack)

    return recipe.plan(Source(shape[0], shape[1:], length, fetch))


def _clean_chunk(chunk: Array, recipe: Recipe, plan: Plan | None, shape: tuple[int, int]) -> Array:
    if chunk.ndim == 4:
        return clean_stacks(chunk, recipe, 0, -1, part=(plan, shape))
    return clean_images(chunk, recipe, -1, part=(plan, shape))
