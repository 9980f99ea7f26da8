"""AVIF. imagecodecs codes the pixels, since Pillow cuts them to 8 bits; Pillow reads the metadata."""

import math
import struct
from typing import BinaryIO

import imagecodecs
import numpy as np
from PIL import AvifImagePlugin

from . import _exif, _heif
from ._boxes import Box, join, split
from ._coding import FULL_CHROMA, Coding
from ._errors import animated, check_size
from ._image import ImageFile
from ._inventory import Inventory, blank
from ._lossy import LOSSLESS, chroma_for, quality_for
from ._values import deep_sample_names

_QUALITY, _SPEED = 95, 8  # for a picture from another format: at least as faithful as JPEG at 95
_KEPT_PROPERTIES = (b"clli", b"mdcv", b"amve", b"pasp", b"clap")

#: For each EXIF orientation: quarter turns anticlockwise, and then the axis that is mirrored.
_TURNS = {2: (0, 1), 3: (2, None), 4: (0, 0), 5: (1, 0), 6: (3, None), 7: (3, 0), 8: (1, None)}


def outline(stream: BinaryIO) -> ImageFile:
    return read(stream, math.inf, decode=False)


def read(stream: BinaryIO, max_bytes: float, *, decode: bool = True) -> ImageFile:
    data = stream.read()
    meta = _heif.meta_boxes(data)
    stream.seek(0)
    opened = AvifImagePlugin.AvifImageFile(stream)
    if opened.is_animated:
        raise animated("AVIF")
    properties = _heif.primary_properties(meta)
    depth = next((body[5] for name, body in properties if name == b"pixi"), 8)
    check_size(opened.width * opened.height * len(opened.getbands()) * (1 + (depth > 8)), max_bytes)
    bands = len(opened.getbands())
    shape = (opened.height, opened.width, bands)[: 2 + (bands > 1)]
    pixels = imagecodecs.avif_decode(data) if decode else blank(shape, f"u{1 + (depth > 8)}")
    channels = pixels.shape[2] if pixels.ndim == 3 else 1
    exif = opened.info.get("exif", b"").removeprefix(_exif.PREFIX) or None
    max_level = 2**depth - 1 if depth > 8 else None
    described = sum(len(opened.info.get(key) or b"") for key in ("exif", "xmp", "icc_profile"))
    return ImageFile(
        pixels,
        "AVIF",
        channel_axis=-1 if channels > 1 else None,
        alpha=(channels - 1,) if channels in (2, 4) else (),
        max_level=max_level,
        orientation=_exif.orientation(exif),
        icc_profile=opened.info.get("icc_profile"),
        exif=exif,
        xmp=opened.info.get("xmp"),
        _native=(_heif.colour_codes(properties), [box for box in properties if box[0] in _KEPT_PROPERTIES]),
        _coding=Coding("AVIF", _chroma(properties), (len(data) - described) / pixels.size),
        _native_names=deep_sample_names(max_level),
    )


def _chroma(properties: list[Box]) -> str:
    """From the codec's configuration, in which two bits say whether chroma is halved across and down."""
    flags = next((body[2] for name, body in properties if name == b"av1C"), 0)
    return {0b1100: "420", 0b1000: "422"}.get(flags & 0b11100, FULL_CHROMA)


def write(stream: BinaryIO, image: ImageFile, name: str) -> None:
    (primaries, transfer), properties = image._native or (
        _heif.UNSPECIFIED if image.icc_profile else _heif.SRGB,
        [],
    )
    chroma = chroma_for(image)

    def encode(pixels: np.ndarray, quality: int) -> bytes:
        encoded = imagecodecs.avif_encode(
            np.ascontiguousarray(pixels),
            quality if chroma == FULL_CHROMA else min(quality, LOSSLESS - 1),  # which would become 4:4:4
            speed=_SPEED,
            bitspersample=8 if pixels.itemsize == 1 else 10 if image.white_level < 2**10 else 12,
            pixelformat=f"yuv{chroma}",
            primaries=primaries,
            transfer=transfer,
        )
        return bytes(encoded)

    encoded = encode(image.pixels, quality_for(image, encode, _QUALITY))
    turns, mirror = _TURNS.get(image.orientation, (0, None))
    properties = [
        *properties,
        *([(b"colr", b"prof" + image.icc_profile)] if image.icc_profile else []),
        *([(b"irot", bytes([turns]))] if turns else []),
        *([(b"imir", bytes([mirror]))] if mirror is not None else []),
    ]
    items = [(b"Exif\0", bytes(4) + image.exif)] if image.exif else []
    items += [(b"mime\0application/rdf+xml\0", image.xmp)] if image.xmp else []
    stream.write(_with_metadata(encoded, properties, items))


def inventory(stream: BinaryIO) -> Inventory:
    return _heif.inventory(stream, cropped=False)


def _with_metadata(encoded: bytes, properties: list[Box], items: list[tuple[bytes, bytes]]) -> bytes:
    """Add properties and items to the main picture of a file that libavif has just written."""
    top = dict(split(encoded))
    meta = dict(split(top[b"meta"][4:]))
    place = struct.Struct(">H2xHII")  # item, number of extents, offset, length
    places = list(place.iter_unpack(meta[b"iloc"][8:]))
    payload = top[b"mdat"]
    old_start = len(encoded) - len(payload)
    for kind, content in items:
        item = len(places) + 1
        places.append((item, 1, old_start + len(payload), len(content)))
        payload += content
        entry = join((b"infe", b"\2\0\0\0" + struct.pack(">H2x", item) + kind))
        meta[b"iinf"] = bytes(4) + struct.pack(">H", item) + meta[b"iinf"][6:] + entry
        meta[b"iref"] = meta.get(b"iref", bytes(4)) + join((b"cdsc", struct.pack(">HHH", item, 1, 1)))

    boxes = dict(split(meta[b"iprp"]))
    first = len(split(boxes[b"ipco"])) + 1
    # The top bit tells a reader that it must obey the property.
    added = bytes(
        index | 0x80 * (name in (b"clap", b"irot", b"imir"))
        for index, (name, _) in enumerate(properties, first)
    )
    turns = bytes(index for index in added if index & 0x80)
    table, rest = boxes[b"ipma"][:8], boxes[b"ipma"][8:]
    while rest:  # the main picture comes first, and its alpha has to turn with it
        end, more = 3 + rest[2], added if len(table) == 8 else turns
        table, rest = table + rest[:2] + bytes([rest[2] + len(more)]) + rest[3:end] + more, rest[end:]
    meta[b"iprp"] = join((b"ipco", boxes[b"ipco"] + join(*properties)), (b"ipma", table))

    def head(shift: int) -> bytes:
        rows = b"".join(place.pack(item, count, offset + shift, size) for item, count, offset, size in places)
        meta[b"iloc"] = meta[b"iloc"][:6] + struct.pack(">H", len(places)) + rows
        return join((b"ftyp", top[b"ftyp"]), (b"meta", bytes(4) + join(*meta.items())))

    return head(len(head(0)) + 8 - old_start) + join((b"mdat", payload))
