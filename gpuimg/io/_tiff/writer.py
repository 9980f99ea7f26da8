"""Writing a TIFF: as a copy of the file that the image came from, or afresh."""

import html
import itertools
import re
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from tifffile import (
    COMPRESSION,
    DATATYPE,
    EXTRASAMPLE,
    PHOTOMETRIC,
    PLANARCONFIG,
    TiffFile,
    TiffWriter,
)

from .._history import continued
from .._image import ImageFile
from .._pages import each_page, unravel
from .._values import unstretch
from . import cog, ome, tags
from .tags import Native, Page, Tag

#: Classic TIFF addresses 4 GiB. The margin is for tags, and for LZW, which can enlarge noisy data by half.
_BIGTIFF_ABOVE_BYTES = 2**31 + 2**29

_BUFFER_BYTES = 2**24  # of pixels waiting to be compressed; tifffile would hold 512 MB
_ANY_OFFSET = 16  # stands in until a directory is appended; tifffile ignores a tag that points at 0
_OME_TYPES = {"bool": "bit", "float32": "float", "float64": "double"}  # the integers have NumPy's names
_COLOUR_SAMPLES = {PHOTOMETRIC.RGB: 3, PHOTOMETRIC.SEPARATED: 4}


class _Block(NamedTuple):
    """What is written in one call: a directory, or a whole stack that shares its tags."""

    page: Page
    image: ImageFile
    number: int | None  # of the directory within the image; None for all


def write(stream: BinaryIO, image: ImageFile, name: str) -> None:
    native = image._native or Native([_new_page(image)])
    images = (image, *image.others)
    blocks = [block for part in images for block in _blocks(part, part._native or native)]
    blocks.sort(key=lambda block: block.page.position)
    if any(part._edited for part in images):
        blocks = _without_statistics(blocks)
    if image._history:
        blocks[0] = blocks[0]._replace(page=_with_history(blocks[0].page, image._history))
    large = sum(part.pixels.nbytes for part in images) > _BIGTIFF_ABOVE_BYTES
    # ImageJ reads no BigTIFF. It finds the pages of a large file behind the first directory instead.
    one_directory = large and _is_imagej_stack(native) and not native.bigtiff and _is_plain(image, native)
    native = replace(native, bigtiff=native.bigtiff or (large and not one_directory))

    if native.cloud_optimised:
        with tempfile.NamedTemporaryFile(prefix=".gpuimg-", dir=Path(stream.name).parent) as scratch:
            _write_blocks(scratch.file, blocks, native, name)
            scratch.seek(0)
            with TiffFile(scratch.file) as usual:
                _write_blocks(stream, blocks, native, name, outline_of=usual)
                cog.copy_tiles(usual, stream)
    else:
        _write_blocks(stream, blocks, native, name, truncate=one_directory)
    if any(block.page.directories for block in blocks):
        _append_directories(stream, [block.page for block in blocks])


def _write_blocks(
    stream: Any,
    blocks: list[_Block],
    native: Native,
    name: str,
    *,
    truncate: bool = False,
    outline_of: TiffFile | None = None,
) -> None:
    """Write the directories with their pixels, or as the outline of a cloud-optimised file without."""
    with TiffWriter(stream, bigtiff=native.bigtiff, byteorder=native.byteorder, ome=False) as writer:
        if outline_of:
            stream.write(cog.declaration([page.aspage() for page in outline_of.pages]))
        for block in blocks:
            page, image = block.page, block.image
            options = _options(page, image)
            extratags = [tag for tag in page.tags if tag[0] != tags.COLOUR_MAP or "colormap" not in options]
            if native.ome:
                extratags = [_restate_ome(tag, image.pixels.dtype, name) for tag in extratags]
            pointer = DATATYPE.LONG8 if native.bigtiff else DATATYPE.LONG
            extratags += [
                (tags.DIRECTORIES[code], pointer, 1, _ANY_OFFSET, True) for code in page.directories
            ]
            # A new stack records its axes. A copy has the description that it came with.
            described = image._native is None and image.stack_shape and not image.calibration
            axes = {"axes": image.axes + "YX" + "S" * (image._channels > 1)} if image.axes else {}
            shape, samples = _samples(block, options)
            writer.write(
                itertools.repeat(b"") if outline_of else samples,
                shape=shape,
                dtype=image.pixels.dtype,
                **options,
                extratags=extratags,
                truncate=truncate,
                software=False,
                metadata=axes if described else None,
                buffersize=_BUFFER_BYTES,
            )


def _blocks(image: ImageFile, native: Native) -> list[_Block]:
    first = native.pages[0]
    if len(native.pages) == 1 or (_is_imagej_stack(native) and not image.others):
        # ImageJ expects the pixels of all pages in one run, with no directories between them.
        once = [(*tag[:4], tag[0] != tags.COLOUR_MAP) for tag in first.tags]
        return [_Block(replace(first, tags=once), image, None)]
    return [_Block(page, image, number) for number, page in enumerate(native.pages)]


def _with_history(page: Page, line: str) -> Page:
    earlier = b"".join(tag[3] for tag in page.tags if tag[0] == tags.HISTORY).rstrip(b"\0").decode("latin-1")
    record = (tags.HISTORY, DATATYPE.ASCII, 0, continued(earlier, line).encode("latin-1"), True)
    return replace(page, tags=[*(tag for tag in page.tags if tag[0] != tags.HISTORY), record])


def _without_statistics(blocks: list[_Block]) -> list[_Block]:
    def restated(block: _Block) -> _Block:
        kept = tags.without_statistics(block.page.tags)
        return block if kept == block.page.tags else block._replace(page=replace(block.page, tags=kept))

    return list(map(restated, blocks))


def _samples(block: _Block, options: dict[str, Any]) -> tuple[tuple[int, ...], Iterator[np.ndarray]]:
    """The stored shape of a block, and its samples as tifffile takes them: by directory, or by tile."""
    image, volumetric = block.image, bool(options.get("volumetric"))
    outer = image.stack_shape[: len(image.stack_shape) - volumetric]
    planar = options["planarconfig"] == PLANARCONFIG.SEPARATE
    plane, channels = (
        (*image.stack_shape[len(outer) :], *image.size),
        [image._channels][: image._channels > 1],
    )
    shape = (*channels, *plane) if planar else (*plane, *channels)

    def stored(pixels: np.ndarray) -> np.ndarray:
        pixels = unstretch(pixels, image.max_level) if image.max_level and image._native else pixels
        return np.ascontiguousarray(np.moveaxis(pixels, -1, 0) if planar else pixels).reshape(shape)

    def tiles(pixels: np.ndarray) -> Iterator[np.ndarray]:
        tile = (1, *options["tile"])[-len(plane) :]
        for samples in pixels if planar else [pixels]:
            for corner in itertools.product(*map(range, [0] * len(plane), plane, tile)):
                yield samples[tuple(slice(start, start + n) for start, n in zip(corner, tile, strict=True))]

    def directories() -> Iterator[np.ndarray]:
        if block.number is None:
            yield from each_page(image.pixels, outer)
        else:
            yield image.pixels[unravel(block.number, outer)]

    split = tiles if "tile" in options else lambda pixels: [pixels]
    pieces = (piece for pixels in directories() for piece in split(stored(pixels)))
    return (*outer, *shape) if block.number is None else shape, pieces


def _is_imagej_stack(native: Native) -> bool:
    return (
        native.imagej
        and not native.ome
        and not (native.scattered and any(page.tags for page in native.pages[1:2]))
    )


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
    if image.calibration:
        extratags = [tag for tag in extratags if tag[0] != tags.DESCRIPTION]
        extratags.append(
            ("ImageDescription", DATATYPE.ASCII, 0, ome.describe(image, image.calibration), True)
        )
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
