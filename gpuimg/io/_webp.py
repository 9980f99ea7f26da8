"""WebP, through Pillow. It is written losslessly, since lossy WebP always halves the colour resolution."""

import os
import warnings
from collections.abc import Iterator
from typing import BinaryIO

from PIL import Image, WebPImagePlugin

from . import _exif, _pillow
from ._errors import Refusal, animated
from ._image import ImageFile
from ._inventory import Inventory

_FIRST_CHUNK = 12
_KNOWN = (b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ICCP", b"EXIF", b"XMP ")


def read(stream: BinaryIO, max_bytes: float) -> ImageFile:
    try:
        opened = WebPImagePlugin.WebPImageFile(stream)
    except Image.DecompressionBombError:
        raise Refusal("this WebP has more pixels than Pillow will decode; convert it to PNG") from None
    if opened.is_animated:
        raise animated("WebP")
    return _pillow.decode(opened, "WebP", max_bytes)


def inventory(stream: BinaryIO) -> Inventory:
    return {
        f"the chunk {name.decode('latin-1')}": True for name in _chunk_names(stream) if name not in _KNOWN
    }


def _chunk_names(stream: BinaryIO) -> Iterator[bytes]:
    stream.seek(_FIRST_CHUNK)
    while len(header := stream.read(8)) == 8 and any(header):
        yield header[:4]
        size = int.from_bytes(header[4:], "little")
        stream.seek(size + size % 2, os.SEEK_CUR)


def write(stream: BinaryIO, image: ImageFile, name: str) -> None:
    profile = image.icc_profile
    if profile and len(image._colour_channels) == 1:
        warnings.warn("WebP stores grey as RGB, so the grey ICC profile is not kept", stacklevel=3)
        profile = None
    exif = _exif.with_resolution(image.exif, image.dpi) if image.dpi else image.exif
    _pillow.to_pillow(image).convert("RGBA" if image.alpha else "RGB").save(
        stream,
        "WEBP",
        lossless=True,
        exact=True,  # keep the colours under transparent pixels
        quality=25,  # in lossless mode, this and the method are the effort spent on compression
        method=2,
        icc_profile=profile,
        exif=exif or b"",
        xmp=image.xmp or b"",
    )
