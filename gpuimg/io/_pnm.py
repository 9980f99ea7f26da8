"""PBM, PGM and PPM. Pillow reads the header only, since it would rescale the samples."""

import math
import re
from typing import BinaryIO

import numpy as np
from PIL import PpmImagePlugin

from . import _pillow
from ._errors import check_size
from ._image import ImageFile
from ._inventory import OWN, Inventory, gather
from ._values import stretch, unstretch


def read(stream: BinaryIO, max_bytes: float) -> ImageFile:
    opened = PpmImagePlugin.PpmImageFile(stream)
    if opened.mode == "1":
        return _pillow.decode(opened, "PNM", max_bytes)
    decoder, _, offset, arguments = opened.tile[0]
    max_level = arguments[1] if isinstance(arguments, tuple) else 65535 if opened.mode == "I" else 255
    dtype = np.dtype(np.uint16 if max_level > 255 else np.uint8)
    shape = (opened.height, opened.width, 3) if opened.mode == "RGB" else (opened.height, opened.width)
    count = math.prod(shape)
    check_size(count * dtype.itemsize, max_bytes)

    stream.seek(offset)
    if decoder == "ppm_plain":
        samples = np.array(re.sub(rb"#.*", b"", stream.read()).split()[:count]).astype(dtype)
    else:
        samples = np.fromfile(stream, dtype.newbyteorder(">"), count).astype(dtype, copy=False)
    if samples.size < count:
        raise EOFError(f"{samples.size} of {count} samples")
    if samples.max() > max_level:
        raise ValueError(f"a sample exceeds the declared maximum of {max_level}")
    further = bool(stream.read(16).strip())
    return ImageFile(
        stretch(samples.reshape(shape), max_level),
        "PNM",
        channel_axis=-1 if opened.mode == "RGB" else None,
        max_level=None if max_level in (255, 65535) else max_level,
        _lost=("the images after the first",) * further,
        _native=(),
    )


def inventory(stream: BinaryIO) -> Inventory:
    _, _, offset, arguments = PpmImagePlugin.PpmImageFile(stream).tile[0]
    stream.seek(0)
    comments = gather(("the header's comments", line) for line in re.findall(rb"#.*", stream.read(offset)))
    white = arguments[1] if isinstance(arguments, tuple) else None
    return comments | {OWN: {} if white in (None, 255, 65535) else {"the maximum value": white}}


def write(stream: BinaryIO, image: ImageFile, name: str) -> None:
    pixels = image.pixels
    height, width = image.size
    comment = b"# %s\n" % " ".join(image._history.split()).encode() if image._history else b""
    if pixels.dtype == bool and pixels.ndim == 2:
        stream.write(b"P4\n%s%d %d\n" % (comment, width, height) + np.packbits(~pixels, axis=1).tobytes())
        return
    if pixels.dtype == bool:
        pixels = pixels * np.uint8(255)
    max_level = image.max_level or int(np.iinfo(pixels.dtype).max)
    stream.write(b"P%d\n%s%d %d\n%d\n" % (5 if pixels.ndim == 2 else 6, comment, width, height, max_level))
    stream.write(np.ascontiguousarray(unstretch(pixels, max_level), pixels.dtype.newbyteorder(">")).data)
