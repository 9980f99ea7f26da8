"""Reading a store: each multiscale image becomes an `ImageFile`, and its pixels stay on the disk."""

import base64
import os
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import zarr

from .._errors import Refusal
from .._image import ImageFile
from .._npy import find_channel_axis
from .._pages import Block, Pages, from_blocks
from .._stores import METADATA_FILES
from . import ome

_LETTERS = {"time": "T", "t": "T", "channel": "C", "c": "C", "space": "Z", "z": "Z"}


@dataclass(frozen=True)
class Native:
    store: Path
    """Where the labels, tables and metadata files are copied from."""
    levels: list[str]
    """The paths of the arrays within the store, largest first."""
    order: tuple[int, ...]
    """The stored axis for each axis of the pixels."""


class _CheckedStore(zarr.storage.LocalStore):
    """Blosc trusts the length in a chunk's header, and would return garbage for a chunk that was cut."""

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        chunk = await super().get(key, prototype, byte_range)
        if chunk is not None and byte_range is None and not key.endswith(METADATA_FILES):
            header = chunk[:16].to_bytes()
            if len(header) < 16 or len(chunk) < int.from_bytes(header[12:], "little"):
                raise EOFError(f"the chunk {key} is cut off")
        return chunk


def read(path: Path, max_bytes: float, channel_axis: int | Literal["auto"] | None) -> ImageFile:
    path = path.absolute()
    root = zarr.open(path, mode="r")
    if isinstance(root, zarr.Array):
        axis = find_channel_axis(root.shape, root.dtype, channel_axis)
        axis = None if axis is None else axis % root.ndim
        order = tuple(sorted(range(root.ndim), key=lambda each: each == axis))
        return _image(root, Native(path, [""], order), has_channels=axis is not None)
    images = list(_multiscale_images(path, path))
    if not images:
        raise Refusal("this Zarr group holds no OME image; name the folder of an array within it")
    return replace(images[0], others=tuple(images[1:]))


def _multiscale_images(store: Path, folder: Path) -> Iterator[ImageFile]:
    """The images in a group, or in the groups within: a plate's wells, or a converted file's series."""
    group = zarr.open(folder, mode="r")
    if isinstance(group, zarr.Array):
        return
    attributes: Any = group.attrs.get("ome", group.attrs)
    for multiscale in attributes.get("multiscales", ()):
        paths = [Path(os.path.normpath(folder / dataset["path"])) for dataset in multiscale["datasets"]]
        if not all(path.is_relative_to(store) for path in paths):
            raise Refusal("the levels of this image lie outside its store; copy them into it")
        array, *_ = [zarr.open_array(path, mode="r") for path in paths]
        names = [
            axis if isinstance(axis, str) else axis.get("type") or axis["name"]
            for axis in multiscale.get("axes", "tczyx")
        ]
        axes = "".join(_LETTERS.get(name, "Q") for name in names[-array.ndim : -2])
        find_channel_axis(array.shape, array.dtype, None)
        native = Native(
            store, [path.relative_to(store).as_posix() for path in paths], tuple(range(array.ndim))
        )
        yield replace(
            _image(array, native, has_channels=False),
            axes=axes,
            auxiliary="image-label" in attributes,
            calibration=ome.calibration_in(attributes, multiscale),
        )
    if "multiscales" not in attributes:
        for child in sorted(folder.iterdir()):
            is_node = any((child / name).is_file() for name in METADATA_FILES)
            if is_node and child.name != "labels" and not child.is_symlink():
                yield from _multiscale_images(store, child)


def _image(array: Any, native: Native, *, has_channels: bool) -> ImageFile:
    order, depth = native.order, array.ndim - 2 - has_channels
    if not array.shards and "blosc" in type([None, *array.compressors][-1]).__name__.lower():
        array = zarr.open_array(_CheckedStore(native.store / native.levels[0], read_only=True), mode="r")

    def read_block(block: Block) -> np.ndarray:
        return array[stored_index(block, order)].transpose(order)

    def chunked() -> Any:
        import dask.array

        return dask.array.from_zarr(array).transpose(order).astype(pages.dtype)

    shape, chunks = (tuple(lengths[axis] for axis in order) for lengths in (array.shape, array.chunks))
    pages: Pages = from_blocks(shape, array.dtype.newbyteorder("="), chunks[:depth], read_block)
    pixels: Any = replace(pages, chunked=chunked)
    axis = -1 if has_channels else None
    return ImageFile(pixels, "Zarr", channel_axis=axis, nodata=nodata_of(array), _native=native)


def nodata_of(array: Any) -> float | None:
    """The value that the attributes mark as missing, or else that of unwritten chunks.

    A fill value of zero is only zarr's default, except that xarray keeps its own mark there in Zarr 2.
    """
    if array.dtype.kind not in "iuf":
        return None
    stated: list[Any] = [array.attrs.get(key) for key in ("_FillValue", "missing_value", "nodata")]
    stated.append(array.fill_value if "_ARRAY_DIMENSIONS" in array.attrs else array.fill_value or None)
    for value in stated:
        with suppress(ValueError, TypeError, OverflowError, struct.error):
            if isinstance(value, str) and value.endswith("="):  # as xarray writes a float in Zarr 3
                (value,) = struct.unpack("<d", base64.b64decode(value))
            if np.isfinite(float(number := np.ravel(value)[0])):
                with np.errstate(over="ignore"):
                    return array.dtype.type(number.item()).item()
    return None


def stored_index(block: Block, order: tuple[int, ...]) -> Block:
    """The index into the stored array of a block of the pixels' leading axes."""
    spans = dict(zip(order, block, strict=False))
    return tuple(spans.get(axis, slice(None)) for axis in range(len(order)))
