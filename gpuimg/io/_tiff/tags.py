"""Which TIFF tags are copied, and the bridge between tags and an EXIF block."""

import os
import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, BinaryIO

import tifffile
from tifffile import DATATYPE

from .. import _exif

#: Code, data type, count, value, and "first page only", as tifffile's `extratags` takes them.
Tag = tuple[int | str, int, int, Any, bool]

DESCRIPTION, COLOUR_MAP, XMP, ICC_PROFILE, NODATA = 270, 320, 700, 34675, 42113
DIRECTORIES = {_exif.EXIF_DIRECTORY: "ExifTag", _exif.GPS_DIRECTORY: "GPSTag"}
GEOREFERENCING = {33550, 33922, 34264, 34735, 34736, 34737, 50844}
GDAL_METADATA = 42112
HISTORY = 37395  # ImageHistory, of TIFF/EP
#: Items of GDAL's metadata that are of the old pixels, and of their compression.
STATISTICS = rb'name="STATISTICS_'
CODING_NOTES = rb'name="(?:COMPRESSION_REV|MAX_Z_ERROR|WEBP_LEVEL|JXL_|JPEG_QUALITY)'
RANGE = (280, 281, 340, 341)  # the least and the greatest sample
WINDOWS_TEXT = range(40091, 40096)  # title, comment, author, keywords and subject, in UTF-16

#: Tags that would be wrong in a rewritten file, because they hold file offsets or unfiltered pixels.
UNCOPYABLE = {34412: "Zeiss LSM metadata", 33628: "MetaMorph metadata", 37724: "Photoshop layers"}

#: The text that TIFF and EXIF share: description, make, model, software, date, artist, computer, copyright.
TEXT = (DESCRIPTION, 271, 272, 305, 306, 315, 316, 33432)

#: Tags that describe how the samples are stored, which the writer states afresh.
STORAGE = {
    *tifffile.TIFF.TAG_FILTERED,
    *(254, 255),  # subfile type
    *(_exif.X_RESOLUTION, _exif.Y_RESOLUTION, _exif.RESOLUTION_UNIT),
    *(288, 289, 292, 293),  # free space and fax coding
    *(347, *range(512, 522), *range(529, 533)),  # JPEG tables and YCbCr
    *(33629, 33630, 33631, 50674),  # the rest of MetaMorph's, and LERC parameters
    *UNCOPYABLE,
}


@dataclass(frozen=True, slots=True)
class Page:
    """One image directory of a file, without its pixels."""

    position: int  # in the order of writing, where sub-directories follow their parent
    options: dict[str, Any]  # for `TiffWriter.write`
    tags: list[Tag]
    directories: dict[int, dict[int, Any]]  # EXIF and GPS


@dataclass(frozen=True)
class Native:
    """The pages that hold one `ImageFile`, and the kind of file they are in."""

    pages: list[Page]
    byteorder: Any = "<"
    bigtiff: bool = False
    imagej: bool = False
    ome: bool = False
    cloud_optimised: bool = False
    scattered: bool = False  # whether directories lie between the pages, as ImageJ does not write them


def copyable(page: tifffile.TiffPage) -> Iterator[Tag]:
    """The tags to copy, with their values as the bytes in the file."""
    for tag in page.tags:
        if tag.code in STORAGE or is_pointer(tag):
            continue
        # tifffile refuses a repeated tag, such as a second description, unless it is given by name.
        code = "ImageDescription" if tag.code == DESCRIPTION else tag.code
        value: Any = raw_value(page, tag)
        if tag.dtype in (DATATYPE.RATIONAL, DATATYPE.SRATIONAL):  # tifffile miscounts these as bytes
            number = "I" if tag.dtype == DATATYPE.RATIONAL else "i"
            value = struct.unpack(f"{page.parent.byteorder}{2 * tag.count}{number}", value)
        yield code, tag.dtype, tag.count, value, False


def is_pointer(tag: tifffile.TiffTag) -> bool:
    return (tag.code in tifffile.TIFF.TAG_READERS and tag.count == 1) or tag.dtype in (
        DATATYPE.IFD,
        DATATYPE.IFD8,
    )


def without_statistics(copied: list[Tag]) -> list[Tag]:
    """The tags that stay true of other pixel values."""
    return [_without_items(tag, STATISTICS) for tag in copied if not _is_measured_range(tag)]


def without_coding_notes(copied: list[Tag]) -> list[Tag]:
    """The tags that stay true under another compression."""
    return [_without_items(tag, CODING_NOTES) for tag in copied]


def _without_items(tag: Tag, mark: bytes) -> Tag:
    code, datatype, _, xml, once = tag
    if code != GDAL_METADATA or not re.search(mark, xml):
        return tag
    xml = re.sub(rb"\s*<Item\s[^>]*%s[^>]*>[^<]*</Item>" % mark, b"", xml)
    return code, datatype, len(xml), xml, once


def _is_measured_range(tag: Tag) -> bool:
    """Programs also use these tags for the nominal range, such as 0 to 4095, which remains true."""
    code, datatype, _, value, _ = tag
    if code not in RANGE or datatype != DATATYPE.SHORT:
        return code in RANGE and any(value)
    return all((level := struct.unpack_from(f"{order}H", value)[0]) & (level + 1) for order in "<>")


def raw_value(page: tifffile.TiffPage, tag: tifffile.TiffTag) -> bytes:
    handle = page.parent.filehandle
    handle.seek(tag.valueoffset)
    return handle.read(tag.valuebytecount)


def read_directories(page: tifffile.TiffPage, stream: BinaryIO) -> dict[int, dict[int, Any]]:
    """The EXIF and GPS directories of a page, as far as they are readable."""
    directories = {}
    for code in DIRECTORIES:
        if tag := page.tags.get(code):
            with suppress(*_exif.DAMAGE):
                directory = _empty_directory(page.parent, code)
                stream.seek(tag.valueoffset)
                directory.load(stream)
                directories[code] = dict(directory)
    return directories


def append_directory(tag: tifffile.TiffTag, entries: dict[int, Any], stream: BinaryIO) -> None:
    """Write an EXIF or GPS directory, which tifffile cannot, at the end of the file and point `tag` at it."""
    directory = _empty_directory(tag.parent, tag.code)
    directory.update(_writable(entries, tag.code))
    stream.write(bytes(stream.seek(0, os.SEEK_END) % 2))  # a directory starts on a word boundary
    offset = stream.tell()
    stream.write(directory.tobytes(offset))
    tag.overwrite(offset, erase=False)  # tifffile would zero the bytes that the placeholder points at


def to_exif(page: tifffile.TiffPage, directories: dict[int, dict[int, Any]]) -> bytes | None:
    """An EXIF block for other formats, if the page has more to say than which program wrote it."""
    text = {code: value for code in TEXT if isinstance(value := page.tags.valueof(code), str)}
    if page.is_imagej or page.is_ome or page.is_shaped:
        text.pop(DESCRIPTION, None)
    windows = {code: raw_value(page, page.tags[code]) for code in WINDOWS_TEXT if code in page.tags}
    if not directories and not windows and text.keys() <= {305}:
        return None
    block = _exif.parse(None)
    block.update({code: value.encode() for code, value in text.items()} | windows)
    block.update({code: _writable(entries, code) for code, entries in directories.items()})
    return block.tobytes().removeprefix(_exif.PREFIX)


def from_exif(exif: bytes) -> tuple[list[Tag], dict[int, dict[int, Any]]]:
    """The text tags and the directories that carry an EXIF block in a TIFF."""
    block = _exif.parse(exif)
    text: list[Tag] = [
        (code, DATATYPE.ASCII, 0, value.encode("latin-1"), True)  # Pillow's decoding, undone
        for code in TEXT
        if isinstance(value := block.get(code), str)
    ]
    text += [
        (code, DATATYPE.BYTE, len(value), value, True)
        for code in WINDOWS_TEXT
        if isinstance(value := block.get(code), bytes)
    ]
    directories = {}
    for code in DIRECTORIES:
        with suppress(*_exif.DAMAGE):
            if entries := block.get_ifd(code):
                directories[code] = entries
    return text, directories


def _empty_directory(tiff: Any, code: int) -> Any:
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    header = b"II+\0\x08" + bytes(11) if tiff.is_bigtiff else b"II*\0" + bytes(4)
    return ImageFileDirectory_v2(header, prefix=b"II" if tiff.byteorder == "<" else b"MM", group=code)


def _writable(entries: dict[int, Any], code: int) -> dict[int, Any]:
    """The entries without those that hold file offsets, and without malformed ones that Pillow rejects."""
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    writable = {}
    for key, value in entries.items():
        with suppress(*_exif.DAMAGE):
            trial = ImageFileDirectory_v2(group=code)
            trial[key] = value = value.encode("latin-1") if _is_accented(value) else value
            trial.tobytes()
            writable[key] = value
    writable.pop(_exif.INTEROP_DIRECTORY, None)
    if not _exif.is_movable(writable.get(_exif.MAKER_NOTE)):
        writable.pop(_exif.MAKER_NOTE, None)
    return writable


def _is_accented(value: Any) -> bool:
    """Whether this is text in which Pillow would write question marks."""
    return isinstance(value, str) and not value.isascii()
