"""Writing a TIFF: as a copy of the file that the image came from, or afresh."""

import html
import re
import warnings
from typing import Any, BinaryIO

import numpy as np
from tifffile import COMPRESSION, DATATYPE, EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG, TiffFile, TiffWriter

from .._image import ImageFile, unstretch
from . import tags
from .tags import Native, Page, Tag

#: Classic TIFF addresses 4 GiB. The margin is for tags, and for LZW, which can enlarge noisy data by half.
_BIGTIFF_ABOVE_BYTES = 2**31 + 2**29

_ANY_OFFSET = 16  # stands in until a directory is appended; tifffile ignores a tag that points at 0
_OME_TYPES = {"bool": "bit", "float32": "float", "float64": "double"}  # the integers have NumPy's names
_COLOUR_SAMPLES = {PHOTOMETRIC.RGB: 3, PHOTOMETRIC.SEPARATED: 4}


def write(stream: BinaryIO, image: ImageFile, name: str) -> None:
    native = image._native or Native([_new_page(image)])
    images = (image, *image.others)
    blocks = sorted(
        ((page, pixels, part) for part in images for page, pixels in _blocks(part, part._native or native)),
        key=lambda block: block[0].position,
    )
    if lost := sorted({name for page, _, _ in blocks for name in page.lost}):
        warnings.warn(f"not kept in this TIFF file: {', '.join(lost)}", stacklevel=3)
    large = sum(part.pixels.nbytes for part in images) > _BIGTIFF_ABOVE_BYTES
    # ImageJ reads no BigTIFF. It finds the pages of a large file behind the first directory instead.
    one_directory = large and _is_imagej_stack(native) and not native.bigtiff and _is_plain(image, native)
    bigtiff = native.bigtiff or (large and not one_directory)

    with TiffWriter(stream, bigtiff=bigtiff, byteorder=native.byteorder, ome=False) as writer:
        for page, pixels, part in blocks:
            options = _options(page, part)
            extratags = [tag for tag in page.tags if tag[0] != tags.COLOUR_MAP or "colormap" not in options]
            if native.ome:
                extratags = [_restate_ome(tag, pixels.dtype, name) for tag in extratags]
            pointer = DATATYPE.LONG8 if bigtiff else DATATYPE.LONG
            placeholders = [
                (tags.DIRECTORIES[code], pointer, 1, _ANY_OFFSET, True) for code in page.directories
            ]
            if options["planarconfig"] == PLANARCONFIG.SEPARATE:
                pixels = np.moveaxis(pixels, -1, -4 if options.get("volumetric") else -3)
            writer.write(
                pixels,
                **options,
                extratags=[*extratags, *placeholders],
                truncate=one_directory,
                software=False,
                # A new stack records its axes. A copy has the description that it came with.
                metadata={} if image._native is None and image.stack_shape else None,
            )
    if any(page.directories for page, _, _ in blocks):
        _append_directories(stream, [page for page, _, _ in blocks])


def _blocks(image: ImageFile, native: Native) -> list[tuple[Page, np.ndarray]]:
    """The stored samples, in the pieces that are written in one call each."""
    pixels = unstretch(image.pixels, image.max_level) if image.max_level and image._native else image.pixels
    if image._channels == 1 and image.channel_axis is not None:
        pixels = pixels[..., 0]
    first = native.pages[0]
    if len(native.pages) == 1 or (_is_imagej_stack(native) and not image.others):
        # ImageJ expects the pixels of all pages in one run, with no directories between them.
        once = [(*tag[:4], tag[0] != tags.COLOUR_MAP) for tag in first.tags]
        return [(Page(first.position, first.options, once, first.directories, first.lost), pixels)]
    page_axes = len(image.stack_shape) - first.options["volumetric"]
    return list(zip(native.pages, pixels.reshape(-1, *pixels.shape[page_axes:]), strict=True))


def _is_imagej_stack(native: Native) -> bool:
    return native.imagej and not native.ome


def _is_plain(image: ImageFile, native: Native) -> bool:
    options = native.pages[0].options
    return options["compression"] == COMPRESSION.NONE and "tile" not in options and not image.others


def _options(page: Page, image: ImageFile) -> dict[str, Any]:
    """The page's storage options, adjusted to what tifffile can write for these samples."""
    options, dtype = dict(page.options), image.pixels.dtype
    if image._channels == 1:
        options["planarconfig"] = None
    elif image.alpha and not options["extrasamples"]:  # an expanded palette
        options["extrasamples"] = [EXTRASAMPLE.UNASSALPHA]
    if options["photometric"] == PHOTOMETRIC.PALETTE:
        table = next(tag[3] for tag in page.tags if tag[0] == tags.COLOUR_MAP)
        options["colormap"] = np.frombuffer(table, f"{image._native.byteorder}u2").reshape(3, -1)
    if image.max_level and image._native:
        options |= {"bitspersample": image.max_level.bit_length(), "compression": COMPRESSION.NONE}
    predictable = dtype.kind == "f" or (dtype.kind in "iu" and dtype.itemsize <= 4)
    if options["compression"] in (COMPRESSION.NONE, COMPRESSION.PACKBITS) or not predictable:
        options["predictor"] = False
    return options


def _new_page(image: ImageFile) -> Page:
    """A page that states what an image from elsewhere knows about itself."""
    photometric = PHOTOMETRIC.RGB if image._colour_channels == [0, 1, 2] else PHOTOMETRIC.MINISBLACK
    photometric = PHOTOMETRIC.SEPARATED if image.cmyk else photometric
    options = {
        "photometric": photometric,
        "planarconfig": PLANARCONFIG.CONTIG,
        "extrasamples": [
            EXTRASAMPLE.UNASSALPHA if channel in image.alpha else EXTRASAMPLE.UNSPECIFIED
            for channel in range(_COLOUR_SAMPLES.get(photometric, 1), image._channels)
        ],
        "compression": COMPRESSION.ADOBE_DEFLATE,
        "compressionargs": {"level": 1},
        "predictor": image.pixels.dtype.kind != "f",  # many readers lack the predictor for floats
        "iccprofile": image.icc_profile,
        "resolution": image.dpi,
    }
    extratags, directories = tags.from_exif(image.exif) if image.exif else ([], {})
    if image.xmp:
        extratags.append((tags.XMP, DATATYPE.BYTE, len(image.xmp), image.xmp, True))
    if image.nodata is not None:
        extratags.append((tags.NODATA, DATATYPE.ASCII, 0, str(image.nodata), True))
    return Page(0, options, extratags, directories)


def _restate_ome(tag: Tag, dtype: np.dtype, name: str) -> Tag:
    """Bring OME-XML up to date. Under its old name, Bio-Formats would read the pixels of the old file."""
    code, datatype, count, xml, once = tag
    if code != "ImageDescription":
        return tag
    if own := re.search(rb'<(?:\w+:)?OME\s[^>]*?\bUUID="([^"]+)"', xml):
        renamed = b'FileName="%s"' % html.escape(name).encode("ascii", "xmlcharrefreplace")
        xml = re.sub(rb'FileName="[^"]*"(?=\s*>\s*%s)' % re.escape(own[1]), lambda _: renamed, xml)
    if len(set(types := re.findall(rb'<(?:\w+:)?Pixels\s[^>]*?\b(Type="\w+")', xml))) == 1:
        xml = xml.replace(types[0], b'Type="%s"' % _OME_TYPES.get(dtype.name, dtype.name).encode())
    return code, datatype, count, xml, once


def _append_directories(stream: BinaryIO, pages: list[Page]) -> None:
    stream.seek(0)
    with TiffFile(stream) as tiff:
        written = [page.aspage() for page in tiff.pages]
        written = [page for parent in written for page in (parent, *(parent.pages or ()))]
        for page, directory in zip(pages, written, strict=False):  # a stack may have been one call
            for code, entries in page.directories.items():
                tags.append_directory(directory.tags[code], entries, stream)
