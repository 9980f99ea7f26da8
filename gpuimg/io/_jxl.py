"""JPEG XL, written losslessly unless the source was lossy. Its decoders turn the pixels upright.

Two bindings of libjxl are needed: imagecodecs has every depth but no colour profile, and OpenImageIO has the
profile but only 8, 16 and 32 bits.
"""

import inspect
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
import OpenImageIO

from . import _exif, _jxl_header, _xmp
from ._boxes import join, split
from ._coding import FULL_CHROMA, Coding
from ._errors import MAX_BYTES, Refusal, check_size, warn_not_kept
from ._image import ImageFile
from ._inventory import CREDENTIALS, OWN, Inventory, blank, digest
from ._lossy import LOSSLESS, own_coding, quality_for
from ._values import deep_sample_names

_EFFORT = 4  # of 9. More gains a few per cent; with less, libjxl 0.12 fails on more floats of both signs
_SIGNATURE_BYTES = 128  # OpenImageIO refuses a shorter file
_PROBE_SIDE = 8  # of the part that is coded to see which colour space comes out
_HDR_CURVES = (16, 18)  # PQ and HLG, by ITU-T H.273
_BARE = b"\xff\x0a"  # a codestream outside any container
_CODESTREAM = (b"jxll", b"jxlc", b"jxlp")
_UNDERSTOOD = (b"JXL ", b"ftyp", *_CODESTREAM, b"jxli", b"jbrd", b"Exif", b"xml ")
_BOX_NAMES = {b"jhgm": "the HDR gain map", b"jumb": CREDENTIALS}
_SDR_TONES = (255, 0, 0, 0)  # what a header means that states none


@dataclass(frozen=True)
class _Native:
    header: _jxl_header.Header
    profile: bytes | None
    codes: tuple[int, ...]
    """The colour space by ITU-T H.273, if the file states it so."""


def outline(stream: BinaryIO) -> ImageFile:
    return read(stream, 2**60, decode=False)


def read(stream: BinaryIO, max_bytes: float, *, decode: bool = True) -> ImageFile:
    data = stream.read()
    boxes, header = _opened(data)
    if header.animated or any(kind for kind, _, _ in header.extra_channels) or header.extra_channels[1:]:
        raise Refusal("JPEG XL with several frames or extra channels is not supported; save it as a TIFF")
    pixels, profile, colour_codes = (None if decode else _outlined(header)) or _decode(data, max_bytes)
    channels = pixels.shape[2] if pixels.ndim == 3 else 1
    max_level = None
    if decode and pixels.dtype == np.uint16 and 8 < header.depth < 16 and not header.floating:
        max_level = 2**header.depth - 1
        pixels = (pixels * np.float32(max_level / 65535)).round().astype(np.uint16)
    exif = boxes.get(b"Exif", b"")
    exif = exif[4 + int.from_bytes(exif[:4]) :]
    if _exif.orientation(exif) != 1:
        exif = _exif.upright(exif, transposed=_exif.orientation(exif) > 4)
    xmp = boxes.get(b"xml ")
    lossy = header.xyb or b"jbrd" in boxes  # or a JPEG that was packed again
    return ImageFile(
        pixels,
        "JPEG XL",
        channel_axis=-1 if channels > 1 else None,
        alpha=(channels - 1,) if channels in (2, 4) else (),
        premultiplied=header.premultiplied,
        max_level=max_level,
        icc_profile=profile,
        exif=exif or None,
        xmp=xmp and _xmp.without_attachments(_xmp.upright(xmp)),
        _native=_Native(header, profile, colour_codes),
        _coding=Coding("JPEG XL", FULL_CHROMA, len(_codestream(data)) / pixels.size) if lossy else None,
        _native_names=deep_sample_names(max_level),
    )


def inventory(stream: BinaryIO) -> Inventory:
    boxes, header = _opened(stream.read())
    found: Inventory = {
        _BOX_NAMES.get(name, f"the box {name.decode('latin-1')}"): digest(content)
        for name, content in boxes.items()
        if name not in _UNDERSTOOD
    }
    if header.tone_mapping not in ((), _SDR_TONES):
        found["the HDR intensity target"] = header.tone_mapping
    own: Inventory = {"the preview": True} if header.preview else {}
    for _, depth, name in header.extra_channels:
        own["the depth of the alpha"] = frozenset(range(depth))
        own |= {"the name of the alpha": name} if name else {}
    return found | {OWN: own}


def _opened(data: bytes) -> tuple[dict[bytes, bytes], _jxl_header.Header]:
    boxes = {} if data.startswith(_BARE) else dict(map(_inflated, split(data)))
    return boxes, _jxl_header.parse(_codestream(data))


def _codestream(data: bytes) -> bytes:
    if data.startswith(_BARE):
        return data
    return b"".join(body[4 * (name == b"jxlp") :] for name, body in split(data) if name in (b"jxlc", b"jxlp"))


def write(stream: BinaryIO, image: ImageFile, name: str) -> None:
    try:
        encoded = _encode_lossy(image) or _encode(image)
    except imagecodecs.JpegxlError as error:
        raise ValueError(
            f"{name}: libjxl cannot code these samples ({error}); use OpenEXR (.exr) or TIFF (.tif)"
        ) from error
    # The level has to come third.
    level = [] if encoded.startswith(_BARE) else [box for box in split(encoded) if box[0] == b"jxll"]
    boxes = [(b"Exif", bytes(4) + image.exif)] if image.exif else []
    boxes += [(b"xml ", image.xmp)] if image.xmp else []
    stream.write(
        join(
            (b"JXL ", b"\r\n\x87\n"),
            (b"ftyp", b"jxl \0\0\0\0jxl "),
            *level,
            *boxes,
            (b"jxlc", _codestream(encoded)),
        )
    )


def _inflated(box: tuple[bytes, bytes]) -> tuple[bytes, bytes]:
    name, content = box
    return (content[:4], bytes(imagecodecs.brotli_decode(content[4:]))) if name == b"brob" else box


def _decode(data: bytes, max_bytes: float) -> tuple[np.ndarray, bytes | None, tuple[int, ...]]:
    """The pixels at full scale, their profile, and the same as codes of ITU-T H.273 if the file has those."""
    OpenImageIO.attribute("limits:imagesize_MB", math.ceil(min(max_bytes / 2**20, 2**30)))  # `open` decodes
    with _scratch_file() as path:
        path.write_bytes(data + bytes(_SIGNATURE_BYTES) * (len(data) < _SIGNATURE_BYTES))
        opened = OpenImageIO.ImageInput.open(str(path))
        if opened is None:
            if size := re.search(r"image size ([\d.]+) MB", OpenImageIO.geterror()):
                check_size(int(float(size[1]) * 2**20), max_bytes)
            raise EOFError("the pixel data are incomplete")
        spec = opened.spec()
        pixels, profile = opened.read_image(spec.format), spec.getattribute("ICCProfile")
        opened.close()
    check_size(pixels.nbytes, max_bytes)
    pixels = pixels[..., 0] if pixels.shape[2] == 1 else pixels
    return pixels, None if profile is None else bytes(profile), spec.getattribute("CICP") or ()


def _outlined(header: _jxl_header.Header) -> tuple[np.ndarray, bytes | None, tuple[int, ...]] | None:
    """As `_decode`, from one pixel under this header. None if it has a profile, which only decoding gives."""
    channels = (1 if header.grey else 3) + len(header.extra_channels)
    dtype = f"f{header.depth // 8}" if header.floating else f"u{1 + (header.depth > 8)}"
    if header.has_profile or dtype == "f3":
        return None
    pixel = _encode_plainly(np.zeros((1, 1, channels), dtype), lossless=True)
    if not (restated := _jxl_header.restated(_codestream(pixel), header)):
        return None
    return blank((*header.size, channels)[: 2 + (channels > 1)], dtype), *_decode(restated, MAX_BYTES)[1:]


def _encode_lossy(image: ImageFile) -> bytes | None:
    """None if no loss is wanted, or if neither binding can then state what the samples mean."""
    if image._encode_quality == LOSSLESS or not (image._encode_quality or own_coding(image)):
        return None
    tones = image._native.header.tone_mapping if image._native else ()
    plain = not (image.premultiplied or image.max_level or tones not in ((), _SDR_TONES))
    probe = np.ascontiguousarray(np.atleast_3d(image.pixels)[:_PROBE_SIDE, :_PROBE_SIDE])

    def as_srgb(pixels: np.ndarray, quality: int) -> bytes:
        return _encode_plainly(np.atleast_3d(pixels), level=min(quality, LOSSLESS - 1))

    def with_profile(pixels: np.ndarray, quality: int) -> bytes:
        return _encode_with_profile(np.atleast_3d(pixels), image, min(quality, LOSSLESS - 1)) or b""

    for encode in (as_srgb, with_profile)[probe.dtype != np.uint8 :] if plain else ():
        if (trial := encode(probe, LOSSLESS)) and image.icc_profile in (None, _decode(trial, MAX_BYTES)[1]):
            return encode(image.pixels, quality_for(image, encode, LOSSLESS))
    if image._encode_quality:
        warnings.warn("written losslessly, since lossy JPEG XL would not keep its colour space", stacklevel=4)
    return None


def _encode(image: ImageFile) -> bytes:
    pixels, native = np.ascontiguousarray(np.atleast_3d(image.pixels)), image._native
    depth = image.max_level.bit_length() if image.max_level and image.max_level > 255 else None
    plain = partial(_encode_plainly, lossless=True, bitspersample=depth)
    if native and image.icc_profile == native.profile and not native.header.has_profile:
        encoded = plain(pixels)
        if restated := _jxl_header.restated(_codestream(encoded), native.header):
            level = [] if encoded.startswith(_BARE) else [box for box in split(encoded) if box[0] == b"jxll"]
            return join(*level, (b"jxlc", restated))
    if image.premultiplied:  # which neither binding can state
        pixels = np.ascontiguousarray(image.as_displayed().pixels)
    # imagecodecs calls 8 bits sRGB, and anything deeper linear.
    implied = _decode(plain(pixels[:1, :1]), MAX_BYTES)[1]
    if image.icc_profile != implied and (image.icc_profile or pixels.dtype == np.uint16):
        widened = (pixels * (65535 / image.white_level)).round().astype(np.uint16) if depth else pixels
        if profiled := _encode_with_profile(widened, image):
            warn_not_kept(
                "JPEG XL",
                [f"the depth of {depth} bits (16 are written, to keep the colour space)"] * bool(depth),
            )
            return profiled
    return plain(pixels)


def _encode_plainly(pixels: np.ndarray, **options: Any) -> bytes:
    """(height, width, channels) pixels by imagecodecs, whose later releases must be told of an alpha."""
    channels = pixels.shape[2]
    if "hasalpha" in inspect.signature(imagecodecs.jpegxl_encode).parameters:
        options["hasalpha"] = channels in (2, 4)
    # Without an axis of frames, the rows of grey with alpha would be taken for one.
    frames, photometric = np.ascontiguousarray(pixels)[None], "rgb" if channels > 2 else "gray"
    return bytes(
        imagecodecs.jpegxl_encode(frames, photometric=photometric, planar=False, effort=_EFFORT, **options)
    )


def _encode_with_profile(pixels: np.ndarray, image: ImageFile, quality: int = LOSSLESS) -> bytes | None:
    """None for what OpenImageIO cannot write, such as grey with alpha."""
    height, width, channels = pixels.shape
    spec = OpenImageIO.ImageSpec(
        width,
        height,
        channels,
        {"float16": "half", "float32": "float"}.get(pixels.dtype.name, pixels.dtype.name),
    )
    spec.alpha_channel = image.alpha[0] if image.alpha else -1
    spec.attribute("compression", f"jpegxl:{quality}")
    spec.attribute("jpegxl:effort", _EFFORT)
    if (
        image._native and image._native.codes[1:] and image._native.codes[1] in _HDR_CURVES
    ):  # which a profile would only approximate
        spec.attribute("CICP", "int[4]", image._native.codes)
    elif profile := image.icc_profile:
        spec.attribute("ICCProfile", f"uint8[{len(profile)}]", np.frombuffer(profile, np.uint8))
    output = OpenImageIO.ImageOutput.create("jpegxl")
    with _scratch_file() as path:
        written = output.open(str(path), spec) and output.write_image(pixels) and output.close()
        output.geterror()  # or it is printed later
        del output
        return path.read_bytes() if written else None


@contextmanager
def _scratch_file() -> Iterator[Path]:
    """OpenImageIO's binding takes only file names."""
    with TemporaryDirectory(prefix="gpuimg-") as folder:
        yield Path(folder, "image.jxl")
