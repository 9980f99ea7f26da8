"""What the formats that Pillow codes have in common.

Their plug-in classes are used directly, because `Image.open` refuses a 200-megapixel photograph unless a
process-wide limit is lifted.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from PIL import Image

from . import _exif
from ._errors import check_size
from ._image import ImageFile
from ._values import is_grey

if TYPE_CHECKING:
    from PIL.ImageFile import ImageFile as PillowFile

_STRIP_PIXELS = 2**22


def decode(opened: PillowFile, format: str, max_bytes: float, *, outline: bool = False) -> ImageFile:
    """The metadata of a file that Pillow has opened, and its pixels unless only the outline is wanted."""
    mode = opened.mode if opened.mode != "P" else "L" if is_grey(opened.getpalette()) else "RGB"
    width, height = opened.size
    channels = Image.getmodebands(mode)
    check_size(width * height * channels, max_bytes)
    pixels = np.empty((height, width, channels)[: 2 + (channels > 1)], bool if mode == "1" else np.uint8)
    rows = max(_STRIP_PIXELS // width, 1)  # converting all at once makes two more copies of the image
    for top in range(0, 0 if outline else height, rows):
        strip = opened.crop((0, top, width, min(top + rows, height))).convert(mode)
        pixels[top : top + rows] = np.asarray(strip.convert("L") if mode == "1" else strip)
    exif = opened.info.get("exif", b"").removeprefix(_exif.PREFIX) or None
    return ImageFile(
        pixels,
        format,
        channel_axis=-1 if channels > 1 else None,
        alpha=(3,) if mode == "RGBA" else (),
        cmyk=mode == "CMYK",
        orientation=_exif.orientation(exif),
        icc_profile=opened.info.get("icc_profile") or None,
        exif=exif,
        xmp=opened.info.get("xmp") or None,
        dpi=_exif.resolution(exif),
        _native=(),
    )


def to_pillow(image: ImageFile) -> Image.Image:
    """An 8-bit image in the Pillow mode that fits it."""
    pixels = image.pixels * np.uint8(255) if image.pixels.dtype == bool else image.pixels
    mode = "CMYK" if image.cmyk else ("L", "LA", "RGB", "RGBA")[image._channels - 1]
    height, width = image.size
    return Image.frombuffer(mode, (width, height), np.ascontiguousarray(pixels), "raw", mode, 0, 1)
