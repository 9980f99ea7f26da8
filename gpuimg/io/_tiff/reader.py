"""Reading a TIFF: pages of one size and type become one `ImageFile`."""

import math
import struct
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffFile, TiffPage

from .. import _exif
from .._errors import Refusal, check_size
from .._image import ImageFile, stretch
from . import tags

_COLOUR_SPACES = {"MINISWHITE", "MINISBLACK", "RGB", "PALETTE", "MASK", "SEPARATED"}
_DECODED_TO_RGB = {COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.APERIO_JP2000_YCBC}

#: Kept as they are. Any other scheme becomes Deflate, so that nothing is lost a second time.
_LOSSLESS = {"NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "ZSTD", "LZMA"}

#: An ImageJ colour table whose neighbouring entries differ by less than this is a ramp for display.
_RAMP_STEP = 2**16 // 8


def read(stream: BinaryIO, max_bytes: float) -> ImageFile:
    # An OME series may go on in other files, each of which is an input of its own.
    with TiffFile(stream, _multifile=False) as tiff:
        groups: dict[tuple[Any, ...], dict[int, TiffPage]] = {}
        for position, page in enumerate(_all_pages(tiff)):
            _check_supported(page)
            _check_tags_complete(page)
            samples = (page.shaped, page.dtype, page.bitspersample, page.photometric, page.extrasamples)
            groups.setdefault((samples, page.is_reduced, page.is_subifd), {})[position] = page
        shapes = [_leading_shape(tiff, list(pages.values())) for pages in groups.values()]
        first_pages = [next(iter(pages.values())) for pages in groups.values()]
        check_size(sum(map(_decoded_bytes, first_pages, shapes)), max_bytes)
        images = [
            _read_image(pages, shape, stream) for pages, shape in zip(groups.values(), shapes, strict=True)
        ]
    images.sort(key=lambda image: image.reduced)  # a thumbnail may come first
    return replace(images[0], others=tuple(images[1:]))


def _all_pages(tiff: TiffFile) -> Iterator[TiffPage]:
    # tifffile only logs a broken chain of pages, and carries on with those that it reached.
    if len(tiff.pages) == 0:
        raise EOFError("it has no readable page")
    if _number_at(tiff, tiff.pages.next_page_offset, tiff.tiff.offsetformat) != 0:
        raise EOFError(f"the pages after page {len(tiff.pages)} are missing")
    for page in tiff.pages:
        yield page.aspage()
        yield from (child.aspage() for child in page.aspage().pages or ())


def _check_supported(page: TiffPage) -> None:
    space = getattr(page.photometric, "name", page.photometric)
    if page.is_dng or space in ("CFA", "LINEAR_RAW"):
        raise Refusal("camera raw files are not supported; develop them to a 16-bit TIFF first")
    if space not in _COLOUR_SPACES and not (space == "YCBCR" and page.compression in _DECODED_TO_RGB):
        raise Refusal(f"the TIFF colour space {space} is not supported; convert it to RGB")
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(page.compression, "name", page.compression)
        raise Refusal(f"the TIFF compression {name} is not supported; save it with Deflate or LZW")
    if page.dtype is None or isinstance(page.bitspersample, tuple):
        raise Refusal(f"TIFF samples of {page.bitspersample} bits in this format are not supported")
    if not page.size or not page.dataoffsets:
        raise ValueError("a page has no pixels")


def _check_tags_complete(page: TiffPage) -> None:
    """tifffile drops a tag whose value was cut off, and that may be the whole calibration."""
    handle, layout = page.parent.filehandle, page.parent.tiff
    count = _number_at(page.parent, page.offset, layout.tagnoformat)
    for index in range(count if count > len(page.tags) else 0):
        offset = page.offset + layout.tagnosize + index * layout.tagsize
        tag = tifffile.TiffTag.fromfile(page.parent, offset=offset, validate=False)
        if tag.valueoffset and tag.valueoffset + tag.valuebytecount > handle.size:
            raise EOFError(f"the tag {tag.name} lies beyond the end of the file")


def _number_at(tiff: TiffFile, offset: Any, format: str) -> int:
    tiff.filehandle.seek(offset)
    return struct.unpack(format, tiff.filehandle.read(struct.calcsize(format)))[0]


def _leading_shape(tiff: TiffFile, pages: list[TiffPage]) -> tuple[int, ...]:
    """The axes in front of each page: time, depth and channel where the file names them."""
    first = pages[0]
    named_axes = tiff.is_imagej or tiff.is_ome or tiff.is_shaped or tiff.is_stk
    if named_axes and first.offset == tiff.pages.first.offset:
        series = tiff.series[0]
        if tiff.is_imagej and series.kind != "imagej" and len(tiff.pages) == 1 and not tiff.is_ome:
            message = "it holds fewer images than its ImageJ description declares"
            if first.dataoffsets[0] + 2 * first.nbytes <= tiff.filehandle.size:
                raise EOFError(message)
            warnings.warn(message, stacklevel=2)  # usually one page that a tool split from a stack
        if series.keyframe.shape == first.shape and series.shape[-first.ndim :] == first.shape:
            shape = series.shape[: -first.ndim]
            # These formats may store a whole stack behind a single directory.
            if math.prod(shape) == len(pages) or (len(pages) == 1 and series.is_truncated):
                return shape
    return (len(pages),) if len(pages) > 1 else ()


def _decoded_bytes(page: TiffPage, leading_shape: tuple[int, ...]) -> int:
    return math.prod(leading_shape) * page.nbytes * (3 if page.photometric == PHOTOMETRIC.PALETTE else 1)


def _read_image(pages: dict[int, TiffPage], leading_shape: tuple[int, ...], stream: BinaryIO) -> ImageFile:
    first = next(iter(pages.values()))
    tiff = first.parent
    pixels = _read_samples(list(pages.values()), leading_shape)
    extras = dict(enumerate(first.extrasamples, first.samplesperpixel - len(first.extrasamples)))
    records = [_record(position, page, stream) for position, page in pages.items()]
    packed = first.bitspersample not in (1, 8 * pixels.itemsize) and pixels.dtype.kind == "u"
    image = ImageFile(
        pixels,
        "TIFF",
        channel_axis=-1 if first.samplesperpixel > 1 else None,
        alpha=tuple(index for index, kind in extras.items() if kind != EXTRASAMPLE.UNSPECIFIED and index > 0),
        premultiplied=EXTRASAMPLE.ASSOCALPHA in extras.values() and first.samplesperpixel > 1,
        cmyk=first.photometric == PHOTOMETRIC.SEPARATED and first.samplesperpixel - len(extras) == 4,
        min_is_white=first.photometric == PHOTOMETRIC.MINISWHITE,
        max_level=2**first.bitspersample - 1 if packed else None,
        orientation=int(value) if (value := first.tags.valueof(_exif.ORIENTATION)) in range(1, 9) else 1,
        nodata=_nodata(first),
        icc_profile=_bytes_of(first, tags.ICC_PROFILE),
        exif=tags.to_exif(first, records[0].directories),
        xmp=_bytes_of(first, tags.XMP),
        dpi=_exif.dpi(first.resolution, first.resolutionunit) if _exif.X_RESOLUTION in first.tags else None,
        reduced=first.is_reduced or first.is_subifd,
        _native=tags.Native(records, tiff.byteorder, tiff.is_bigtiff, tiff.is_imagej, tiff.is_ome),
        _native_names=tuple(_tiff_only(first)),
    )
    if _has_palette(first):
        return _expand_palette(image, list(pages.values()))
    return replace(image, pixels=stretch(pixels, image.max_level)) if image.max_level else image


def _read_samples(pages: list[TiffPage], leading_shape: tuple[int, ...]) -> np.ndarray:
    first = pages[0]
    tiff = first.parent
    if math.prod(leading_shape) > len(pages):
        samples = tiff.series[0].asarray().reshape(-1, *first.shaped)
    else:
        samples = np.empty((len(pages), *first.shaped), first.dtype)
        for page, out in zip(pages, samples, strict=True):
            ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
            if max(ends) > tiff.filehandle.size or len(page.dataoffsets) < math.prod(page.chunked):
                raise EOFError("pixel data lie beyond the end of the file")
            page.asarray(out=out, squeeze=False)
    # The axes are (page, planar sample, depth, row, column, interleaved sample); one sample axis is 1.
    _, depth, height, width, _ = first.shaped
    shape = (*leading_shape, *[depth][: depth > 1], height, width)
    channels = first.samplesperpixel
    return np.moveaxis(samples, 1, -1).reshape((*shape, channels) if channels > 1 else shape)


def _record(position: int, page: TiffPage, stream: BinaryIO) -> tags.Page:
    lossless = getattr(page.compression, "name", None) in _LOSSLESS
    rgb = page.photometric == PHOTOMETRIC.YCBCR or _has_palette(page)
    resolution = [page.tags.valueof(code) for code in (_exif.X_RESOLUTION, _exif.Y_RESOLUTION)]
    options = {
        "photometric": PHOTOMETRIC.RGB if rgb else page.photometric,
        "planarconfig": page.planarconfig,
        "extrasamples": page.extrasamples,
        "volumetric": page.imagedepth > 1,
        "compression": page.compression if lossless else COMPRESSION.ADOBE_DEFLATE,
        "predictor": page.predictor != tifffile.PREDICTOR.NONE,
        "subfiletype": page.subfiletype,
        "subifds": len(page.subifds or ()) if not page.is_subifd else 0,
    }
    if page.is_tiled and page.tilelength % 16 == page.tilewidth % 16 == 0:
        options["tile"] = page.tile
    if all(isinstance(ratio, tuple) and len(ratio) == 2 and ratio[1] for ratio in resolution):
        options |= {"resolution": resolution, "resolutionunit": page.resolutionunit}
    stale = (tags.COLOUR_MAP, tags.NODATA) if _has_palette(page) else ()
    kept = [tag for tag in tags.copyable(page) if tag[0] not in stale]
    lost = [name for code, name in tags.UNCOPYABLE.items() if code in page.tags]
    return tags.Page(position, options, kept, tags.read_directories(page, stream), lost)


def _has_palette(page: TiffPage) -> bool:
    """Whether the samples are indices. In microscopy they are intensities, with a table for display."""
    if page.photometric != PHOTOMETRIC.PALETTE or page.parent.is_ome:
        return False
    return not (page.parent.is_imagej and np.abs(np.diff(np.asarray(page.colormap, int))).max() < _RAMP_STEP)


def _expand_palette(image: ImageFile, pages: list[TiffPage]) -> ImageFile:
    if image.channel_axis is not None:
        raise Refusal("a TIFF palette with extra channels is not supported; convert it to RGB")
    tables = np.array([page.colormap for page in pages]).swapaxes(1, 2)
    # The table is 16-bit by the standard, but nearly always holds 8-bit colours in one of three ways.
    if tables.max() < 256:
        tables = tables.astype(np.uint8)
    elif not (tables % 257).any() or not (tables % 256).any():
        tables = (tables >> 8).astype(np.uint8)
    if image.nodata is not None:  # an index has no meaning among colours, so it becomes transparency
        opaque = np.arange(tables.shape[1]) != image.nodata
        tables = np.insert(tables, 3, opaque * np.iinfo(tables.dtype).max, axis=2)
    indices = image.pixels.reshape(len(pages), -1)
    colours = np.stack([table.take(page, axis=0) for table, page in zip(tables, indices, strict=True)])
    return replace(
        image,
        pixels=colours.reshape(*image.pixels.shape, -1),
        channel_axis=-1,
        alpha=(3,) if image.nodata is not None else (),
        max_level=None,
        nodata=None,
    )


def _nodata(page: TiffPage) -> float | None:
    text = page.tags.valueof(tags.NODATA, "")
    for number in (int, float):  # a 64-bit integer would not survive as a float
        with suppress(ValueError, TypeError):
            return number(text)
    return None


def _bytes_of(page: TiffPage, code: int) -> bytes | None:
    tag = page.tags.get(code)
    return tags.raw_value(page, tag) if tag else None


def _tiff_only(page: TiffPage) -> Iterator[str]:
    if any(code in page.tags for code in tags.GEOREFERENCING):
        yield "georeferencing"
    if page.is_imagej or page.is_ome:
        yield f"{'OME' if page.is_ome else 'ImageJ'} calibration"
