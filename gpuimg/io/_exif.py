"""EXIF blocks. They travel as bytes, and a tag that has to change is changed where it stands.

Most maker notes hold offsets from the start of the block, so they turn to garbage if anything is moved.
"""

from __future__ import annotations

import struct
import warnings
from contextlib import suppress
from fractions import Fraction
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from PIL.Image import Exif

PREFIX = b"Exif\0\0"  # in front of the block in a JPEG, and in Pillow's interface
ORIENTATION, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 274, 282, 283, 296
EXIF_DIRECTORY, GPS_DIRECTORY, INTEROP_DIRECTORY = 34665, 34853, 40965
PIXEL_WIDTH, PIXEL_HEIGHT = 40962, 40963
MAKER_NOTE, WINDOWS_COMMENT = 37500, 40092
INCH, CENTIMETRE = 2, 3

_RESTATED = {ORIENTATION, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT, PIXEL_WIDTH, PIXEL_HEIGHT}
_RESTATED |= {EXIF_DIRECTORY, GPS_DIRECTORY, INTEROP_DIRECTORY}
_CODING = {*range(254, 260), 262, 273, 277, 278, 279, 284, *range(512, 533)}  # TIFF's, of the old samples

_BYTE, _SHORT, _RATIONAL = 1, 3, 5
_EMPTY = b"II*\0\x08\0\0\0" + bytes(6)

#: How the maker notes begin whose offsets count from their own start, so that they can be moved.
_MOVABLE_NOTES = (
    b"Apple iOS\0",
    b"Nikon\0\x02",
    b"FUJIFILM",
    b"OLYMPUS\0",
    b"OM SYSTEM\0",
    b"PENTAX \0",
    b"HDRP",
)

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


def listed(block: bytes) -> dict[str, Any]:
    """The tags of all directories by name, without offsets and what is restated for turned pixels."""
    tags = parse(block)
    directories: dict[int, Any] = {0: tags}
    for code in (EXIF_DIRECTORY, GPS_DIRECTORY, INTEROP_DIRECTORY):
        with suppress(*DAMAGE, KeyError):
            directories[code] = tags.get_ifd(code)
    return named(directories) | ({"the thumbnail": True} if has_thumbnail(block) else {})


def named(directories: dict[int, Any]) -> dict[str, Any]:
    from PIL.ExifTags import GPSTAGS, TAGS

    found: dict[str, Any] = {}
    for directory, tags in directories.items():
        names = GPSTAGS if directory == GPS_DIRECTORY else TAGS | {MAKER_NOTE: "the camera maker's notes"}
        for code, value in tags.items():
            if directory == INTEROP_DIRECTORY:
                found["the interoperability tags"] = True
            elif code not in _RESTATED and code not in _CODING:
                value = value.decode("latin-1") if isinstance(value, bytes) else value
                found[names.get(code, str(code))] = (
                    value.strip("\0 ") if isinstance(value, str) else _numbers(value),
                )
    return found


def _numbers(value: Any) -> Any:
    """The same for any type that they are stored in, and equal even if they are 0/0."""
    with suppress(*DAMAGE):
        return [f"{float(number):.6g}" for number in (value if isinstance(value, tuple) else (value,))]
    return repr(value)


def is_movable(maker_note: Any) -> bool:
    return isinstance(maker_note, bytes) and maker_note.startswith(_MOVABLE_NOTES)


def has_thumbnail(block: bytes | None) -> bool:
    with suppress(*DAMAGE):
        editor = _Editor(block or _EMPTY)
        return any(editor.directory(editor.first)[1])
    return False


def with_resolution(block: bytes | None, dpi: tuple[float, float]) -> bytes | None:
    """The block, stating this resolution."""
    if resolution(block) == dpi:
        return block
    return _with(
        block, {X_RESOLUTION: Fraction(dpi[0]), Y_RESOLUTION: Fraction(dpi[1]), RESOLUTION_UNIT: INCH}
    )


def with_comment(block: bytes | None, comment: bytes) -> bytes | None:
    """The block, with a comment added to any that it has."""
    old = parse(block).get(WINDOWS_COMMENT)
    lines = [old.decode("utf-16-le", "replace").rstrip("\0")] if isinstance(old, bytes) else []
    text = "\n".join(dict.fromkeys([*lines, comment.decode(errors="replace")]))
    return _with(block, {WINDOWS_COMMENT: f"{text}\0".encode("utf-16-le").ljust(6, b"\0")})


def _with(block: bytes | None, values: dict[int, Any]) -> bytes | None:
    try:
        editor = _Editor(block or _EMPTY)
        editor.set(values)
    except DAMAGE:
        warnings.warn(
            "the EXIF block is damaged, so the resolution or comment is not added to it", stacklevel=2
        )
        return block
    return bytes(editor.data)


def upright(block: bytes, *, transposed: bool) -> bytes:
    """The block, for pixels that have been turned upright. Its thumbnail, which has not, is unlinked."""
    with suppress(*DAMAGE):
        editor = _Editor(block)
        editor.set({ORIENTATION: 1})
        entries, _ = editor.directory(editor.first)
        editor.store(editor.first, entries, bytes(4))
        block = bytes(editor.data)
        if transposed:
            editor.swap(editor.first, X_RESOLUTION, Y_RESOLUTION)
            if pointer := entries.get(EXIF_DIRECTORY):
                editor.swap(editor.unpack("I", pointer[-4:]), PIXEL_WIDTH, PIXEL_HEIGHT)
        return bytes(editor.data)
    return block


class _Editor:
    """Changes a block without moving any of it: whatever needs more room goes to the end."""

    def __init__(self, block: bytes) -> None:
        if block[:2] not in (b"II", b"MM"):
            raise ValueError("not an EXIF block")
        self.data = bytearray(block)
        self.order = "<" if block.startswith(b"II") else ">"
        self.first = self.unpack("I", block[4:8])

    def pack(self, layout: str, *values: int) -> bytes:
        return struct.pack(self.order + layout, *values)

    def unpack(self, layout: str, data: bytes | bytearray) -> int:
        return struct.unpack(self.order + layout, data)[0]

    def directory(self, offset: int) -> tuple[dict[int, bytes], bytes]:
        """Each tag's type, count and value or offset, as stored; and the link to the next directory."""
        end = offset + 2 + 12 * self.unpack("H", self.data[offset : offset + 2])
        rows = [bytes(self.data[start : start + 12]) for start in range(offset + 2, end, 12)]
        return {self.unpack("H", row[:2]): row[2:] for row in rows}, bytes(self.data[end : end + 4])

    def store(self, offset: int, entries: dict[int, bytes], link: bytes) -> None:
        rows = b"".join(self.pack("H", code) + entries[code] for code in sorted(entries))
        self.data[offset : offset + len(rows) + 6] = (
            self.pack("H", len(entries)) + rows + link.ljust(4, b"\0")
        )

    def set(self, values: dict[int, int | Fraction | bytes]) -> None:
        """Set tags of the first directory."""
        entries, link = self.directory(self.first)
        grows = not values.keys() <= entries.keys()
        for code, value in values.items():
            if isinstance(value, Fraction):
                entries[code] = self.pack("HII", _RATIONAL, 1, self._end())
                self.data += self.pack("II", *value.limit_denominator(1000).as_integer_ratio())
            elif isinstance(value, bytes):  # too long to stand in the entry
                entries[code] = self.pack("HII", _BYTE, len(value), self._end())
                self.data += value
            else:
                entries[code] = self.pack("HIH2x", _SHORT, 1, value)
        if grows:
            self.first = self._end()
            self.data[4:8] = self.pack("I", self.first)
        self.store(self.first, entries, link)

    def swap(self, offset: int, first: int, second: int) -> None:
        entries, link = self.directory(offset)
        if first in entries and second in entries:
            self.store(offset, entries | {first: entries[second], second: entries[first]}, link)

    def _end(self) -> int:
        self.data += bytes(len(self.data) % 2)  # offsets are even
        return len(self.data)
