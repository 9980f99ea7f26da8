"""JPEG XL, written losslessly. Its decoders turn the pixels upright.

Two bindings of libjxl are needed: imagecodecs has every depth but no colour profile, and OpenImageIO has the
profile but only 8, 16 and 32 bits.
"""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
import OpenImageIO

from . import _exif, _xmp
from ._boxes import join, split
from ._errors import MAX_BYTES, Refusal, check_size, warn_not_kept
from ._image import ImageFile
from ._values import deep_sample_names

_EFFORT = 4  # of 9. More gains a few per cent; with less, libjxl 0.12 fails on more floats of both signs
_SIGNATURE_BYTES = 128  # OpenImageIO refuses a shorter file
_HDR_CURVES = (16, 18)  # PQ and HLG, by ITU-T H.273
_BARE = b"\xff\x0a"  # a codestream outside any container
_CODESTREAM = (b"jxll", b"jxlc", b"jxlp")
_UNDERSTOOD = (b"JXL ", b"ftyp", *_CODESTREAM, b"jxli", b"jbrd", b"Exif", b"xml ")
_BOX_NAMES = {b"jhgm": "the HDR gain map", b"jumb": "the Content Credentials, which sign the old pixels"}


def read(stream: BinaryIO, max_bytes: float) -> ImageFile:
    data = stream.read()
    boxes = {} if data.startswith(_BARE) else dict(map(_inflated, split(data)))
    pixels, profile, colour_codes = _decode(data, max_bytes)
    channels = pixels.shape[2] if pixels.ndim == 3 else 1
    stored = imagecodecs.jpegxl_decode(data)
    if stored.shape != pixels.shape or channels > 4:
        raise Refusal("JPEG XL with several frames or extra channels is not supported; save it as a TIFF")
    max_level = None
    if stored.dtype == np.uint16 and stored.max() < 0.6 * pixels.max():  # neither binding tells the depth
        pixels, max_level = stored, 2 ** round(math.log2(65535 * (stored.max() / pixels.max()))) - 1
    exif = boxes.get(b"Exif", b"")
    exif = exif[4 + int.from_bytes(exif[:4]) :]
    if _exif.orientation(exif) != 1:
        exif = _exif.upright(exif, transposed=_exif.orientation(exif) > 4)
    xmp = boxes.get(b"xml ")
    return ImageFile(
        pixels,
        "JPEG XL",
        channel_axis=-1 if channels > 1 else None,
        alpha=(channels - 1,) if channels in (2, 4) else (),
        max_level=max_level,
        icc_profile=profile,
        exif=exif or None,
        xmp=xmp and _xmp.without_attachments(_xmp.upright(xmp)),
        _lost=tuple(
            _BOX_NAMES.get(name, f"the box {name.decode('latin-1')}")
            for name in boxes
            if name not in _UNDERSTOOD
        ),
        _native=colour_codes,
        _native_names=deep_sample_names(max_level),
    )


def write(stream: BinaryIO, image: ImageFile, name: str) -> None:
    try:
        encoded = _encode(image)
    except imagecodecs.JpegxlError as error:
        raise ValueError(
            f"{name}: libjxl cannot code these samples ({error}); use OpenEXR (.exr) or TIFF (.tif)"
        ) from error
    code = (
        [(b"jxlc", encoded)]
        if encoded.startswith(_BARE)
        else [b for b in split(encoded) if b[0] in _CODESTREAM]
    )
    level = [box for box in code if box[0] == b"jxll"]  # which has to come third
    boxes = [(b"Exif", bytes(4) + image.exif)] if image.exif else []
    boxes += [(b"xml ", image.xmp)] if image.xmp else []
    stream.write(
        join((b"JXL ", b"\r\n\x87\n"), (b"ftyp", b"jxl \0\0\0\0jxl "), *level, *boxes, *code[len(level) :])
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


def _encode(image: ImageFile) -> bytes:
    pixels = np.ascontiguousarray(image.pixels)
    depth = image.max_level.bit_length() if image.max_level and image.max_level > 255 else None
    options: dict[str, Any] = {"lossless": True, "bitspersample": depth, "planar": False, "effort": _EFFORT}
    options["photometric"] = "rgb" if image._channels > 2 else "gray"
    # imagecodecs calls 8 bits sRGB, and anything deeper linear.
    implied = _decode(bytes(imagecodecs.jpegxl_encode(pixels[:1, :1], **options)), MAX_BYTES)[1]
    if image.icc_profile != implied and (image.icc_profile or pixels.dtype == np.uint16):
        widened = (pixels * (65535 / image.white_level)).round().astype(np.uint16) if depth else pixels
        if encoded := _encode_with_profile(np.atleast_3d(widened), image):
            warn_not_kept(
                "JPEG XL",
                [f"the depth of {depth} bits (16 are written, to keep the colour space)"] * bool(depth),
            )
            return encoded
        warn_not_kept("JPEG XL", ["the colour space"])
    return bytes(imagecodecs.jpegxl_encode(pixels, **options))


def _encode_with_profile(pixels: np.ndarray, image: ImageFile) -> bytes | None:
    """None for what OpenImageIO cannot write, such as grey with alpha."""
    height, width, channels = pixels.shape
    spec = OpenImageIO.ImageSpec(
        width,
        height,
        channels,
        {"float16": "half", "float32": "float"}.get(pixels.dtype.name, pixels.dtype.name),
    )
    spec.alpha_channel = image.alpha[0] if image.alpha else -1
    spec.attribute("compression", "jpegxl:100")
    spec.attribute("jpegxl:effort", _EFFORT)
    if image._native and image._native[1] in _HDR_CURVES:  # which a profile would only approximate
        spec.attribute("CICP", "int[4]", image._native)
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
