"""The names of the parts of a TIFF that a copy, or a file in another format, will not have."""

from collections.abc import Iterator

from tifffile import TiffFile, TiffPage

from .. import _exif
from . import tags

#: Tags that other formats take over, or that mean nothing there.
_PORTABLE = {
    *tags.TEXT,
    *tags.WINDOWS_TEXT,
    tags.COLOUR_MAP,
    tags.XMP,
    tags.ICC_PROFILE,
    tags.NODATA,
    _exif.ORIENTATION,
    *tags.RANGE,
    297,
}
_IMAGEJ = {50838, 50839}


def of_file(tiff: TiffFile) -> Iterator[str]:
    """What acquisition programs keep outside the tags, at fixed places in the file."""
    if tiff.is_micromanager:
        yield "Micro-Manager's summary, index map, display settings and comments"
    if tiff.is_scanimage and tiff.is_bigtiff:
        yield "ScanImage's header"


def of_page(page: TiffPage) -> Iterator[str]:
    for tag in page.tags:
        if tag.code in tags.UNCOPYABLE:
            yield tags.UNCOPYABLE[tag.code]
        elif tag.code not in tags.STORAGE and tags.is_pointer(tag):
            yield f"the tag {tag.name}"


def in_other_formats(page: TiffPage) -> Iterator[str]:
    named = _PORTABLE | tags.GEOREFERENCING | tags.STORAGE | _IMAGEJ
    if any(code in page.tags for code in tags.GEOREFERENCING):
        yield "georeferencing"
    if page.is_imagej or page.is_ome:
        yield f"{'OME' if page.is_ome else 'ImageJ'} calibration"
    if others := [tag.name for tag in page.tags if tag.code not in named and not tags.is_pointer(tag)]:
        yield f"the TIFF tags {' and '.join(dict.fromkeys(others))}"
