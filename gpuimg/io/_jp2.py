"""JPEG 2000, through imagecodecs, written losslessly. The boxes around the codestream are copied."""

import struct
from dataclasses import dataclass
from typing import BinaryIO

import imagecodecs
import numpy as np

from . import _exif
from ._boxes import Box, join, split
from ._errors import Refusal, check_size, warn_not_kept
from ._image import ImageFile
from ._values import deep_sample_names, stretch, unstretch

_BARE, _END = b"\xff\x4f\xff\x51", b"\xff\xd9"  # of a codestream
_SIZE = struct.Struct(">8x4I16xHB")  # right, bottom, left, top, components, depth and sign of the first
_EXIF, _XMP = b"JpgTiffExif->JP2", bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_CMYK, _SRGB, _GREY, _YCC = 12, 16, 17, 18  # enumerated colour spaces
_CONTAINER = (b"jP  ", b"ftyp", b"rreq", b"jp2h", b"jp2c")


@dataclass(frozen=True)
class _Native:
    boxes: list[Box]
    """Without the codestream's content. Empty for a bare codestream."""
    header: list[Box]


def read(stream: BinaryIO, max_bytes: float) -> ImageFile:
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
    kinds = {channel: kind for channel, kind, _ in opacity}

    # Given the container, the decoder expands a palette and YCC, but would also convert to sRGB.
    indirect = b"pclr" in dict(header) or space == _YCC
    pixels = imagecodecs.jpeg2k_decode(data if indirect else streams[0], planar=False)
    channels = pixels.shape[2] if pixels.ndim == 3 else 1
    if b"pclr" in dict(header):
        depth = 8 * pixels.itemsize
    max_level = 2**depth - 1 if depth % 8 and pixels.dtype.kind == "u" else None
    named = {content[:16]: content[16:] for name, content in boxes if name == b"uuid"}
    exif = named.get(_EXIF, b"").removeprefix(_exif.PREFIX) or None
    foreign = any(name not in _CONTAINER and content[:16] not in (_EXIF, _XMP) for name, content in boxes)
    names = {"georeferencing and other JPEG 2000 boxes": foreign, "the resolution": b"res " in dict(header)}
    alpha = tuple(channel for channel in range(1, channels) if kinds.get(channel) in (1, 2))
    if not kinds and (space, channels) in ((_SRGB, 4), (_GREY, 2)):
        alpha = (channels - 1,)
    return ImageFile(
        stretch(pixels, max_level) if max_level else pixels,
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
        _native_names=(*(name for name, present in names.items() if present), *deep_sample_names(max_level)),
    )


def write(stream: BinaryIO, image: ImageFile, name: str) -> None:
    depth = image.max_level.bit_length() if image.max_level else 8 * image.pixels.itemsize
    pixels = unstretch(image.pixels, image.max_level) if image.max_level else image.pixels
    codestream = imagecodecs.jpeg2k_encode(
        np.ascontiguousarray(pixels), 0, codecformat="j2k", planar=False, bitspersample=depth, reversible=True
    )
    native = image._native or _Native([], [])
    if name.lower().endswith((".j2k", ".j2c")):
        parts = {
            "the ICC profile": image.icc_profile,
            "EXIF": image.exif,
            "XMP": image.xmp,
            "which channel is alpha": image.alpha,
        }
        boxed = [
            *(part for part, present in parts.items() if present),
            *["the other boxes"][: any(n not in _CONTAINER for n, _ in native.boxes)],
        ]
        warn_not_kept("bare JPEG 2000", boxed)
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
    table = image._channels.to_bytes(2) + b"".join(struct.pack(">3H", *role) for role in roles)
    return [(b"colr", colour), (b"cdef", table)]
