"""BMP, through Pillow."""

from dataclasses import replace
from typing import BinaryIO

import numpy as np
from PIL import BmpImagePlugin, Image

from . import _exif, _pillow
from ._image import ImageFile
from ._inventory import Inventory

_INCHES_PER_METRE = 39.3701
_COLOUR_SPACE_AT = 70  # in a header of version 4 or 5
_VERSION_4_BYTES = 108


def read(stream: BinaryIO, max_bytes: float) -> ImageFile:
    opened = BmpImagePlugin.BmpImageFile(stream)
    dpi = _exif.dpi(opened.info.get("dpi"))
    return replace(_pillow.decode(opened, "BMP", max_bytes), dpi=dpi)


def inventory(stream: BinaryIO) -> Inventory:
    header = stream.read(_COLOUR_SPACE_AT + 52)
    if int.from_bytes(header[14:18], "little") < _VERSION_4_BYTES:
        return {}
    space, calibration = header[_COLOUR_SPACE_AT:][:4], header[_COLOUR_SPACE_AT + 4 :]
    if space in (b"DEBM", b"KNIL"):  # "MBED" and "LINK", as little-endian numbers
        return {"the ICC profile": True}
    return {"the colour space": calibration} if not any(space) and any(calibration) else {}


def write(stream: BinaryIO, image: ImageFile, name: str) -> None:
    dpi = image.dpi or (0, 0)
    picture = _pillow.to_pillow(image)
    if image.alpha:
        import imagecodecs  # Pillow writes a header under which readers ignore the fourth channel

        stream.write(imagecodecs.bmp_encode(np.asarray(picture), ppm=round(dpi[0] * _INCHES_PER_METRE)))
        return
    if image.pixels.dtype == bool and picture.mode == "L":
        picture = picture.convert("1", dither=Image.Dither.NONE)
    picture.save(stream, "BMP", dpi=dpi)
