"""Decoding the pages of a TIFF, one at a time."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, TiffPage

from .._pages import Pages
from .._values import is_grey


def stored_samples(first: TiffPage, offsets: Sequence[int], leading_shape: tuple[int, ...]) -> Pages:
    """The samples of the directories at `offsets`, all of the kind of `first`, with channels last."""
    tiff = first.parent
    _, depth, height, width, _ = first.shaped
    assert first.dtype is not None

    @lru_cache(1 if depth > 1 else 0)
    def directory(number: int) -> np.ndarray:
        if math.prod(leading_shape) > len(offsets):  # one directory stands for the whole run
            tiff.filehandle.seek(first.dataoffsets[0] + number * first.nbytes)
            samples = tiff.filehandle.read_array(tiff.byteorder + np.dtype(first.dtype).char, first.size)
        else:
            tiff.filehandle.seek(offsets[number])
            page = first if number == 0 else TiffPage(tiff, index=number)
            samples = (
                _decode_lerc(page) if page.compression == COMPRESSION.LERC else page.asarray(squeeze=False)
            )
        # The axes are (planar sample, depth, row, column, interleaved sample); one sample axis is 1.
        return np.moveaxis(samples.reshape(first.shaped), 0, -1)

    page_shape = (height, width, first.samplesperpixel)[: 2 + (first.samplesperpixel > 1)]
    return Pages(
        (*leading_shape, *[depth][: depth > 1]),
        page_shape,
        first.dtype,
        lambda number: directory(number // depth)[number % depth].reshape(page_shape),
    )


def _decode_lerc(page: TiffPage) -> np.ndarray:
    """LERC keeps NaN, or an alpha of 0 and 255, in a mask of its own, which tifffile would discard."""
    planes, _, height, width, channels = page.shaped
    rows, columns = (page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, width)
    samples = np.full((planes, height, width, channels), page.nodata, page.dtype)
    grid = (planes, math.ceil(height / rows), math.ceil(width / columns))
    segments: Any = page.parent.filehandle.read_segments(page.dataoffsets, page.databytecounts)
    for data, index in segments:
        if not data:
            continue
        values, valid = imagecodecs.lerc_decode(data, masks=True)
        if valid is not None and valid.ndim == 3:  # a mask for each band, and so the bands first
            values, valid = np.moveaxis(values, 0, -1), np.moveaxis(valid, 0, -1)
        elif (
            values.ndim == 3
            and values.shape[1:] != (columns, channels)
            and values.shape[::2] == (channels, columns)
        ):
            values = np.moveaxis(values, 0, -1)
        values = np.atleast_3d(values)
        valid = np.ones(values.shape[:2], bool) if valid is None else valid
        if values.dtype.kind == "f":
            values = np.where(np.atleast_3d(valid), values, np.nan)
        elif values.shape[-1] < channels:
            values = np.dstack([values, valid * np.uint8(255)])
        plane, row, column = np.unravel_index(index, grid)
        place = samples[plane, row * rows :, column * columns :][:rows, :columns]
        place[...] = values[: place.shape[0], : place.shape[1]]
    return samples


def expand_palette(indices: Pages, colormaps: Sequence[np.ndarray], nodata: float | None) -> Pages:
    """Colours for indices. `colormaps` has each directory's table, and alike ones are the same object."""
    distinct = {id(table): table for table in colormaps}
    tables = np.array(list(distinct.values())).swapaxes(1, 2)
    # The table is 16-bit by the standard, but nearly always holds 8-bit colours in one of three ways.
    if tables.max() < 256:
        tables = tables.astype(np.uint8)
    elif not (tables % 257).any() or not (tables % 256).any():
        tables = (tables >> 8).astype(np.uint8)
    if is_grey(tables):
        tables = tables[..., :1]
    if nodata is not None:  # an index has no meaning among colours, so it becomes transparency
        opaque = np.arange(tables.shape[1]) != nodata
        tables = np.insert(tables, tables.shape[2], opaque * np.iinfo(tables.dtype).max, axis=2)
    tables = tables[..., 0] if tables.shape[2] == 1 else tables
    by_id, count = dict(zip(distinct, tables, strict=True)), math.prod(indices.stack_shape)

    def read(number: int) -> np.ndarray:
        return by_id[id(colormaps[number * len(colormaps) // count])].take(indices.read(number), axis=0)

    return Pages(indices.stack_shape, (*indices.page_shape, *tables.shape[2:]), tables.dtype, read)
