"""Reading a TIFF: pages of one size and type become one `ImageFile`."""

import itertools
import math
import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffFile, TiffPage

from .. import _exif
from .._errors import Refusal, check_size
from .._image import ImageFile
from .._values import stretch
from . import cog, ome, tags
from .samples import expand_palette, stored_samples

_COLOUR_SPACES = {"MINISWHITE", "MINISBLACK", "RGB", "PALETTE", "MASK", "SEPARATED"}
_DECODED_TO_RGB = {COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.APERIO_JP2000_YCBC}
_COREL_ALPHA = 999  # Corel Draw's code for unassociated alpha, as libtiff also reads it

#: Signs of camera raw: the tags for the colour filter's pattern, and Sony's, Nikon's and Pentax's coding.
_RAW_TAGS, _RAW_COMPRESSIONS = (33421, 33422), (32767, 34713, 65535)

#: Kept as they are. Any other scheme becomes Deflate, so that nothing is lost a second time.
LOSSLESS = {"NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "ZSTD", "LZMA"}

#: An ImageJ colour table whose neighbouring entries differ by less than this is a ramp for display.
_RAMP_STEP = 2**16 // 8


@dataclass
class _Group:
    """Pages of one kind. Little is kept of each, since there may be very many."""

    first: TiffPage
    offsets: list[int] = field(default_factory=list)
    records: list[tags.Page] = field(default_factory=list)
    colormaps: list[np.ndarray] = field(default_factory=list)
    scattered: bool = False

    def add(self, position: int, page: TiffPage, stream: BinaryIO) -> None:
        record = _record(position, page, stream)
        last = self.records[-1] if self.records else None
        if last and replace(last, position=position) == record:
            record = replace(last, position=position)
        if has_palette(page):
            table = np.asarray(page.colormap)
            same = self.colormaps and np.array_equal(self.colormaps[-1], table)
            self.colormaps.append(self.colormaps[-1] if same else table)
        self.scattered |= page.dataoffsets[0] != self.first.dataoffsets[0] + len(self.offsets) * page.nbytes
        self.offsets.append(page.offset)
        self.records.append(record)


def read(stream: BinaryIO, max_bytes: float) -> ImageFile:
    # An OME series may go on in other files, each of which is an input of its own.
    tiff = TiffFile(stream, _multifile=False)
    _check_not_raw(tiff)
    groups: dict[tuple[Any, ...], _Group] = {}
    for position, page in enumerate(all_pages(tiff)):
        _check_supported(page)
        _check_complete(page)
        samples = (page.shaped, page.dtype, page.bitspersample, page.photometric, page.extrasamples)
        kind = (samples, page.is_reduced, page.is_subifd, page.is_mask)
        groups.setdefault(kind, _Group(page)).add(position, page, stream)
    images = [_image(group, max_bytes) for group in groups.values()]
    images = [_under_its_mask(image, images) for image in images]
    images.sort(key=lambda image: (image.reduced, image.auxiliary))  # a thumbnail may come first
    return replace(images[0], others=tuple(images[1:]))


def all_pages(tiff: TiffFile) -> Iterator[TiffPage]:
    # tifffile only logs a broken chain of pages, and carries on with those that it reached.
    if len(tiff.pages) == 0:
        raise EOFError("it has no readable page")
    if _number_at(tiff, tiff.pages.next_page_offset, tiff.tiff.offsetformat) != 0:
        raise EOFError(f"the pages after page {len(tiff.pages)} are missing")
    for page in tiff.pages:
        yield page.aspage()
        yield from (child.aspage() for child in page.aspage().pages or ())


def _check_not_raw(tiff: TiffFile) -> None:
    """The sensor's data usually hide behind previews, which are odd in ways of their own."""
    for page in itertools.islice(all_pages(tiff), 8):
        mosaic = page.photometric in (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
        tagged = any(code in page.tags for code in _RAW_TAGS)
        if page.is_dng or mosaic or tagged or page.compression in _RAW_COMPRESSIONS:
            raise Refusal("camera raw files are not supported; develop them to a 16-bit TIFF first")


def _check_supported(page: TiffPage) -> None:
    space = getattr(page.photometric, "name", page.photometric)
    if "PhotometricInterpretation" not in page.tags:
        raise Refusal(
            "a page does not state its colour space; if this is camera raw, develop it to a TIFF first"
        )
    if space not in _COLOUR_SPACES and not (space == "YCBCR" and page.compression in _DECODED_TO_RGB):
        raise Refusal(f"the TIFF colour space {space} is not supported; convert it to RGB")
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(page.compression, "name", page.compression)
        raise Refusal(f"the TIFF compression {name} is not supported; save it with Deflate or LZW")
    if page.dtype is None or isinstance(page.bitspersample, tuple):
        raise Refusal(f"TIFF samples of {page.bitspersample} bits in this format are not supported")
    if not page.size or not page.dataoffsets:
        raise ValueError("a page has no pixels")


def _check_complete(page: TiffPage) -> None:
    handle, layout = page.parent.filehandle, page.parent.tiff
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
    if max(ends) > handle.size or len(page.dataoffsets) < math.prod(page.chunked):
        raise EOFError("pixel data lie beyond the end of the file")
    # tifffile drops a tag whose value was cut off, and that may be the whole calibration.
    count = _number_at(page.parent, page.offset, layout.tagnoformat)
    for index in range(count if count > len(page.tags) else 0):
        offset = page.offset + layout.tagnosize + index * layout.tagsize
        tag = tifffile.TiffTag.fromfile(page.parent, offset=offset, validate=False)
        if tag.valueoffset and tag.valueoffset + tag.valuebytecount > handle.size:
            raise EOFError(f"the tag {tag.name} lies beyond the end of the file")


def _number_at(tiff: TiffFile, offset: Any, format: str) -> int:
    tiff.filehandle.seek(offset)
    return struct.unpack(format, tiff.filehandle.read(struct.calcsize(format)))[0]


def _leading_axes(first: TiffPage, count: int) -> tuple[tuple[int, ...], str]:
    """The lengths and letters of the axes in front of each page."""
    tiff = first.parent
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
            if math.prod(shape) == count or (count == 1 and series.is_truncated):
                if first.dataoffsets[0] + (math.prod(shape) > count) * series.nbytes > tiff.filehandle.size:
                    raise EOFError("pixel data lie beyond the end of the file")
                return shape, re.sub("[^TZC]", "Q", series.axes[: len(shape)].replace("S", "C"))
    return ((count,), "Q") if count > 1 else ((), "")


def _image(group: _Group, max_bytes: float) -> ImageFile:
    first, records = group.first, group.records
    tiff = first.parent
    check_size(first.nbytes, max_bytes)
    leading_shape, axes = _leading_axes(first, len(records))
    pixels: Any = stored_samples(first, group.offsets, leading_shape)
    kinds = _extra_samples(first)
    extras = dict(enumerate(kinds, first.samplesperpixel - len(kinds)))
    packed = first.bitspersample not in (1, 8 * pixels.dtype.itemsize) and pixels.dtype.kind == "u"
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
        auxiliary=first.is_mask,
        axes=axes + "Z" * (first.imagedepth > 1),
        calibration=ome.calibration_in(first.description) if first.is_ome else None,
        _native=tags.Native(
            records,
            tiff.byteorder,
            tiff.is_bigtiff,
            tiff.is_imagej,
            tiff.is_ome,
            cog.is_cloud_optimised(tiff),
            group.scattered,
        ),
    )
    if group.colormaps:
        if image.channel_axis is not None:
            raise Refusal("a TIFF palette with extra channels is not supported; convert it to RGB")
        pixels = expand_palette(pixels, group.colormaps, image.nodata)
        channels = pixels.page_shape[2:]
        alpha = () if image.nodata is None else (channels[0] - 1,)
        photometric = PHOTOMETRIC.RGB if channels > (2,) else PHOTOMETRIC.MINISBLACK
        for record in records:
            record.options["photometric"] = photometric
        axis = -1 if channels else None
        return replace(image, pixels=pixels, channel_axis=axis, alpha=alpha, max_level=None, nodata=None)
    if (colour := _nodata_colour(first)) is not None:
        image = replace(image, _hidden=pixels.map(lambda page: (page == colour).all(axis=-1, keepdims=True)))
    if max_level := image.max_level:
        return replace(image, pixels=pixels.map(lambda page: stretch(page, max_level)))
    return image


def _under_its_mask(image: ImageFile, images: list[ImageFile]) -> ImageFile:
    """The image, hidden where the file's transparency mask of the same size is zero."""
    shape = (*image.stack_shape, *image.size)
    mask: Any = next((mask.pixels for mask in images if mask.auxiliary and mask.pixels.shape == shape), None)
    if mask is None or image.auxiliary:
        return image
    return replace(
        image, _hidden=mask.map(lambda page: (page[..., None] if image.channel_axis else page) == 0)
    )


def _extra_samples(page: TiffPage) -> tuple[EXTRASAMPLE, ...]:
    """What each sample beyond the colours is, in the codes of the standard."""
    known = {kind.value: kind for kind in EXTRASAMPLE} | {_COREL_ALPHA: EXTRASAMPLE.UNASSALPHA}
    return tuple(known.get(code, EXTRASAMPLE.UNSPECIFIED) for code in page.extrasamples)


def _record(position: int, page: TiffPage, stream: BinaryIO) -> tags.Page:
    lossless = getattr(page.compression, "name", None) in LOSSLESS
    rgb = page.photometric == PHOTOMETRIC.YCBCR or has_palette(page)
    resolution = [page.tags.valueof(code) for code in (_exif.X_RESOLUTION, _exif.Y_RESOLUTION)]
    options = {
        "photometric": PHOTOMETRIC.RGB if rgb else page.photometric,
        "planarconfig": page.planarconfig,
        "extrasamples": _extra_samples(page),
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
    stale = (tags.COLOUR_MAP, tags.NODATA) if has_palette(page) else ()
    kept = [tag for tag in tags.copyable(page) if tag[0] not in stale]
    kept = kept if lossless else tags.without_coding_notes(kept)
    return tags.Page(position, options, kept, tags.read_directories(page, stream))


def has_palette(page: TiffPage) -> bool:
    """Whether the samples are indices. In microscopy they are intensities, with a table for display."""
    if page.photometric != PHOTOMETRIC.PALETTE or page.parent.is_ome:
        return False
    return not (page.parent.is_imagej and np.abs(np.diff(np.asarray(page.colormap, int))).max() < _RAMP_STEP)


def _nodata(page: TiffPage) -> float | None:
    text = page.tags.valueof(tags.NODATA, "")
    for number in (int, float):  # a 64-bit integer would not survive as a float
        with suppress(ValueError, TypeError):
            return number(text)
    return None


def _nodata_colour(page: TiffPage) -> np.ndarray | None:
    """GDAL's other kind of no-data: a value for each band, which must all match."""
    item = re.search(r'name="NODATA_VALUES"[^>]*>([^<]+)', str(page.tags.valueof(tags.GDAL_METADATA, "")))
    with suppress(ValueError):
        if item and len(item[1].split()) == page.samplesperpixel > 1:
            return np.array(item[1].split(), float)
    return None


def _bytes_of(page: TiffPage, code: int) -> bytes | None:
    tag = page.tags.get(code)
    return tags.raw_value(page, tag) if tag else None
