"""JPEG, through Pillow. What phones append to the picture (a video, a gain map) is copied as it is."""

import math
import os
import re
import struct
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from io import BytesIO
from typing import Any, BinaryIO

import numpy as np
from PIL import JpegImagePlugin

from . import _exif, _pillow
from ._coding import FULL_CHROMA, Coding
from ._errors import Refusal
from ._image import ImageFile
from ._inventory import APPENDED, CREDENTIALS, OWN, Inventory, digest, gather
from ._lossy import chroma_for, own_coding

_QUALITY = 95  # for a picture from another format; higher settings add size and next to no fidelity
_MAX_PAYLOAD = 65500  # a segment holds 65533 bytes, with its identifier
_MULTI_PICTURE, _PHOTOSHOP = b"MPF\0", b"Photoshop 3.0\0"
_MORE_XMP = b"http://ns.adobe.com/xmp/extension/\0"
_SEGMENTS = {_PHOTOSHOP: "IPTC", _MORE_XMP: "extended XMP"}
_APPLE_JFIF = b"AMPF"  # at the end of the JFIF header: Apple's sign that pictures are appended
_END, _APP2, _MP_ENTRIES = 0xD9, 0xE2, 0xB002
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")  # of those that have a length, and the end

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
    appended: bytes = b""
    index_to_end: int = 0
    """How far the old picture's end lay behind the index of appended pictures, whose offsets start there."""
    apple: bool = False


def outline(stream: BinaryIO) -> ImageFile:
    image = read(stream, math.inf, decode=False)
    stream.seek(-2 - len(image._native.appended), os.SEEK_END)
    if stream.read(2) != bytes([0xFF, _END]):
        raise EOFError("the end of the picture is missing")
    return image


def read(stream: BinaryIO, max_bytes: float, *, decode: bool = True) -> ImageFile:
    try:
        opened = JpegImagePlugin.JpegImageFile(stream)
    except SyntaxError as error:
        if "cannot handle" in str(error):
            raise Refusal(f"only 8-bit grey, colour and CMYK JPEG is supported ({error})") from None
        raise
    image = _pillow.decode(opened, "JPEG", max_bytes, outline=not decode)
    appended, index_to_end = _appended(stream)
    unwanted = _REWRITTEN if appended else (*_REWRITTEN, _MULTI_PICTURE)
    kept = [(name, body) for name, body in opened.applist if not body.startswith(unwanted)]
    signed = any(name == "APP11" and b"c2pa" in body for name, body in kept)
    kept = [(name, body) for name, body in kept if not (signed and name == "APP11")]
    apple = any(name == "APP0" and body[14:] == _APPLE_JFIF for name, body in opened.applist)
    native = _Native(
        b"".join(_segment(*each) for each in kept), appended, index_to_end, apple and bool(appended)
    )
    # Without a unit in the JFIF header, Pillow's "dpi" may be a default of its own.
    stated = opened.info.get("dpi") if opened.info.get("jfif_unit") in (1, 2) else None
    return replace(
        image,
        dpi=_exif.dpi(stated) or image.dpi,
        _native=native,
        _coding=_coding(opened),
        _comment=b"\n".join(body.rstrip(b"\0") for name, body in kept if name == "COM") or None,
    )


def _coding(opened: JpegImagePlugin.JpegImageFile) -> Coding:
    (_, across, down, _), *others = opened.layer
    chroma = FULL_CHROMA
    if len(others) == 2 and across > others[0][1]:
        chroma = "422" if (across, down) == (2 * others[0][1], others[0][2]) else "420"
    options: dict[str, Any] = {"progressive": bool(opened.info.get("progressive"))}
    with suppress(KeyError):
        tables = [list(opened.quantization[table]) for *_, table in opened.layer]
        # The last table serves all further components. A baseline file has steps of 8 bits.
        options["qtables"] = np.clip(tables[: 2 if tables[1:2] == tables[2:] else None], 1, 255).tolist()
    return Coding("JPEG", chroma, options=options)


def _encoder_options(image: ImageFile) -> dict[str, Any]:
    options = dict(own.options) if (own := own_coding(image)) else {}
    if image._encode_quality or "qtables" not in options:
        options |= {"qtables": None, "quality": image._encode_quality or _QUALITY}
    return options | {"subsampling": ":".join(chroma_for(image) if image._channels == 3 else FULL_CHROMA)}


def write(stream: BinaryIO, image: ImageFile, name: str) -> None:
    native = image._native or _Native()
    exif, xmp = image.exif, image.xmp
    if image._native is None:
        exif, xmp = _if_it_fits(exif, "EXIF"), _if_it_fits(xmp, "XMP")
    options = _encoder_options(image)
    save = partial(
        _pillow.to_pillow(image).save,
        format="JPEG",
        icc_profile=image.icc_profile,
        exif=_exif.PREFIX + exif if exif else b"",
        xmp=xmp,
        dpi=image.dpi if image.dpi and max(image.dpi) < 2**16 else (0, 0),
        extra=native.segments,
    )
    try:
        save(encoded := BytesIO(), **options)
    except OSError:  # Pillow's buffer for a progressive file holds only a byte a pixel
        options["progressive"] = False
        save(encoded := BytesIO(), **options)
    data = bytearray(encoded.getbuffer())
    if native.apple and data[6:11] == b"JFIF\0":
        data[2:20] = _segment("APP0", bytes(data[6:20]) + _APPLE_JFIF)
    index, end = _index_and_end(data)
    if index:
        with suppress(*_exif.DAMAGE, KeyError):  # an index that could not be followed before, either
            _restate_index(data, index, shift=end - index - native.index_to_end)
    stream.write(data)
    stream.write(native.appended)


def _index_and_end(data: bytes | bytearray) -> tuple[int, int]:
    """Where the main picture's Multi-Picture index starts (0 if it has none), and where the picture ends."""
    index, position = 0, 2
    while marker := _MARKER.search(data, position):
        position = marker.end()
        if marker[0][1] == _END:
            return index, position
        if marker[0][1] == _APP2 and data.startswith(_MULTI_PICTURE, position + 2):
            index = position + 2 + len(_MULTI_PICTURE)
        position += int.from_bytes(data[position : position + 2])
    return index, len(data)


def _restate_index(data: bytearray, index: int, shift: int) -> None:
    """Give the index the main picture's new size, and the new offsets of the others."""
    segment = bytes(data[index : index + _MAX_PAYLOAD])
    entries = _exif.parse(segment)[_MP_ENTRIES]  # 16 bytes each: attributes, size, offset, dependants
    fields = struct.Struct(("<" if segment.startswith(b"II") else ">") + "II")
    first = index + segment.index(entries) + 4
    for position in range(first, first + len(entries), 16):
        size, offset = fields.unpack_from(data, position)
        fields.pack_into(data, position, *((size, offset + shift) if offset else (len(data), 0)))


def inventory(stream: BinaryIO) -> Inventory:
    opened = JpegImagePlugin.JpegImageFile(stream)
    appended = _appended(stream)[0]
    indexed = any(body.startswith(_MULTI_PICTURE) for _, body in opened.applist)
    parts: list[tuple[str, object]] = []
    comments = []
    for name, body in opened.applist:
        if name == "COM":  # which other formats get in EXIF
            comments.append(("the comment", body))
        elif body.startswith(b"JFIF\0"):
            parts += [("the pixel aspect", body[8:12])] * (body[7:8] == b"\0" and body[8:10] != body[10:12])
        elif not body.startswith((*_REWRITTEN, _MULTI_PICTURE)):
            known = (part for start, part in _SEGMENTS.items() if body.startswith(start))
            other = CREDENTIALS if name == "APP11" and b"c2pa" in body else f"the {name} segment"
            parts.append((next(known, other), digest(body)))
    if appended and indexed:
        parts.append(("the appended pictures (HDR gain map, depth map or preview)", digest(appended)))
    if re.search(rb"ftyp(?:mp4|iso|qt)", appended):
        parts.append(("the motion photo's video", digest(appended)))
    elif appended and not indexed:
        parts.append((APPENDED, digest(appended)))
    return gather(parts) | {OWN: gather(comments)}


def _appended(stream: BinaryIO) -> tuple[bytes, int]:
    """What follows the main picture, and how far that lies behind the index."""
    stream.seek(0)
    data = stream.read()
    index, end = _index_and_end(data)
    return data[end:] if data[end:].strip(b"\0\xff") else b"", end - index  # cameras pad their files


def _segment(name: str, body: bytes) -> bytes:
    marker = 0xFFFE if name == "COM" else 0xFFE0 + int(name.removeprefix("APP"))
    return struct.pack(">HH", marker, len(body) + 2) + body


def _if_it_fits(block: bytes | None, name: str) -> bytes | None:
    if block and len(block) > _MAX_PAYLOAD:
        warnings.warn(f"{name} is too large for JPEG, and is not kept; PNG and TIFF hold it", stacklevel=4)
        return None
    return block
