"""WebP, through Pillow. Lossy WebP halves the colour resolution, so only a lossy source stays lossy."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from io import BytesIO
from typing import Any, BinaryIO

import numpy as np
from PIL import Image, WebPImagePlugin

from . import _exif, _pillow
from ._coding import Coding
from ._errors import Refusal, animated
from ._image import ImageFile
from ._inventory import Inventory
from ._lossy import LOSSLESS, own_coding, quality_for

_FIRST_CHUNK = 12
_LOSSY = b"VP8 "
_LOSSLESS_EFFORT = {"lossless": True, "quality": 25, "method": 2}  # both of which then mean effort
_KNOWN = (_LOSSY, b"VP8L", b"VP8X", b"ALPH", b"ICCP", b"EXIF", b"XMP ")


def outline(stream: BinaryIO) -> ImageFile:
    return read(stream, math.inf, decode=False)


def read(stream: BinaryIO, max_bytes: float, *, decode: bool = True) -> ImageFile:
    try:
        opened = WebPImagePlugin.WebPImageFile(stream)
    except Image.DecompressionBombError:
        raise Refusal("this WebP has more pixels than Pillow will decode; convert it to PNG") from None
    if opened.is_animated:
        raise animated("WebP")
    image = _pillow.decode(opened, "WebP", max_bytes, outline=not decode)
    coded = dict(_chunks(stream)).get(_LOSSY)
    return replace(image, _coding=Coding("WebP", "420", len(coded) / image.pixels.size)) if coded else image


def inventory(stream: BinaryIO) -> Inventory:
    return {f"the chunk {name.decode('latin-1')}": True for name, _ in _chunks(stream) if name not in _KNOWN}


def _chunks(stream: BinaryIO) -> Iterator[tuple[bytes, bytes]]:
    stream.seek(_FIRST_CHUNK)
    while len(header := stream.read(8)) == 8 and any(header):
        size = int.from_bytes(header[4:], "little")
        yield header[:4], stream.read(size + size % 2)


def write(stream: BinaryIO, image: ImageFile, name: str) -> None:
    profile = image.icc_profile
    if profile and len(image._colour_channels) == 1:
        warnings.warn("WebP stores grey as RGB, so the grey ICC profile is not kept", stacklevel=3)
        profile = None
    exif = _exif.with_resolution(image.exif, image.dpi) if image.dpi else image.exif
    own = own_coding(image)

    def encode(pixels: np.ndarray, quality: int, **metadata: Any) -> bytes:
        lossless = quality == LOSSLESS and (own is None or image._encode_quality is not None)
        encoded = BytesIO()
        _pillow.to_pillow(replace(image, pixels=pixels)).convert("RGBA" if image.alpha else "RGB").save(
            encoded,
            "WEBP",
            exact=True,  # keep the colours under transparent pixels
            **(_LOSSLESS_EFFORT if lossless else {"quality": quality}),
            **metadata,
        )
        return encoded.getvalue()

    quality = quality_for(image, lambda *trial: dict(_chunks(BytesIO(encode(*trial))))[_LOSSY], LOSSLESS)
    stream.write(encode(image.pixels, quality, icc_profile=profile, exif=exif or b"", xmp=image.xmp or b""))
