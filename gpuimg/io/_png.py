"""PNG. libpng codes the pixels, since Pillow cuts 16-bit colour to 8 bits; Pillow handles the chunks."""

import logging
import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from io import BytesIO
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from PIL import PngImagePlugin

from . import _exif
from ._errors import animated, check_size
from ._image import ImageFile
from ._inventory import APPENDED, OWN, Inventory, blank, digest, gather
from ._values import is_grey, unstretch

Chunk = tuple[bytes, bytes]

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER = struct.Struct(">IIBB3x")  # width, height, bits per sample, colour type
_HEADER_END = len(_SIGNATURE) + _HEADER.size + 12  # a chunk's length, name and checksum take 12 bytes
_GREY, _RGB, _PALETTE, _GREY_ALPHA, _RGB_ALPHA = 0, 2, 3, 4, 6
_CHANNELS = {_GREY: 1, _RGB: 3, _PALETTE: 3, _GREY_ALPHA: 2, _RGB_ALPHA: 4}
_INCH = 0.0254  # metres
_XMP_KEY = b"XML:com.adobe.xmp"
_SRGB_GAMMA = 0.45455

#: Chunks that stay true when pixel values change a little, although they are not marked safe to copy.
_STILL_TRUE = {b"gAMA", b"cHRM", b"sRGB", b"iCCP", b"cICP", b"mDCV", b"cLLI", b"tIME", b"sCAL", b"pCAL"}
#: Chunks that only code the pixels, or serve a palette or a particular decoder.
_CODING = {b"IHDR", b"PLTE", b"tRNS", b"hIST", b"sPLT", b"iDOT"}
#: Chunks that other formats take over, or that say what they assume anyway.
_PORTABLE = {b"iCCP", b"eXIf", b"pHYs", b"sRGB", b"cHRM", b"cICP", b"tIME", b"gAMA"}
_SRGB_CHROMATICITIES = (31270, 32900, 64000, 33000, 30000, 60000, 15000, 6000)
_SRGB_CODES = bytes([1, 13])  # primaries and transfer function, by ITU-T H.273

# The decoder logs this for every interlaced file, and decodes it correctly.
logging.getLogger("imagecodecs").addFilter(lambda record: "Interlace handling" not in record.getMessage())


@dataclass(frozen=True)
class _Native:
    chunks: list[Chunk]
    #: Chunks that are stated in samples, and the dtype for which they hold.
    sample_chunks: list[Chunk]
    dtype: np.dtype


def outline(stream: BinaryIO) -> ImageFile:
    return read(stream, math.inf, decode=False)


def read(stream: BinaryIO, max_bytes: float, *, decode: bool = True) -> ImageFile:
    data = stream.read()
    chunks = list(_chunks(data))
    named = dict(chunks)
    width, height, depth, colour_type = _HEADER.unpack(named[b"IHDR"])
    if b"acTL" in named:
        raise animated("PNG")
    keyed = b"tRNS" in named and colour_type in (_GREY, _RGB, _PALETTE)  # the decoder turns it into alpha
    channels = _CHANNELS[colour_type] + keyed
    check_size(width * height * channels * max(depth // 8, 1), max_bytes)

    shape = (height, width, channels)[: 2 + (channels > 1)]
    pixels = imagecodecs.png_decode(data) if decode else blank(shape, f"u{max(depth // 8, 1)}")
    if colour_type == _PALETTE and is_grey(np.frombuffer(named[b"PLTE"], np.uint8)):
        pixels = np.ascontiguousarray(pixels[..., ::3] if keyed else pixels[..., 0])
    channels = pixels.shape[2] if pixels.ndim == 3 else 1
    shallow = channels == 1 and depth < 8 and colour_type == _GREY
    if shallow and depth == 1:
        pixels = pixels.astype(bool)
    info = _interpret(chunks)
    exif = named.get(b"eXIf", b"").removeprefix(_exif.PREFIX) or None
    kept = [(name, body) for name, body in chunks if name in _STILL_TRUE or name[3:].islower()]
    return ImageFile(
        pixels,
        "PNG",
        channel_axis=-1 if channels > 1 else None,
        alpha=(channels - 1,) if channels in (2, 4) else (),
        max_level=2**depth - 1 if shallow and depth > 1 else None,
        orientation=_exif.orientation(exif),
        icc_profile=info.get("icc_profile"),
        exif=exif,
        xmp=info.get("xmp"),
        dpi=info.get("dpi"),
        _native=_Native(kept, list(_sample_chunks(named, channels)), pixels.dtype),
    )


def write(stream: BinaryIO, image: ImageFile, name: str) -> None:
    pixels, native = image.pixels, image._native
    depth = 8 * pixels.itemsize
    if pixels.ndim == 2 and (pixels.dtype == bool or image.max_level in (3, 15)):
        # libpng is given the packed rows as 8-bit grey, for which it filters and compresses identically.
        depth = image.max_level.bit_length() if image.max_level else 1
        levels = unstretch(pixels, image.max_level) if image.max_level else pixels.astype(np.uint8)
        packed = imagecodecs.packints_encode(np.ascontiguousarray(levels), depth, runlen=pixels.shape[1])
        pixels = np.frombuffer(packed, np.uint8).reshape(len(pixels), -1)
    elif pixels.dtype == bool:
        pixels = pixels * np.uint8(255)
    # Run-length matching is several times as fast as zlib's default, and as small on photographs.
    encoded = imagecodecs.png_encode(
        np.ascontiguousarray(pixels),
        level=1,
        strategy=imagecodecs.PNG.STRATEGY.RLE,
        filter=imagecodecs.PNG.FILTER.PAETH,
    )
    if native is None:
        chunks = list(_portable_chunks(image))
    else:
        chunks = native.chunks + (native.sample_chunks if image.pixels.dtype == native.dtype else [])
    if image._history:
        chunks = [*chunks, (b"tEXt", b"History\0" + image._history.encode())]
    colour_type = (_GREY, _GREY_ALPHA, _RGB, _RGB_ALPHA)[image._channels - 1]
    stream.write(_SIGNATURE)
    for chunk in [(b"IHDR", _HEADER.pack(*image.size[::-1], depth, colour_type)), *chunks]:
        PngImagePlugin.putchunk(stream, *chunk)
    stream.write(memoryview(encoded)[_HEADER_END:])


def _chunks(data: bytes) -> Iterator[Chunk]:
    """Every chunk but the pixel data, which is left for libpng to check."""
    stream = BytesIO(data)
    stream.seek(len(_SIGNATURE))
    reader = PngImagePlugin.ChunkStream(stream)
    while stream.tell() + 12 <= len(data):
        name, start, length = reader.read()
        if name == b"IEND":
            return
        if name != b"IDAT":
            yield name, data[start : start + length]
        stream.seek(start + length + 4)
    raise EOFError("the end of the file is missing")


def _interpret(chunks: list[Chunk]) -> dict[Any, Any]:
    """Pillow's reading of the chunks that other formats have a place for."""
    info = {}
    for name, body in chunks:
        if name in (b"iCCP", b"pHYs") or (name == b"iTXt" and body.startswith(_XMP_KEY)):
            reader = PngImagePlugin.PngStream(BytesIO(body))
            with suppress(ValueError, SyntaxError, IndexError):  # still copied from PNG to PNG
                reader.call(name, 0, len(body))
            info.update(reader.im_info)
    return info


def _sample_chunks(named: dict[bytes, bytes], channels: int) -> Iterator[Chunk]:
    """The background colour and the significant bits, restated for an expanded palette or colour key."""
    _, _, depth, colour_type = _HEADER.unpack(named[b"IHDR"])
    if background := named.get(b"bKGD"):
        if colour_type == _PALETTE:
            colour = named[b"PLTE"][3 * background[0] :][: 3 if channels > 2 else 1]
            background = np.frombuffer(colour, np.uint8).astype(">u2").tobytes()
        elif depth < 8 and channels > 1:
            background = bytes([0, min(background[-1] * 255 // (2**depth - 1), 255)])
        yield b"bKGD", background
    if bits := named.get(b"sBIT"):
        bits = bits[:1] if colour_type == _PALETTE and channels < 3 else bits
        yield b"sBIT", bits.ljust(channels, bytes([max(depth, 8)]))


def inventory(stream: BinaryIO) -> Inventory:
    data = stream.read()
    chunks = [chunk for chunk in _chunks(data) if chunk[0] not in _CODING]
    profiled = b"iCCP" in dict(chunks)
    parts: list[tuple[str, Any]] = []
    own: list[tuple[str, Any]] = []
    for name, body in chunks:
        plain = f"the chunk {name.decode('latin-1')}"
        if name in (b"tEXt", b"zTXt", b"iTXt"):
            parts += [("PNG text", digest(body))] * (not body.startswith(_XMP_KEY))
        elif name in (b"bKGD", b"sBIT"):  # which are restated for an expanded palette
            own.append((plain, True))
        elif name not in _PORTABLE:
            parts.append((plain, digest(body)))
        elif unusual := _unlike_other_formats(name, body, profiled):
            parts.append((unusual, digest(body)))
        elif name in (b"sRGB", b"cHRM", b"cICP", b"tIME", b"gAMA"):
            own.append((plain, digest(body)))
    if appended := data[data.rindex(b"IEND") + 8 :].strip(b"\0"):
        parts.append((APPENDED, digest(appended)))
    return gather(parts) | {OWN: gather(own)}


def _unlike_other_formats(name: bytes, body: bytes, profiled: bool) -> str | None:
    """The name of a chunk that says something else than sRGB and square pixels."""
    if name == b"gAMA" and not profiled and abs(int.from_bytes(body) / 1e5 - _SRGB_GAMMA) > 0.01:
        return "gamma"
    if (
        name == b"cHRM"
        and not profiled
        and not np.allclose(np.frombuffer(body, ">u4"), _SRGB_CHROMATICITIES, 0.01)
    ):
        return "the colour space (cHRM)"
    if name == b"cICP" and body[:2] != _SRGB_CODES:
        return "the colour space (cICP)"
    return "the pixel aspect" if name == b"pHYs" and body[8:] == b"\0" and body[:4] != body[4:8] else None


def _portable_chunks(image: ImageFile) -> Iterator[Chunk]:
    if image.icc_profile:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(image.icc_profile)
    if image.dpi:
        yield b"pHYs", struct.pack(">IIB", *(min(round(dots / _INCH), 2**31 - 1) for dots in image.dpi), 1)
    if image.exif:
        yield b"eXIf", image.exif
    if image.xmp:
        yield b"iTXt", _XMP_KEY + bytes(5) + image.xmp
