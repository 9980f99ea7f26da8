"""Writing a store: as a copy of the one that the image came from, or afresh as OME-Zarr 0.4."""

import math
import os
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from .._errors import warn_not_kept
from .._image import ImageFile
from .._pages import blocks
from . import ome, pyramid
from .reader import METADATA_FILES, stored_index

_CHUNK_SIDE = 1024


def write(folder: Path, image: ImageFile, name: str) -> None:
    native = image._native
    if (
        native is None
        or zarr.open_array(native.store / native.levels[0], mode="r").dtype.name != image.pixels.dtype.name
    ):
        _write_new(folder, image, name)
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
            way = "first" if part.auxiliary else pyramid.way_of(old[level - 1], old[level])
            pyramid.shrink(arrays[level - 1], arrays[level], way, lazily=hasattr(part.pixels, "dask"))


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


def _write_new(folder: Path, image: ImageFile, name: str) -> None:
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
    array = group.create_array(
        "0",
        shape=shape,
        dtype=image.pixels.dtype,
        chunks=[*[1] * (len(shape) - 2), *(min(length, _CHUNK_SIDE) for length in shape[-2:])],
        chunk_key_encoding={"name": "v2", "separator": "/"},
    )
    _fill(array, tuple(map(stored.index, letters)), image)
    group.attrs.update(ome.attributes(image, stored, array))


def _fill(array: Any, order: tuple[int, ...], image: ImageFile) -> None:
    pixels: Any = image.pixels
    files, back = array.shards or array.chunks, np.argsort(order).tolist()
    if hasattr(pixels, "dask"):  # each task writes whole files, so none needs a lock
        pixels.transpose(back).rechunk(files).store(array, lock=False)
        return
    page_bytes = pixels.nbytes // math.prod(image.stack_shape)
    for block in blocks(image.stack_shape, [files[axis] for axis in order], page_bytes):
        array[stored_index(block, order)] = pixels[block].transpose(back)
