"""NumPy's ``.npy``. Pickled objects are never loaded."""

import math
import os
import warnings
from dataclasses import replace
from typing import Any, BinaryIO, Literal

import numpy as np
from numpy.lib import format as npy

from ._errors import Refusal
from ._image import ImageFile
from ._pages import Block, each_page, from_blocks

_MAP_ABOVE_BYTES = 2**28  # `read` maps larger arrays into memory
_MAPPED_BYTES = 2**26  # of the file at a time, when a page is scattered all over it


def read(stream: BinaryIO, max_bytes: float, channel_axis: int | Literal["auto"] | None) -> ImageFile:
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, fortran, dtype = read_header(stream)
    if dtype.hasobject:
        raise Refusal("the file holds pickled Python objects, which are never loaded; save a numeric array")
    axis = find_channel_axis(shape, dtype, channel_axis)
    offset, native = stream.tell(), dtype.newbyteorder("=")
    if (absent := offset + math.prod(shape) * dtype.itemsize - stream.seek(0, os.SEEK_END)) > 0:
        raise EOFError(f"the last {absent} bytes are missing")

    def mapped() -> np.ndarray:
        """A new map each time, since whatever has been touched stays resident for as long as one lives."""
        array = np.memmap(stream, dtype, "c", offset, shape, "F" if fortran else "C")
        return array if axis is None else np.moveaxis(array, axis, -1)

    def whole() -> np.ndarray:
        array = mapped()
        return array if array.nbytes > _MAP_ABOVE_BYTES and dtype.isnative else np.array(array, native)

    def read_block(block: Block) -> np.ndarray:
        layout = mapped()[block]
        slowest = int(np.argmax(np.multiply(layout.strides, np.array(layout.shape) > 1)))
        step = max(_MAPPED_BYTES // layout.strides[slowest], 1)
        pixels = np.empty(layout.shape, native)
        for start in range(0, layout.shape[slowest], step):
            piece = (*[slice(None)] * slowest, slice(start, start + step))
            pixels[piece] = mapped()[block][piece]
        return pixels

    arranged = mapped().shape
    stack_shape = arranged[: -2 if axis is None else -3]
    pages = from_blocks(arranged, native, stack_shape if fortran else [1] * len(stack_shape), read_block)
    pixels: Any = replace(pages, whole=whole) if stack_shape else replace(pages, read=lambda _: whole())
    return ImageFile(pixels, "NPY", None if axis is None else -1, _native=-1 if axis is None else axis)


def write(stream: BinaryIO, image: ImageFile, name: str) -> None:
    pixels, depth = image.pixels, len(image.stack_shape)
    axis = (-1 if image._native is None else image._native) % pixels.ndim
    shape = (*pixels.shape[:axis], pixels.shape[-1], *pixels.shape[axis:-1])
    header = {"descr": npy.dtype_to_descr(pixels.dtype), "fortran_order": False, "shape": shape}
    npy.write_array_header_1_0(stream, header)
    start = stream.tell()
    for number, page in enumerate(each_page(pixels, image.stack_shape)):
        if axis >= depth:
            stream.write(np.ascontiguousarray(np.moveaxis(page, -1, axis - depth)).data)
            continue
        run = math.prod(image.stack_shape[axis:])  # planes of one channel that lie together
        for channel, plane in enumerate(np.moveaxis(page, -1, 0)):
            stream.seek(start + ((number // run * shape[axis] + channel) * run + number % run) * plane.nbytes)
            stream.write(np.ascontiguousarray(plane).data)


def find_channel_axis(
    shape: tuple[int, ...], dtype: np.dtype, given: int | Literal["auto"] | None
) -> int | None:
    """The channel axis of an array whose file does not name its axes."""
    if dtype.kind not in "buifc" or len(shape) < 2 or 0 in shape:
        raise Refusal(f"an array of shape {shape} and dtype {dtype} is not an image")
    axis = _guess_channel_axis(shape) if given == "auto" else given
    if axis is not None and (len(shape) < 3 or not -len(shape) <= axis < len(shape)):
        raise Refusal(f"an array of shape {shape} cannot have its channels on axis {axis}")
    return axis


def _guess_channel_axis(shape: tuple[int, ...]) -> int | None:
    if len(shape) == 2:
        return None
    if shape[-1] <= 4:
        return -1
    if shape[-1] < min(shape[-3:-1]):
        warnings.warn(
            f"an array of shape {shape} is taken as a stack of grey pages; "
            "if its last axis is bands, pass --channel-axis -1 (channel_axis in Python)",
            stacklevel=4,
        )
    return None
