"""Every tag of every page of a TIFF, as tifffile finds them."""

import re
from collections.abc import Iterator
from typing import Any, BinaryIO

from tifffile import TiffFile, TiffPage, TiffTag

from .. import _exif
from .._inventory import OWN, Inventory, Listing, digest, gather
from . import cog, tags
from .reader import LOSSLESS, all_pages, has_palette

#: Tags that other formats take over, or that mean nothing there.
_PORTABLE = {*tags.TEXT, *tags.WINDOWS_TEXT, tags.COLOUR_MAP, tags.XMP, tags.ICC_PROFILE, tags.NODATA, 297}
_IMAGEJ = {50838, 50839}
_STATISTICS = "the statistics of the old pixels"
_GDAL_ITEM = re.compile(rb"<Item\s[^>]*>[^<]*</Item>")
_OME_RESTATED = re.compile(rb'\b(?:FileName|Type|SignificantBits)="[^"]*"')

#: Where a part belongs in the inventory.
_ANY_FORMAT, _TAGS, _OWN = range(3)


def inventory(stream: BinaryIO) -> Inventory:
    tiff = TiffFile(stream, _multifile=False)
    parts: tuple[set[tuple[str, Any]], ...] = set(), set(), set()
    exif: dict[str, Any] = {}
    for page in all_pages(tiff):
        for tag in page.tags:
            for place, name, value in _of_tag(page, tag):
                parts[place].add((name, value))
        parts[_OWN].update(_layout(page))
        directories = tags.read_directories(page, stream)
        if _exif.INTEROP_DIRECTORY in directories.get(_exif.EXIF_DIRECTORY, {}):
            directories[_exif.INTEROP_DIRECTORY] = {1: None}
        if page.offset == tiff.pages.first.offset:
            exif = _exif.named(directories)
        elif directories:
            parts[_OWN].add(("the EXIF of later pages", frozenset(_exif.named(directories))))
    found, listed, own = (gather(sorted(each, key=lambda part: part[0])) for each in parts)
    # Acquisition programs keep these outside the tags, at fixed places in the file.
    if tiff.is_micromanager:
        found["Micro-Manager's summary, index map, display settings and comments"] = float("nan")
    if tiff.is_scanimage and tiff.is_bigtiff:
        found["ScanImage's header"] = float("nan")
    if cog.is_cloud_optimised(tiff):
        own["the cloud-optimised layout"] = True
    return found | {"the TIFF tags": Listing(listed), OWN: own} | ({"EXIF": exif} if exif else {})


def _of_tag(page: TiffPage, tag: TiffTag) -> Iterator[tuple[int, str, Any]]:
    code = tag.code
    if code in tags.UNCOPYABLE:
        yield _ANY_FORMAT, tags.UNCOPYABLE[code], True
    if code in tags.STORAGE or code in tags.DIRECTORIES or code == _exif.ORIENTATION:
        return
    if code in (tags.COLOUR_MAP, tags.NODATA) and has_palette(page):  # which becomes colours and alpha
        return
    value = b"" if tags.is_pointer(tag) else tags.raw_value(page, tag).rstrip(b"\0")
    tiff = page.parent
    if code in tags.GEOREFERENCING:
        yield _ANY_FORMAT, "georeferencing", (code, value)
    elif code == tags.DESCRIPTION and page.is_ome:
        yield _ANY_FORMAT, "OME calibration", digest(_OME_RESTATED.sub(b"", value))
    elif code in _IMAGEJ or (code == tags.DESCRIPTION and value.startswith(b"ImageJ=")):
        yield _ANY_FORMAT, "ImageJ calibration", digest(value)
    elif code == tags.GDAL_METADATA:
        for item in _GDAL_ITEM.findall(value):
            if re.search(tags.STATISTICS, item):
                yield _ANY_FORMAT, _STATISTICS, item
            elif not re.search(tags.CODING_NOTES, item):
                yield _TAGS, tag.name, item
    elif code == tags.HISTORY:
        yield from ((_TAGS, tag.name, line) for line in value.splitlines())
    elif code in tags.RANGE:
        yield _OWN, _STATISTICS, (code, value)
    elif code in _PORTABLE:
        if code != tags.XMP or page.offset != tiff.pages.first.offset:  # which may gain a record of history
            yield _OWN, f"the tag {tag.name}", digest(value)
    else:
        yield _TAGS, tag.name, digest(value)


def _layout(page: TiffPage) -> Iterator[tuple[str, Any]]:
    """How a page is stored, as far as that is promised to stay."""
    whole_bytes = page.bitspersample % 8 == 0 or page.bitspersample == 1
    if getattr(page.compression, "name", None) in LOSSLESS and whole_bytes:
        yield "the compression", int(page.compression) if page.compression != 32946 else 8  # both Deflate
    if page.is_tiled and page.tilelength % 16 == page.tilewidth % 16 == 0:
        yield "the tiles", page.tile
    if not has_palette(page):
        yield "the depth", page.bitspersample
    yield "which pages are overviews or masks", (page.shaped[2:4], int(page.subfiletype), page.is_subifd)
    x, y = (page.tags.valueof(code) for code in (_exif.X_RESOLUTION, _exif.Y_RESOLUTION))
    if all(isinstance(ratio, tuple) and len(ratio) == 2 and all(ratio) for ratio in (x, y)):
        yield "the pixel size", f"{x[0] / x[1]:.5g} {y[0] / y[1]:.5g} {int(page.resolutionunit)}"
