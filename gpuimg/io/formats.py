"""How each format is recognised, and what it can hold.

A format is a row of `FORMATS`, and a module with two functions: ``read(stream, max_bytes)``, which returns
an `ImageFile` whose pixels may be `Pages`, and ``write(stream, image, name)``. A format that is only read
has no `write`.
"""

from __future__ import annotations

import gzip
import math
import re
import zlib
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._image import ImageFile

SIGNATURE_BYTES = 348  # as far as the end of NIfTI's
INSTALL = 'install gpuimg\'s extra: pip install ".[formats]"'
GZIP = b"\x1f\x8b"
OTHER = "other"  # the format of whatever imageio reads
#: Extensions of MRC that other kinds of file have too, so that they are no sign of an image.
SHARED_SUFFIXES = (".map", ".rec", ".st", ".ali")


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
    max_bits: int | None = None
    needs: tuple[str, ...] = ()
    """What it imports from the extra `formats`."""
    module: str | None = None
    """Where its name is not the module's. Formats of one module understand each other's metadata."""
    gzip: bool = False
    """Whether the whole file may be gzipped."""
    markers: tuple[str, ...] = ()
    """For a format that is a folder: the files that mark one. Its codec gets paths in place of streams."""
    bare_array: bool = False
    """Whether it may leave open which axis is channels. Its `read` then takes `channel_axis`."""
    written_as: str | None = None
    """For a format that is never written: the extension that its outputs get, unless another is asked for."""
    takes_path: bool = False
    """Whether its `read` gets the path in place of a stream."""

    @property
    def is_installed(self) -> bool:
        with suppress(ImportError):
            return all(map(find_spec, self.needs))
        return False

    @property
    def codec(self) -> ModuleType:
        """The module with this format's `read` and `write`, imported on demand to keep start-up short."""
        return import_module(f"._{self.module or self.name.lower()}", __package__)

    @property
    def lossy(self) -> bool:
        """Whether it is ever written with loss."""
        return self.module == "video" or self.name in ("JPEG", "WebP", "AVIF", "HEIC", "JPEG XL")

    def check_installed(self, path: Path) -> None:
        if not self.is_installed:
            raise ValueError(f"{path}: {self.name} needs {' and '.join(self.needs)}; {INSTALL}")

    def check_written(self, path: Path) -> None:
        if self.written_as:
            raise ValueError(
                f"{path}: {self.name} is read but never written; use .ome.tif, .ome.zarr or .nii.gz"
            )

    def check_fit(self, image: ImageFile, path: Path) -> None:
        """Refuse pixels that this format cannot hold, and name formats that can."""
        self.check_written(path)
        self.check_installed(path)
        if excess := self._cannot_hold(image):
            able = [f"{f.name} ({f.suffixes[0]})" for f in written() if not f._cannot_hold(image)]
            if not able and image.scene:
                raise ValueError(f"{path}: a file holds one scene; write each of like.others by itself")
            raise ValueError(f"{path}: {self.name} cannot hold {excess}; use {' or '.join(able[:2])}")

    def _cannot_hold(self, image: ImageFile) -> str | None:
        """What it is about the pixels that this format cannot hold, if anything."""
        if any(not (other.reduced or other.auxiliary) for other in image.others) and image.format not in (
            self.name,
            "",
        ):
            return "several images of different sizes or types"
        if math.prod(image.stack_shape) > 1 and not self.stacks:
            return f"a stack of {math.prod(image.stack_shape)} pages"
        if self.dtypes and image.pixels.dtype.name not in self.dtypes:
            return f"{image.pixels.dtype.itemsize * 8}-bit samples ({image.pixels.dtype.name})"
        if self.max_bits and image.white_level >= 2**self.max_bits:
            return f"more than {self.max_bits} bits a sample"
        if self.layouts and image.layout not in self.layouts:
            return image.layout
        if self.max_side and max(image.size) > self.max_side:
            return f"more than {self.max_side} pixels a side"
        return None


_PHOTO = ("icc_profile", "exif", "xmp", "dpi")
_8_BIT, _16_BIT = ("bool", "uint8"), ("bool", "uint8", "uint16")
_OPAQUE = ("grey", "RGB")
_TRANSPARENT = (*_OPAQUE, "grey with alpha", "RGB with alpha")
_INTEGERS = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "int64")
_REAL = (*_INTEGERS, "float32", "float64")
_BOXED = ("icc_profile", "exif", "xmp")
_UNSIGNED = ("uint8", "uint16")
_VIDEO: dict[str, Any] = {
    "dtypes": _UNSIGNED,
    "layouts": (*_OPAQUE, "RGB with alpha"),
    "stacks": True,
    "needs": ("av",),
    "module": "video",
}
_ZISRAW, _NIKON, _LEICA = rb"ZISRAWFILE", rb"\xda\xce\xbe\x0a", rb"\x70\0\0\0....\x2a....<\0"
_JP2 = rb"\0\0\0\x0cjP  "  # which old ND2 files are too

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
        Format("NPY", (".npy",), rb"\x93NUMPY", stacks=True, bare_array=True),
        Format(
            "FITS",
            (".fits", ".fit", ".fts", ".fz"),
            rb"SIMPLE  =",
            ("nodata",),
            _REAL,
            stacks=True,
            needs=("astropy",),
            gzip=True,
        ),
        Format(
            "NIfTI",
            (".nii",),
            rb".{344}n\+1\0|....n\+2\0\r\n",
            (),
            (*_REAL, "complex64", "complex128"),
            (*_OPAQUE, "RGB with alpha"),
            stacks=True,
            needs=("nibabel",),
            gzip=True,
        ),
        Format(
            "Zarr",
            (".zarr",),
            rb"(?!)",
            stacks=True,
            needs=("zarr", "dask"),
            markers=("zarr.json", ".zgroup", ".zarray"),
            bare_array=True,
        ),
        Format(
            "AVIF",
            (".avif",),
            rb"....ftyp(?:m[is]f1(?:....){1,6})?avi[fs]",
            _BOXED,
            _UNSIGNED,
            _TRANSPARENT,
            max_bits=12,
        ),
        Format(
            "HEIC",
            (".heic", ".heif", ".hif"),
            rb"....ftyp(?:hei[cxms]|hev[cx]|m[is]f1)",
            _BOXED,
            _UNSIGNED,
            _TRANSPARENT,
            max_bits=12,
            needs=("pillow_heif",),
        ),
        Format(
            "JPEG XL",
            (".jxl",),
            rb"\0\0\0\x0cJXL |\xff\x0a",
            _BOXED,
            (*_UNSIGNED, "float16", "float32"),
            _TRANSPARENT,
            needs=("OpenImageIO",),
            module="jxl",
        ),
        Format(
            "JPEG 2000",
            (".jp2", ".j2k", ".j2c", ".jpx", ".jpf"),
            _JP2 + rb"|\xff\x4f\xff\x51",
            _BOXED,
            _INTEGERS[:4],
            module="jp2",
        ),
        Format(
            "OpenEXR",
            (".exr",),
            rb"v/1\x01",
            (),
            ("float16", "float32", "uint32"),
            _TRANSPARENT,
            needs=("OpenEXR",),
            module="exr",
        ),
        Format(
            "MP4", (".mp4", ".m4v"), rb"....ftyp(?:iso.|mp4.|avc1|M4V.|3g..|dash|XAVC|MSNV|mmp4)", **_VIDEO
        ),
        Format("MOV", (".mov",), rb"....(?:ftypqt  |moov|mdat|wide)", **_VIDEO),
        Format("WebM", (".webm",), rb"\x1aE\xdf\xa3.{,40}webm", **_VIDEO),
        Format("Matroska", (".mkv",), rb"\x1aE\xdf\xa3", **_VIDEO),
        Format("AVI", (".avi",), rb"RIFF....AVI ", **_VIDEO),
        Format(
            "MRC",
            (".mrc", ".mrcs", *SHARED_SUFFIXES),
            rb".{208}MAP[ \0]|(?:...\0){3}[\0-\x10]\0\0\0.{48}(?:[\x01-\x03]\0\0\0){3}",  # or an old one
            (),
            ("int8", "uint8", "int16", "uint16", "float16", "float32", "complex64"),
            ("grey",),
            stacks=True,
            needs=("mrcfile",),
            gzip=True,
        ),
        *(
            Format(
                name,
                (f".{name.lower()}",),
                signature,
                needs=(library,),
                module=f"microscope.{name.lower()}",
                written_as=".ome.tif",
            )
            for name, signature, library in (
                ("CZI", _ZISRAW, "czifile"),
                ("ND2", _NIKON + b"|" + _JP2, "nd2"),
                ("LIF", _LEICA, "liffile"),
            )
        ),
        Format(
            "DICOM",
            (".dcm", ".dicom", ".ima"),
            rb".{128}DICM|\x08\0[\0\x05\x08]\0(?:CS|UL|.\0\0\0)",  # old files start with an element
            needs=("pydicom", "nibabel"),
            written_as=".nii.gz",
            takes_path=True,
        ),
        Format(OTHER, (), rb"(?!)", module="imageio", written_as=".tif", takes_path=True),
    )
}
DICOM = FORMATS["DICOM"]


def written() -> list[Format]:
    return [format for format in FORMATS.values() if not format.written_as]


def by_content(path: Path) -> Format | None:
    """The format that a file or a folder is in, whatever its name."""
    if path.is_dir():
        return next((f for f in FORMATS.values() if any((path / name).is_file() for name in f.markers)), None)
    start = first_bytes(path)
    zipped = start.startswith(GZIP)
    if zipped:
        with suppress(OSError, EOFError, zlib.error), gzip.open(path) as stream:
            start = stream.read(SIGNATURE_BYTES)
    # DICOM may start with a TIFF's header. Of any other two signatures that both fit, the name decides.
    ranked = (f for f in (DICOM, by_suffix(path), *FORMATS.values()) if f and (f.gzip or not zipped))
    return next((f for f in ranked if re.match(f.signature, start, re.DOTALL)), None)


def is_dicom(path: Path) -> bool:
    """By content, or else by name, so that a damaged slice is reported and not left out."""
    if not path.is_file() or path.name.startswith(".") or path.name.upper() == "DICOMDIR":
        return False
    return (by_content(path) or by_suffix(path)) is DICOM


def series_files(folder: Path) -> list[Path]:
    """The DICOM files in a folder, which are read together."""
    return sorted(filter(is_dicom, folder.iterdir()))


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(SIGNATURE_BYTES)


def suffix_of(path: Path) -> str:
    """The extension in lower case, with the one before it if it is ``.gz``."""
    return "".join(path.suffixes[-2:] if path.suffix.lower() == ".gz" else [path.suffix]).lower()


def by_suffix(path: Path) -> Format | None:
    suffix = suffix_of(path)
    return next((f for f in FORMATS.values() if suffix.removesuffix(".gz" * f.gzip) in f.suffixes), None)


def default_suffix(source: Path) -> str | None:
    """The extension of the output, for an input in a format that is never written."""
    with suppress(OSError):
        if source.is_dir():
            return None if by_content(source) else DICOM.written_as
        if source.is_file():
            return (by_content(source) or by_suffix(source) or FORMATS[OTHER]).written_as
    return None


def with_suffix(path: Path, suffix: str) -> Path:
    """The name for another format. An ending such as ".12" is part of the name, as scanners use them."""
    old = suffix_of(path)
    stem = path.name if old[1:].isdigit() else path.name[: len(path.name) - len(old)]
    if suffix.startswith(".ome.") and stem.lower().endswith(".ome"):
        stem = stem[: -len(".ome")]
    return path.with_name(stem + suffix)


def for_output(path: Path) -> Format:
    """The format that an output's name asks for."""
    if format := by_suffix(path):
        format.check_written(path)
        return format
    choices = ", ".join(f.suffixes[0] for f in written())
    raise ValueError(f"{path}: the extension names no format that can be written; use one of {choices}")
