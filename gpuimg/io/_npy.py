"""NumPy's ``.npy``. Pickled objects are never loaded."""

import math
import warnings
from typing import BinaryIO, Literal

import numpy as np
from numpy.lib import format as npy

from ._errors import Refusal, check_size
from ._image import ImageFile

_MAP_ABOVE_BYTES = 2**28  # larger arrays are mapped into memory instead of read


def read(stream: BinaryIO, max_bytes: float, channel_axis: int | Literal["auto"] | None) -> ImageFile:
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise Refusal("the file holds pickled Python objects, which are never loaded; save a numeric array")
    if dtype.kind not in "buifc" or len(shape) < 2 or 0 in shape:
        raise Refusal(f"an array of shape {shape} and dtype {dtype} is not an image")
    check_size(math.prod(shape) * dtype.itemsize, max_bytes)
    pixels = np.load(stream.name, mmap_mode="c", allow_pickle=False)
    if pixels.nbytes <= _MAP_ABOVE_BYTES or not dtype.isnative:
        pixels = np.array(pixels, dtype.newbyteorder("="))

    axis = _guess_channel_axis(shape) if channel_axis == "auto" else channel_axis
    if axis is None:
        return ImageFile(pixels, "NPY", _native=-1)
    if len(shape) < 3 or not -len(shape) <= axis < len(shape):
        raise Refusal(f"an array of shape {shape} cannot have its channels on axis {axis}")
    return ImageFile(np.moveaxis(pixels, axis, -1), "NPY", channel_axis=-1, _native=axis)


def write(stream: BinaryIO, image: ImageFile, name: str) -> None:
    stored_axis = -1 if image._native is None else image._native
    np.save(stream, np.moveaxis(image.pixels, -1, stored_axis), allow_pickle=False)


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
