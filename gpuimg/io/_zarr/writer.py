"""Writing a store: as a copy of the one that the image came from, or afresh as OME-Zarr 0.4."""

import itertools
import math
import os
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from .._errors import warn_not_kept
from .._image import ImageFile
from .._pages import Block, blocks
from .reader import METADATA_FILES, stored_index

_CHUNK_SIDE = 1024
_PROBE_SIDE = 64  # of the part of a level that shows how the level was made
_AXIS_TYPES = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}


def write(folder: Path, image: ImageFile, name: str) -> None:
    native = image._native
    if (
        native is None
        or zarr.open_array(native.store / native.levels[0], mode="r").dtype.name != image.pixels.dtype.name
    ):
        _fill(*_new_array(folder, image, name), image)
        return
    images = (image, *image.others)
    _copy_all_but_pixels(
        native.store, folder, {native.store / level for part in images for level in part._native.levels}
    )
    for part in images:
        arrays = [zarr.open_array(folder / level, mode="r+") for level in part._native.levels]
        old = [zarr.open_array(native.store / level, mode="r") for level in part._native.levels]
        _fill(arrays[0], part._native.order, part)
        for level in range(1, len(arrays)):
            averaged = not part.auxiliary and _was_averaged(old[level - 1], old[level])
            _shrink(arrays[level - 1], arrays[level], averaged=averaged, lazily=hasattr(part.pixels, "dask"))


def _copy_all_but_pixels(store: Path, folder: Path, arrays: set[Path]) -> None:
    def chunks(parent: str, names: list[str]) -> list[str]:
        ours = [name for name in names if name.startswith(".gpuimg-")]
        return [name for name in names if name not in METADATA_FILES] if Path(parent) in arrays else ours

    for parent, folders, files in os.walk(
        store, followlinks=True
    ):  # not copytree, which copies read-only modes
        unwanted = set(chunks(parent, folders + files))
        folders[:] = [name for name in folders if name not in unwanted]
        copy = folder / Path(parent).relative_to(store)
        copy.mkdir(exist_ok=True)
        for name in set(files) - unwanted:
            shutil.copyfile(Path(parent, name), copy / name)


def _new_array(folder: Path, image: ImageFile, name: str) -> tuple[Any, tuple[int, ...]]:
    """The array of a new store, and its axis for each axis of the pixels."""
    if image._native is not None:
        warn_not_kept("Zarr", image._native_names)
    declared = (
        (image.axes or "Q" * len(image.stack_shape)).lower() + "yx" + "c" * (image.channel_axis is not None)
    )
    spare = [letter for letter in "ztc" if letter not in declared]
    letters = [spare.pop(0) if letter == "q" and spare else letter for letter in declared[::-1]][::-1]
    if "q" in letters or len(set(letters)) < len(letters):
        raise ValueError(f"{name}: OME-Zarr has only axes for time, channel and depth; use TIFF (.tif)")
    stored = sorted(letters, key="tczyx".index)
    shape = [image.pixels.shape[letters.index(letter)] for letter in stored]
    group = zarr.open_group(folder, mode="w-", zarr_format=2)
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1.0] * len(shape)}]}
    axes = [{"name": letter, "type": _AXIS_TYPES[letter]} for letter in stored]
    multiscale: Any = {"version": "0.4", "axes": axes, "datasets": [level]}
    group.attrs["multiscales"] = [multiscale]
    array = group.create_array(
        "0",
        shape=shape,
        dtype=image.pixels.dtype,
        chunks=[*[1] * (len(shape) - 2), *(min(length, _CHUNK_SIDE) for length in shape[-2:])],
        chunk_key_encoding={"name": "v2", "separator": "/"},
    )
    return array, tuple(map(stored.index, letters))


def _fill(array: Any, order: tuple[int, ...], image: ImageFile) -> None:
    pixels: Any = image.pixels
    files, back = array.shards or array.chunks, np.argsort(order).tolist()
    if hasattr(pixels, "dask"):  # each task writes whole files, so none needs a lock
        pixels.transpose(back).rechunk(files).store(array, lock=False)
        return
    page_bytes = pixels.nbytes // math.prod(image.stack_shape)
    for block in blocks(image.stack_shape, [files[axis] for axis in order], page_bytes):
        array[stored_index(block, order)] = pixels[block].transpose(back)


def _shrink(larger: Any, smaller: Any, *, averaged: bool, lazily: bool) -> None:
    """Make a level of the pyramid from the one before, a file at a time."""
    files = smaller.shards or smaller.chunks
    spans = (
        [slice(i, min(i + step, n)) for i in range(0, n, step)]
        for n, step in zip(smaller.shape, files, strict=True)
    )
    if lazily:
        import dask

        dask.compute(
            *(
                dask.delayed(_store_reduced)(larger, smaller, box, averaged)
                for box in itertools.product(*spans)
            )
        )
        return
    for box in itertools.product(*spans):
        _store_reduced(larger, smaller, box, averaged)


def _store_reduced(larger: Any, smaller: Any, box: Block, averaged: bool) -> None:
    smaller[box] = _reduced(larger, smaller.shape, box, averaged)


def _reduced(larger: Any, shape: tuple[int, ...], box: Block, averaged: bool) -> np.ndarray:
    """Part of a smaller level: the mean, or the first, of the samples that each of its own covers."""
    edges = []
    for before, after, span in zip(larger.shape, shape, box, strict=True):
        whole = round(before / after)
        factor = whole if abs(before / whole - after) < 1 else before / after
        edges.append(np.minimum(np.arange(span.start, span.stop + 1) * factor, before).astype(int))
    values = larger[tuple(slice(each[0], each[-1]) for each in edges)]
    for axis, each in enumerate(edges):
        starts, counts = each[:-1] - each[0], np.diff(each).reshape(-1, *[1] * (len(shape) - axis - 1))
        if not averaged:
            values = values.take(starts, axis)
        elif counts.max() > 1:
            values = np.add.reduceat(values, starts, axis, np.result_type(values, float)) / counts
    return (values.round() if averaged and larger.dtype.kind in "biu" else values).astype(larger.dtype)


def _was_averaged(larger: Any, smaller: Any) -> bool:
    """Whether the old level is closer to means of the one before than to every so many of its samples."""
    sides = [*[1] * (smaller.ndim - 2), _PROBE_SIDE, _PROBE_SIDE]
    box = tuple(
        slice(max(n - side, 0) // 2, min((n + side) // 2, n))
        for n, side in zip(smaller.shape, sides, strict=True)
    )
    old = smaller[box].astype(complex)
    mean, first = (np.nansum(abs(_reduced(larger, smaller.shape, box, way) - old)) for way in (True, False))
    return bool(mean <= first)
