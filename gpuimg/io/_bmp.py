"""BMP, through Pillow."""

from dataclasses import replace
from typing import BinaryIO

import numpy as np
from PIL import BmpImagePlugin, Image

from . import _exif, _pillow
from ._image import ImageFile

_INCHES_PER_METRE = 39.3701
_COLOUR_SPACE_AT = 70  # in a header of version 5


def read(stream: BinaryIO, max_bytes: float) -> ImageFile:
    opened = BmpImagePlugin.BmpImageFile(stream)
    dpi = _exif.dpi(opened.info.get("dpi"))
    image = _pillow.decode(opened, "BMP", max_bytes)
    stream.seek(_COLOUR_SPACE_AT)
    has_profile = stream.read(4) in (b"DEBM", b"KNIL")  # "MBED" and "LINK", as little-endian numbers
    return replace(image, dpi=dpi, _lost=("the ICC profile",) * has_profile)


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
