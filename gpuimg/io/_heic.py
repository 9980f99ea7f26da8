"""HEIC, through pillow-heif, whose decoder turns the pixels upright."""

import os
from io import BytesIO
from typing import Any, BinaryIO

import numpy as np
import pillow_heif

from . import _exif, _heif, _xmp
from ._boxes import split
from ._coding import FULL_CHROMA, Coding
from ._errors import check_size
from ._image import ImageFile
from ._inventory import Inventory
from ._lossy import chroma_for, quality_for
from ._values import deep_sample_names

_QUALITY = 80  # for a picture from another format: at least as faithful as JPEG at 95
_BT601 = 6  # the matrix to YCbCr, by ITU-T H.273

#: What pillow-heif reads and can write again.
_KEPT = (
    "icc_profile_type",
    "nclx_profile",
    "metadata",
    "thumbnails",
    "tiling",
    "pixel_aspect_ratio",
    "content_light_level",
    "mastering_display_colour_volume",
    "ambient_viewing_environment",
    "nominal_diffuse_white_luminance",
)


def read(stream: BinaryIO, max_bytes: float) -> ImageFile:
    opened = pillow_heif.open_heif(stream, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    info, (width, height) = opened.info, opened.size
    depth, bands = info["bit_depth"], opened.mode.partition(";")[0]
    check_size(width * height * len(bands) * (1 + (depth > 8)), max_bytes)
    pixels = np.array(opened)
    exif = (info.get("exif") or b"").removeprefix(_exif.PREFIX)
    if _exif.orientation(exif) != 1:
        exif = _exif.upright(exif, transposed=_exif.orientation(exif) > 4)
    max_level = 2**depth - 1 if depth > 8 else None
    described = sum(len(info.get(key) or b"") for key in ("exif", "xmp", "icc_profile"))
    chroma, coded = str(info.get("chroma") or FULL_CHROMA), stream.seek(0, os.SEEK_END) - described
    return ImageFile(
        pixels,
        "HEIC",
        channel_axis=-1 if len(bands) > 1 else None,
        alpha=(len(bands) - 1,) if opened.has_alpha else (),
        premultiplied=opened.premultiplied_alpha,
        max_level=max_level,
        icc_profile=info.get("icc_profile") or None,
        exif=exif or None,
        xmp=_xmp.without_attachments(_xmp.upright(info["xmp"])) if info.get("xmp") else None,
        _native={key: info[key] for key in _KEPT if key in info},
        _coding=Coding("HEIC", chroma, coded / pixels.size),
        _native_names=deep_sample_names(max_level),
    )


def inventory(stream: BinaryIO) -> Inventory:
    return _heif.inventory(stream, cropped=True)


def write(stream: BinaryIO, image: ImageFile, name: str) -> None:
    options = dict(image._native or {})
    if codes := options.get("nclx_profile"):  # the encoder gets RGB, so the matrix and the range are ours
        options["nclx_profile"] = codes | {"matrix_coefficients": _BT601, "full_range_flag": 1}

    def encode(pixels: np.ndarray, quality: int, **metadata: Any) -> bytes:
        mode = ("L", "LA", "RGB", "RGBa" if image.premultiplied else "RGBA")[image._channels - 1]
        if pixels.itemsize > 1:
            if mode == "LA":  # which pillow-heif takes only in 8 bits
                mode, pixels = "RGBA", pixels[..., [0, 0, 0, 1]]
            mode = f"{mode};{10 if image.white_level < 2**10 else 12}"
        size, encoded = pixels.shape[1::-1], BytesIO()
        pillow_heif.encode(
            mode, size, pixels.tobytes(), encoded, quality=quality, chroma=chroma_for(image), **metadata
        )
        return encoded.getvalue()

    quality = quality_for(image, lambda *trial: dict(split(encode(*trial)))[b"mdat"], _QUALITY)
    exif = image.exif and _exif.PREFIX + image.exif
    stream.write(
        encode(image.pixels, quality, icc_profile=image.icc_profile, exif=exif, xmp=image.xmp, **options)
    )
