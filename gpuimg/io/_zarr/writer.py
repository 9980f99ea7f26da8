"""Writing a store: as a copy of the one that the image came from, or afresh as OME-Zarr 0.4."""

import math
import os
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from .._history import continued
from .._image import ImageFile
from .._pages import blocks
from . import ome, pyramid
from .reader import METADATA_FILES, stored_index

_CHUNK_SIDE = 1024


def write(folder: Path, image: ImageFile, name: str) -> None:
    native = image._native
    if native is None:
        _write_new(folder, image, name)
        return
    images = (image, *image.others)
    retyped = zarr.open_array(native.store / native.levels[0], mode="r").dtype.name != image.pixels.dtype.name
    _copy_all_but_pixels(
        native.store, folder, {native.store / level for part in images for level in part._native.levels}
    )
    for part in images:
        arrays = [_of_type(folder / level, part.pixels.dtype) for level in part._native.levels]
        old = [zarr.open_array(native.store / level, mode="r") for level in part._native.levels]
        _fill(arrays[0], part._native.order, part)
        for level in range(1, len(arrays)):
            way = "first" if part.auxiliary else pyramid.way_of(old[level - 1], old[level])
            pyramid.shrink(arrays[level - 1], arrays[level], way, lazily=hasattr(part.pixels, "dask"))
    _record(folder, image)
    consolidated = getattr(zarr.open(folder, mode="r").metadata, "consolidated_metadata", None)
    if consolidated and (retyped or image._history):
        zarr.consolidate_metadata(folder)  # a copy of each array's own, which would be stale


def _record(folder: Path, image: ImageFile) -> None:
    """In the attribute that the CF conventions and xarray use."""
    if image._history:
        attributes = zarr.open(folder, mode="r+").attrs
        earlier = attributes.get("history", "")
        if isinstance(earlier, str | list):
            more = (
                continued(earlier, image._history) if isinstance(earlier, str) else [*earlier, image._history]
            )
            attributes["history"] = more


def _of_type(path: Path, dtype: np.dtype) -> Any:
    """The array that has been copied to `path` without its chunks, for samples of this type."""
    old = zarr.open_array(path, mode="r+")
    if old.dtype.name == dtype.name:
        return old
    fill = old.fill_value if np.can_cast(old.dtype, dtype, "same_kind") else None
    return zarr.create_array(
        path,
        shape=old.shape,
        dtype=dtype,
        chunks=old.chunks,
        shards=old.shards,
        fill_value=None if fill is None else dtype.type(fill.real),
        attributes=old.attrs.asdict(),
        zarr_format=old.metadata.zarr_format,
        dimension_names=getattr(old.metadata, "dimension_names", None),
        chunk_key_encoding=getattr(old.metadata, "chunk_key_encoding", None)
        or {"name": "v2", "separator": old.metadata.dimension_separator},
        overwrite=True,
    )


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
            shutil.copyfile(Path(parent, name), copy / name, follow_symlinks=Path(parent, name).exists())


def _write_new(folder: Path, image: ImageFile, name: str) -> None:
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
    _record(folder, image)


def _fill(array: Any, order: tuple[int, ...], image: ImageFile) -> None:
    pixels: Any = image.pixels
    files, back = array.shards or array.chunks, np.argsort(order).tolist()
    if hasattr(pixels, "dask"):  # each task writes whole files, so none needs a lock
        pixels.transpose(back).rechunk(files).store(array, lock=False)
        return
    page_bytes = pixels.nbytes // math.prod(image.stack_shape)
    for block in blocks(image.stack_shape, [files[axis] for axis in order], page_bytes):
        array[stored_index(block, order)] = pixels[block].transpose(back)
