"""Cloud-optimised GeoTIFF: every directory first, then the tiles from the smallest overview up.

tifffile puts each directory before its own tiles. So the file is written in the usual way to a scratch
file, and again with empty tiles, and the tiles are then copied to where they belong.
"""

import itertools
import math
import os
import struct
from collections.abc import Sequence
from typing import BinaryIO

from tifffile import TiffFile, TiffPage

#: GDAL looks for this behind the header, and only then calls the layout "COG".
_PROMISES = (
    "LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    "BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)
_INTERLEAVED = "MASK_INTERLEAVED_WITH_IMAGERY=YES\n"
_MOST_PAGES = 64  # an image and its mask, each halved 31 times


def is_cloud_optimised(tiff: TiffFile) -> bool:
    if len(tiff.pages) > _MOST_PAGES:
        return False
    pages = [page.aspage() for page in tiff.pages]
    if not all(page.is_tiled and not page.subifds and page.imagedepth == 1 for page in pages):
        return False
    if not all(page.is_reduced or page.is_mask for page in pages[1:]) or pages[0].is_reduced:
        return False
    if (tiff.gdal_structural_metadata or {}).get("LAYOUT") == "IFDS_BEFORE_DATA":
        return True
    data = [offset for page in pages for offset in page.dataoffsets if offset]
    return len(pages) > 1 and max(page.offset for page in pages) < min(data, default=0)


def declaration(pages: Sequence[TiffPage]) -> bytes:
    text = _PROMISES + _INTERLEAVED * all(len(level) == 2 and _same_tiling(level) for level in _levels(pages))
    return f"GDAL_STRUCTURAL_METADATA_SIZE={len(text):06} bytes\n{text}".encode()


def copy_tiles(source: TiffFile, stream: BinaryIO) -> None:
    """Append the tiles of `source` to a file that has the same directories with empty tiles."""
    pages = [page.aspage() for page in source.pages]
    places: dict[int, list[int]] = {page.offset: [] for page in pages}
    stream.seek(0, os.SEEK_END)
    for level in _levels(pages):
        runs = [[(page, tile) for tile in range(len(page.dataoffsets))] for page in level]
        for page, tile in itertools.chain(*(zip(*runs, strict=True) if _same_tiling(level) else runs)):
            source.filehandle.seek(page.dataoffsets[tile])
            data = source.filehandle.read(page.databytecounts[tile])
            stream.write(struct.pack("<I", len(data)))
            places[page.offset].append(stream.tell())
            stream.write(data + data[-4:])
    stream.seek(0)
    with TiffFile(stream) as written:
        for page, copy in zip(pages, [copy.aspage() for copy in written.pages], strict=True):
            copy.tags["TileOffsets"].overwrite(places[page.offset], erase=False)
            copy.tags["TileByteCounts"].overwrite(page.databytecounts, erase=False)


def _levels(pages: Sequence[TiffPage]) -> list[list[TiffPage]]:
    """Each image with its mask, smallest first."""

    def size(page: TiffPage) -> int:
        return math.prod(page.shaped[2:4])

    return [list(level) for _, level in itertools.groupby(sorted(pages, key=size), size)]


def _same_tiling(level: Sequence[TiffPage]) -> bool:
    return len({(page.tile, len(page.dataoffsets)) for page in level}) == 1
