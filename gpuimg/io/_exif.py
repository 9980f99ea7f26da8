"""EXIF blocks. They travel as bytes, untouched unless a tag has to change, so maker notes survive."""

from __future__ import annotations

import re
import struct
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from PIL.Image import Exif

PREFIX = b"Exif\0\0"  # in front of the block in a JPEG, and in Pillow's interface
ORIENTATION, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 274, 282, 283, 296
EXIF_DIRECTORY, GPS_DIRECTORY, INTEROP_DIRECTORY = 34665, 34853, 40965
PIXEL_WIDTH, PIXEL_HEIGHT = 40962, 40963
INCH, CENTIMETRE = 2, 3

#: How Pillow reports a malformed block. That is common, and no reason to refuse the pixels.
DAMAGE = (SyntaxError, ValueError, TypeError, OSError, AttributeError, ArithmeticError, struct.error)


def parse(block: bytes | None) -> Exif:
    """The tags of a block; none if it is missing or damaged."""
    from PIL.Image import Exif

    with suppress(*DAMAGE):
        tags = Exif()
        tags.load(block or b"")
        return tags
    return Exif()


def orientation(block: bytes | None) -> int:
    """The orientation, 1 to 8. Viewers take any other value as 1."""
    value = parse(block).get(ORIENTATION, 1) if block else 1
    return int(value) if value in range(1, 9) else 1


def dpi(dots: Any, unit: Any = INCH) -> tuple[float, float] | None:
    """Pixels per inch from the three resolution tags, if they give an absolute resolution."""
    with suppress(*DAMAGE):
        x, y = dots
        if unit in (INCH, CENTIMETRE) and x > 0 and y > 0:
            scale = 2.54 if unit == CENTIMETRE else 1
            return float(x) * scale, float(y) * scale
    return None


def resolution(block: bytes | None) -> tuple[float, float] | None:
    """Pixels per inch, if the block states them."""
    tags = parse(block)
    return dpi((tags.get(X_RESOLUTION), tags.get(Y_RESOLUTION)), tags.get(RESOLUTION_UNIT, INCH))


def with_resolution(block: bytes | None, dpi: tuple[float, float]) -> bytes | None:
    """The block, stating this resolution."""
    if resolution(block) == dpi:
        return block
    changes = {X_RESOLUTION: dpi[0], Y_RESOLUTION: dpi[1], RESOLUTION_UNIT: INCH}
    return _edited(block, lambda tags: tags.update(changes))


def upright(block: bytes, *, transposed: bool) -> bytes | None:
    """The block, for pixels that have been turned upright."""

    def edit(tags: Exif) -> None:
        tags[ORIENTATION] = 1
        if transposed:
            _swap(tags, X_RESOLUTION, Y_RESOLUTION)
            if EXIF_DIRECTORY in tags:
                _swap(tags.get_ifd(EXIF_DIRECTORY), PIXEL_WIDTH, PIXEL_HEIGHT)

    return _edited(block, edit)


def upright_xmp(packet: bytes) -> bytes:
    """An XMP packet, which may repeat the orientation, for pixels that have been turned upright."""
    return re.sub(rb"""(tiff:Orientation(?:=["']|>))\d""", rb"\g<1>1", packet)


def _swap(tags: Any, first: int, second: int) -> None:
    if first in tags and second in tags:
        tags[first], tags[second] = tags[second], tags[first]


def _edited(block: bytes | None, edit: Callable[[Exif], None]) -> bytes | None:
    try:
        tags = parse(block)
        edit(tags)
        return tags.tobytes().removeprefix(PREFIX)
    except DAMAGE:
        warnings.warn("the EXIF block is damaged, and is not kept", stacklevel=2)
        return None
