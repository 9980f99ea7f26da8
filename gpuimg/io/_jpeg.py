"""JPEG, through Pillow."""

import struct
import warnings
from dataclasses import dataclass, replace
from typing import BinaryIO

from PIL import JpegImagePlugin

from . import _exif, _pillow
from ._errors import Refusal
from ._image import ImageFile

_QUALITY = 95  # with full-resolution colour; higher settings add size and next to no fidelity
_MAX_PAYLOAD = 65500  # a segment holds 65533 bytes, with its identifier
_MULTI_PICTURE, _PHOTOSHOP = b"MPF\0", b"Photoshop 3.0\0"

#: Segments that the encoder writes itself.
_REWRITTEN = (
    b"JFIF\0",
    b"JFXX\0",
    b"Adobe",
    _exif.PREFIX,
    b"ICC_PROFILE\0",
    b"http://ns.adobe.com/xap/1.0/\0",
)


@dataclass(frozen=True)
class _Native:
    segments: bytes = b""
    has_appended_pictures: bool = False


def read(stream: BinaryIO, max_bytes: float) -> ImageFile:
    try:
        opened = JpegImagePlugin.JpegImageFile(stream)
    except SyntaxError as error:
        if "cannot handle" in str(error):
            raise Refusal(f"only 8-bit grey, colour and CMYK JPEG is supported ({error})") from None
        raise
    image = _pillow.decode(opened, "JPEG", max_bytes)
    kept = [
        (name, body) for name, body in opened.applist if not body.startswith((*_REWRITTEN, _MULTI_PICTURE))
    ]
    native = _Native(
        b"".join(_segment(name, body) for name, body in kept),
        any(body.startswith(_MULTI_PICTURE) for _, body in opened.applist),
    )
    # Without a unit in the JFIF header, Pillow's "dpi" may be a default of its own.
    stated = opened.info.get("dpi") if opened.info.get("jfif_unit") in (1, 2) else None
    return replace(
        image,
        dpi=_exif.dpi(stated) or image.dpi,
        _native=native,
        _native_names=("IPTC",) if any(body.startswith(_PHOTOSHOP) for _, body in kept) else (),
    )


def write(stream: BinaryIO, image: ImageFile, name: str) -> None:
    native = image._native or _Native()
    if native.has_appended_pictures:
        message = "only the main picture is kept, not the appended ones (preview, depth or HDR gain map)"
        warnings.warn(message, stacklevel=3)
    exif, xmp = image.exif, image.xmp
    if image._native is None:
        exif, xmp = _if_it_fits(exif, "EXIF"), _if_it_fits(xmp, "XMP")
    _pillow.to_pillow(image).save(
        stream,
        "JPEG",
        quality=_QUALITY,
        subsampling="4:4:4",
        icc_profile=image.icc_profile,
        exif=_exif.PREFIX + exif if exif else b"",
        xmp=xmp,
        dpi=image.dpi if image.dpi and max(image.dpi) < 2**16 else (0, 0),
        extra=native.segments,
    )


def _segment(name: str, body: bytes) -> bytes:
    marker = 0xFFFE if name == "COM" else 0xFFE0 + int(name.removeprefix("APP"))
    return struct.pack(">HH", marker, len(body) + 2) + body


def _if_it_fits(block: bytes | None, name: str) -> bytes | None:
    if block and len(block) > _MAX_PAYLOAD:
        warnings.warn(f"{name} is too large for JPEG, and is not kept; PNG and TIFF hold it", stacklevel=4)
        return None
    return block
