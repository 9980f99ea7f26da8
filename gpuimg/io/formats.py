"""How each format is recognised, and what it can hold."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._image import ImageFile

SIGNATURE_BYTES = 132  # as far as the end of DICOM's


@dataclass(frozen=True)
class Format:
    """A file format. Limits that are None do not apply."""

    name: str
    suffixes: tuple[str, ...]
    signature: bytes
    metadata: tuple[str, ...] = ()
    dtypes: tuple[str, ...] | None = None
    layouts: tuple[str, ...] | None = None
    stacks: bool = False
    max_side: int | None = None

    @property
    def codec(self) -> ModuleType:
        """The module with this format's `read` and `write`, imported on demand to keep start-up short."""
        return import_module(f"._{self.name.lower()}", __package__)

    def check_fit(self, image: ImageFile, path: Path) -> None:
        """Refuse pixels that this format cannot hold, and name formats that can."""
        if excess := self._cannot_hold(image):
            able = [f"{f.name} ({f.suffixes[0]})" for f in FORMATS.values() if not f._cannot_hold(image)]
            raise ValueError(f"{path}: {self.name} cannot hold {excess}; use {' or '.join(able[:2])}")

    def _cannot_hold(self, image: ImageFile) -> str | None:
        """What it is about the pixels that this format cannot hold, if anything."""
        if any(not other.reduced for other in image.others) and self.name != "TIFF":
            return "several images of different sizes or types"
        if math.prod(image.stack_shape) > 1 and not self.stacks:
            return f"a stack of {math.prod(image.stack_shape)} pages"
        if self.dtypes and image.pixels.dtype.name not in self.dtypes:
            return f"{image.pixels.dtype.itemsize * 8}-bit samples ({image.pixels.dtype.name})"
        if self.layouts and image.layout not in self.layouts:
            return image.layout
        if self.max_side and max(image.size) > self.max_side:
            return f"more than {self.max_side} pixels a side"
        return None


_PHOTO = ("icc_profile", "exif", "xmp", "dpi")
_8_BIT, _16_BIT = ("bool", "uint8"), ("bool", "uint8", "uint16")
_OPAQUE = ("grey", "RGB")
_TRANSPARENT = (*_OPAQUE, "grey with alpha", "RGB with alpha")

#: In the order in which they are suggested.
FORMATS = {
    format.name: format
    for format in (
        Format("PNG", (".png",), rb"\x89PNG\r\n\x1a\n", _PHOTO, _16_BIT, _TRANSPARENT),
        Format("TIFF", (".tif", ".tiff", ".btf"), rb"II[*+]\0|MM\0[*+]", (*_PHOTO, "nodata"), stacks=True),
        Format(
            "JPEG",
            (".jpg", ".jpeg", ".jpe", ".jfif"),
            rb"\xff\xd8\xff",
            _PHOTO,
            _8_BIT,
            (*_OPAQUE, "CMYK"),
            max_side=65500,
        ),
        Format("WebP", (".webp",), rb"RIFF....WEBP", _PHOTO, _8_BIT, _TRANSPARENT, max_side=16383),
        Format("BMP", (".bmp",), rb"BM.{12}[\x0c-\x7c]\0", ("dpi",), _8_BIT, (*_OPAQUE, "RGB with alpha")),
        Format("PNM", (".pnm", ".pgm", ".ppm", ".pbm"), rb"P[1-6]\s+[\d#]", (), _16_BIT, _OPAQUE),
        Format("NPY", (".npy",), rb"\x93NUMPY", stacks=True),
    )
}

#: Images that are recognised only to be refused by name.
_UNSUPPORTED = {
    "camera raw": rb"II\*\0....CR\x02|....ftypcrx |FUJIFILMCCD-RAW|II(?:RO|RS|U\0)[\x08\x18]\0|MMOR\0",
    "GIF": rb"GIF8[79]a",
    "AVIF": rb"....ftypavi[fs]",
    "HEIC": rb"....ftyp(?:hei[cxms]|hev[cx]|m[is]f1)",
    "JPEG 2000": rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
    "JPEG XL": rb"\0\0\0\x0cJXL |\xff\x0a",
    "OpenEXR": rb"v/1\x01",
    "Photoshop": rb"8BPS\0",
    "PAM": rb"P7\n",
    "PFM": rb"P[Ff]\s+\d",
    "FITS": rb"SIMPLE  =",
    "DICOM": rb".{128}DICM",
}


def unsupported_kind(start: bytes) -> str | None:
    """The name of an image format that cannot be read, if a file that starts like this is in one."""
    return next((name for name, mark in _UNSUPPORTED.items() if re.match(mark, start, re.DOTALL)), None)


def by_content(start: bytes) -> Format | None:
    """The format of a file that starts with these `SIGNATURE_BYTES` bytes."""
    return next((f for f in FORMATS.values() if re.match(f.signature, start, re.DOTALL)), None)


def by_suffix(path: Path) -> Format | None:
    return next((f for f in FORMATS.values() if path.suffix.lower() in f.suffixes), None)


def for_output(path: Path) -> Format:
    """The format that an output's name asks for."""
    if format := by_suffix(path):
        return format
    choices = ", ".join(f.suffixes[0] for f in FORMATS.values())
    raise ValueError(f"{path}: the extension names no format that can be written; use one of {choices}")
