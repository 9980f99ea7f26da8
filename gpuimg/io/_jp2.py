"""JPEG 2000, through imagecodecs, written losslessly. The boxes around the codestream are copied."""

import math
import struct
from dataclasses import dataclass
from typing import Any, BinaryIO

import imagecodecs
import numpy as np

from . import _exif
from ._boxes import Box, join, split
from ._errors import Refusal, check_size
from ._history import with_event
from ._image import ImageFile
from ._inventory import Inventory, blank, digest, gather
from ._values import deep_sample_names, stretch, unstretch

_BARE, _END = b"\xff\x4f\xff\x51", b"\xff\xd9"  # of a codestream
_SIZE = struct.Struct(">8x4I16xHB")  # right, bottom, left, top, components, depth and sign of the first
_EXIF, _XMP = b"JpgTiffExif->JP2", bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_CMYK, _SRGB, _GREY, _YCC = 12, 16, 17, 18  # enumerated colour spaces
_CODING = (b"jP  ", b"ftyp", b"rreq", b"jp2h", b"jp2c", b"ihdr", b"bpcc", b"colr", b"pclr", b"cmap", b"cdef")
_BOX_NAMES = {
    bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03"): "georeferencing",
    b"asoc": "georeferencing or other labelled data",
    b"res ": "the JPEG 2000 resolution",
}


@dataclass(frozen=True)
class _Native:
    boxes: list[Box]
    """Without the codestream's content. Empty for a bare codestream."""
    header: list[Box]


def outline(stream: BinaryIO) -> ImageFile:
    return read(stream, math.inf, decode=False)


def read(stream: BinaryIO, max_bytes: float, *, decode: bool = True) -> ImageFile:
    data = stream.read()
    boxes = [] if data.startswith(_BARE) else split(data)
    streams = [content for name, content in boxes if name == b"jp2c"] if boxes else [data]
    if not streams or not streams[0].rstrip(b"\0").endswith(_END):
        raise EOFError("the end of the pixel data is missing")
    if len(streams) > 1:
        raise Refusal("JPEG 2000 with several pictures is not supported; save it as a TIFF stack")
    right, bottom, left, top, components, precision = _SIZE.unpack_from(streams[0])
    depth = precision % 128 + 1
    check_size((right - left) * (bottom - top) * components * -(-depth // 8), max_bytes)
    header = split(dict(boxes).get(b"jp2h", b""))
    colour = next((content for name, content in header if name == b"colr"), bytes(7))
    space, profile = (int.from_bytes(colour[3:7]), None) if colour[0] < 2 else (0, colour[3:])
    opacity = [] if b"cdef" not in dict(header) else struct.iter_unpack(">3H", dict(header)[b"cdef"][2:])
    # Colours in the order that the table gives them, then the other channels as they are stored.
    roles = sorted(opacity, key=lambda role: role[2] if role[1] == 0 and role[2] else 2**16 + role[0])
    order = [channel for channel, _, _ in roles]

    # Given the container, the decoder expands a palette and YCC, but would also convert to sRGB.
    indirect = b"pclr" in dict(header) or space == _YCC
    if decode:
        pixels = imagecodecs.jpeg2k_decode(data if indirect else streams[0], planar=False)
    else:
        shape = (bottom - top, right - left, components)[: 2 + (components > 1)]
        pixels = blank(shape, f"{'i' if precision > 127 else 'u'}{-(-depth // 8)}")
    channels = pixels.shape[2] if pixels.ndim == 3 else 1
    if order != sorted(order) == list(range(channels)):
        pixels = pixels if indirect else pixels[..., order]  # given the container, the decoder has done it
        roles = [(place, kind, colour) for place, (_, kind, colour) in enumerate(roles)]
        header = [_channel_table(roles) if box[0] == b"cdef" else box for box in header]
    kinds = {channel: kind for channel, kind, _ in roles}
    if b"pclr" in dict(header):
        depth = 8 * pixels.itemsize
    max_level = 2**depth - 1 if depth % 8 and pixels.dtype.kind == "u" else None
    named = {content[:16]: content[16:] for name, content in boxes if name == b"uuid"}
    exif = named.get(_EXIF, b"").removeprefix(_exif.PREFIX) or None
    alpha = tuple(channel for channel in range(1, channels) if kinds.get(channel) in (1, 2))
    if not kinds and (space, channels) in ((_SRGB, 4), (_GREY, 2)):
        alpha = (channels - 1,)
    return ImageFile(
        stretch(pixels, max_level) if max_level and decode else pixels,
        "JPEG 2000",
        channel_axis=-1 if channels > 1 else None,
        alpha=alpha,
        premultiplied=2 in kinds.values(),
        cmyk=space == _CMYK,
        max_level=max_level,
        orientation=_exif.orientation(exif),
        icc_profile=None if indirect else profile,
        exif=exif,
        xmp=named.get(_XMP),
        _native=_Native(
            [(name, b"" if name == b"jp2c" else content) for name, content in boxes],
            [box for box in header if not indirect or box[0] == b"res "],
        ),
        _native_names=deep_sample_names(max_level),
    )


def inventory(stream: BinaryIO) -> Inventory:
    data = stream.read()
    boxes = [] if data.startswith(_BARE) else split(data)
    header = split(dict(boxes).get(b"jp2h", b""))
    parts = [
        (
            _BOX_NAMES.get(body[:16]) or _BOX_NAMES.get(name, f"the box {name.decode('latin-1').strip()}"),
            digest(body),
        )
        for name, body in boxes + header
        if name not in _CODING and body[:16] not in (_EXIF, _XMP)
    ]
    colour = dict(header[::-1]).get(b"colr", b"")
    if colour[:1] == b"\1" and int.from_bytes(colour[3:7]) not in (_CMYK, _SRGB, _GREY, _YCC):
        parts.append(("the colour space", digest(colour)))
    return gather(parts)


def write(stream: BinaryIO, image: ImageFile, name: str) -> None:
    depth = image.max_level.bit_length() if image.max_level else 8 * image.pixels.itemsize
    pixels = unstretch(image.pixels, image.max_level) if image.max_level else image.pixels
    codestream = imagecodecs.jpeg2k_encode(
        np.ascontiguousarray(pixels), 0, codecformat="j2k", planar=False, bitspersample=depth, reversible=True
    )
    native = image._native or _Native([], [])
    if name.lower().endswith((".j2k", ".j2c")):
        stream.write(codestream)
        return
    precision = depth - 1 + 128 * (pixels.dtype.kind == "i")
    size = struct.pack(">IIH4B", *image.size, image._channels, precision, 7, 0, 0)
    header = [box for box in native.header if box[0] not in (b"ihdr", b"bpcc")]
    if b"colr" not in dict(header):
        header = [*_colour_boxes(image), *header]
    boxes = native.boxes or [
        (b"jP  ", b"\r\n\x87\n"),
        (b"ftyp", b"jp2 \0\0\0\0jp2 "),
        (b"jp2h", b""),
        *((b"uuid", key + content) for key, content in ((_EXIF, image.exif), (_XMP, image.xmp)) if content),
        (b"jp2c", b""),
    ]
    if image._history:
        boxes = [box for box in boxes if box != (b"uuid", _XMP + (image.xmp or b""))]
        place = [name for name, _ in boxes].index(b"jp2c")
        boxes.insert(place, (b"uuid", _XMP + with_event(image.xmp, image._history)))
    fresh = {b"jp2h": join((b"ihdr", size), *header), b"jp2c": bytes(codestream)}
    stream.write(join(*((name, fresh.get(name, content)) for name, content in boxes)))


def _colour_boxes(image: ImageFile) -> list[Box]:
    count = len(image._colour_channels)
    space = _CMYK if image.cmyk else _SRGB if count == 3 else _GREY
    colour = b"\2\0\0" + image.icc_profile if image.icc_profile else b"\1\0\0" + space.to_bytes(4)
    colours = {_GREY: 1, _SRGB: 3, _CMYK: 4}[space]
    if image._channels == colours:
        return [(b"colr", colour)]
    roles = (
        (channel, 1, 0)
        if channel in image.alpha
        else (channel, 0, channel + 1)
        if channel < colours
        else (channel, 65535, 65535)
        for channel in range(image._channels)
    )
    return [(b"colr", colour), _channel_table(list(roles))]


def _channel_table(roles: list[Any]) -> Box:
    """From each channel's number, kind (colour, alpha or premultiplied alpha) and colour."""
    return b"cdef", len(roles).to_bytes(2) + b"".join(struct.pack(">3H", *role) for role in roles)
