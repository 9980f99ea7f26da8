"""A CZI file's subblocks, the rectangles of pixels that it is made of, from either generation of czifile.

The library was rewritten for Python 3.12. Python 3.11 gets the release before, which lacks Zstandard.
"""

import os
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO

import imagecodecs
import numpy as np

from .._errors import Refusal

_PLAIN, _JPEG, _LZW, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER = 0, 1, 2, 4, 5, 6
_SEGMENT_HEADER = struct.Struct("<16xqq")  # the bytes that are allocated and used behind it


@dataclass(frozen=True)
class Subblock:
    """Its axes have the file's letters, and are in the order of storage."""

    start: dict[str, int]
    size: dict[str, int]
    stored: dict[str, int]
    """Less than `size` in a level of a pyramid, and in a scan that left out lines."""
    tile: int
    """Of overlapping tiles of a mosaic, the one with the higher number lies on top."""
    in_pyramid: bool
    dtype: np.dtype
    samples: int
    decode: Callable[[], np.ndarray]


def subblocks(czi: Any, stream: BinaryIO) -> Iterator[Subblock]:
    header = czi.header
    _check_whole(stream, header.directory_position, header.metadata_position)
    _check_whole(stream, header.attachment_directory_position)
    entries = czi.subblock_directory
    attachments = czi.attachment_directory if header.attachment_directory_position else ()
    if header.file_part or any(entry.file_part for entry in entries):
        raise Refusal("a CZI image that is spread over several files is not supported; save it as one")
    _check_whole(stream, *(entry.file_position for entry in (*entries, *attachments)))
    return (_current(czi, entry) if hasattr(entry, "dims") else _earlier(entry) for entry in entries)


def attachment(czi: Any, entry: Any) -> Any:
    return (entry.read_segment_data(czi) if hasattr(czi, "scenes") else entry.data_segment()).data()


def _check_whole(stream: BinaryIO, *positions: int) -> None:
    """The last of these segments must end within the file. czifile would go on with what it finds."""
    size, position = stream.seek(0, os.SEEK_END), max(positions, default=0)
    end = position + _SEGMENT_HEADER.size
    if end <= size:
        stream.seek(position)
        allocated, used = _SEGMENT_HEADER.unpack(stream.read(_SEGMENT_HEADER.size))
        end += used or allocated
    if end > size:
        raise EOFError(f"at least the last {end - size} bytes are missing")


def _current(czi: Any, entry: Any) -> Subblock:
    axes = entry.dims[:-1]  # the last is the samples
    start, size, stored = (
        dict(zip(axes, values, strict=False)) for values in (entry.start, entry.shape, entry.stored_shape)
    )
    return Subblock(
        {"S": max(entry.scene_index, 0)} | start,
        size,
        stored,
        entry.mosaic_index,
        bool(entry.pyramid_type),
        entry.pixel_type.dtype,
        entry.shape[-1],
        lambda: entry.read_segment_data(czi).data(),
    )


def _earlier(entry: Any) -> Subblock:
    axes = [axis for axis in entry.dimension_entries if axis.dimension != "M"]
    if entry.compression not in (_PLAIN, _JPEG, _LZW, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER):
        raise Refusal(f"the CZI compression {entry.compression} is not supported; save it uncompressed")
    return Subblock(
        {axis.dimension: axis.start for axis in axes},
        {axis.dimension: axis.size for axis in axes},
        {axis.dimension: axis.stored_size for axis in axes},
        entry.mosaic_index or 0,
        bool(entry.pyramid_type),
        np.dtype(entry.dtype).base,
        entry.shape[-1],
        partial(_decode_earlier, entry),
    )


def _decode_earlier(entry: Any) -> np.ndarray:
    segment, dtype = entry.data_segment(), np.dtype(entry.dtype).base
    if entry.compression in (_PLAIN, _JPEG_XR):
        return segment.data(resize=False)
    data = segment.data(raw=True)
    if entry.compression == _JPEG:  # which is red first already; that release would turn it round
        return imagecodecs.jpeg8_decode(data)
    header = data[: data[0]] if entry.compression == _ZSTD_WITH_HEADER else b""
    decode: Any = imagecodecs.lzw_decode if entry.compression == _LZW else imagecodecs.zstd_decode
    plain = np.frombuffer(decode(data[len(header) :]), np.uint8)
    if header[1:3] == b"\1\1" and dtype.itemsize == 2:  # all the low bytes, and then all the high ones
        plain = plain.reshape(2, -1).T.ravel()
    samples = plain.view(dtype).reshape(entry.stored_shape)
    return samples[..., 2::-1] if entry.shape[-1] > 1 else samples  # blue comes first in the file
