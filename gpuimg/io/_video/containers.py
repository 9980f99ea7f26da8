"""What FFmpeg's muxers leave out, added to the finished file: foreign MP4 boxes, and Matroska's aspect."""

import os
from collections.abc import Iterator
from fractions import Fraction
from typing import BinaryIO

from .._boxes import Box, join, split

#: Boxes at the top of an MP4 that hold or index the streams, or nothing.
_STRUCTURE = (b"ftyp", b"moov", b"mdat", b"free", b"skip", b"wide", b"moof", b"mfra", b"sidx", b"styp")
XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
CREDENTIALS = bytes.fromhex("d8fec3d61b0e483c92975828877ec481")  # C2PA, which signs the old frames
_MOST_BOX_BYTES = 2**26  # of metadata; a larger box is media of some kind, and is only listed

#: Added to a Matroska track's name, to reserve room for the size at which it is displayed.
ROOM = "\x01" * 32
_SEGMENT, _TRACKS, _TRACK, _NAME, _VIDEO, _VOID = 0x18538067, 0x1654AE6B, 0xAE, 0x536E, 0xE0, 0xEC
_DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT, _CHECKSUM = 0x54B0, 0x54BA, 0x54B2, 0xBF
_HEAD_BYTES = 2**20  # FFmpeg writes the tracks right behind the index and the title


def foreign_boxes(stream: BinaryIO) -> dict[str, list[Box]]:
    """The boxes in which cameras and editors keep their own data, by where they are in an MP4 or MOV."""
    found: dict[str, list[Box]] = {"file": [], "moov": [], "udta": [], "trak": []}
    for name, start, end in _top_boxes(stream):
        stream.seek(start)
        if name == b"moov":
            movie = _children(stream.read(end - start))
            found["moov"] = [box for box in movie if box[0] == b"uuid"]
            found["udta"] = [box for kind, body in movie if kind == b"udta" for box in _children(body)]
            if (track := _video_track(movie)) is not None:
                found["trak"] = [box for box in _children(movie[track][1]) if box[0] == b"uuid"]
        elif name not in _STRUCTURE and name.isalnum():
            found["file"].append((name, stream.read(min(end - start, _MOST_BOX_BYTES))))
    found["udta"] = [box for box in found["udta"] if box[0] not in (b"meta", b"chpl", b"free", b"\xa9swr")]
    return found


def add_boxes(stream: BinaryIO, boxes: dict[str, list[Box]]) -> None:
    """Add those that the file lacks. FFmpeg puts the movie box last, so no offset changes."""
    *_, (name, start, end) = _top_boxes(stream)
    if name != b"moov" or not any(boxes.values()):
        return
    stream.seek(start)
    movie = _children(stream.read(end - start))
    user = _children(dict(movie).get(b"udta", b""))
    user += [box for box in boxes["udta"] if box[0] not in dict(user)]
    if (track := _video_track(movie)) is not None:
        movie[track] = b"trak", movie[track][1] + join(*boxes["trak"])
    movie = [*(box for box in movie if box[0] != b"udta"), (b"udta", join(*user)), *boxes["moov"]]
    after = [
        (kind, body)
        for kind, body in boxes["file"]
        if kind == b"uuid" and not body.startswith(CREDENTIALS) and len(body) < _MOST_BOX_BYTES
    ]
    stream.seek(start - 8)
    stream.write(join((b"moov", join(*movie)), *after))
    stream.truncate()


def _top_boxes(stream: BinaryIO) -> Iterator[tuple[bytes, int, int]]:
    """The name of each, and where its content starts and ends."""
    position, size = 0, stream.seek(0, os.SEEK_END)
    while position + 8 <= size:
        stream.seek(position)
        head = stream.read(16)
        length, start = int.from_bytes(head[:4]) or size - position, position + 8
        if length == 1:
            length, start = int.from_bytes(head[8:]), start + 8
        if not start <= position + length <= size:
            return
        position += length
        yield head[4:8], start, position


def _children(content: bytes) -> list[Box]:
    try:
        return [box for box in split(content) if box[0]]  # QuickTime may end a list with four zeros
    except (OSError, SyntaxError):
        return []


def _video_track(movie: list[Box]) -> int | None:
    def handler(track: bytes) -> bytes:
        return dict(_children(dict(_children(track)).get(b"mdia", b""))).get(b"hdlr", b"")[8:12]

    return next(
        (i for i, (name, body) in enumerate(movie) if name == b"trak" and handler(body) == b"vide"), None
    )


def state_aspect(stream: BinaryIO, size: tuple[int, ...], aspect: Fraction) -> None:
    """Turn the `ROOM` in a Matroska track's name into its display size, which PyAV has no way to set."""
    stream.seek(0)
    head = stream.read(_HEAD_BYTES)
    segment = next(start for kind, start, _ in _elements(head, 0) if kind == _SEGMENT)
    start, end = next((start, end) for kind, start, end in _elements(head, segment) if kind == _TRACKS)
    shape = aspect * size[1] / size[0]
    scale = max(size[0] // shape.denominator, 1)  # to about the size in pixels
    display = _element(_DISPLAY_WIDTH, (shape.numerator * scale).to_bytes(4))
    display += _element(_DISPLAY_HEIGHT, (shape.denominator * scale).to_bytes(4))

    def restated(kind: int, body: bytes) -> bytes:
        parts = [(child, body[a:b]) for child, a, b in _elements(body, 0)] if kind in (_TRACK, _VIDEO) else []
        if kind == _TRACK and ROOM.encode() in body:
            body = b"".join(restated(*part) for part in parts)
        elif kind == _VIDEO:
            body = b"".join(_element(*part) for part in parts if part[0] != _DISPLAY_UNIT) + display
        elif kind == _NAME:
            body = body.removesuffix(ROOM.encode())
        return b"" if kind == _CHECKSUM or (kind == _NAME and not body) else _element(kind, body)

    old = head[start:end]
    new = b"".join(restated(kind, old[a:b]) for kind, a, b in _elements(old, 0))
    spare = len(old) - len(new) - 9  # behind a void's name and a length of eight bytes
    stream.seek(start)
    stream.write(new + bytes([_VOID, 1]) + spare.to_bytes(7) + bytes(spare))


def _elements(data: bytes, position: int) -> Iterator[tuple[int, int, int]]:
    """The identifier of each EBML element, and where its content starts and ends."""
    while position < len(data):
        length_at = position + 9 - data[position].bit_length()
        width = 9 - data[length_at].bit_length()
        kind, start = int.from_bytes(data[position:length_at]), length_at + width
        position = start + int.from_bytes(data[length_at:start]) % 2 ** (7 * width)
        yield kind, start, position


def _element(kind: int, body: bytes) -> bytes:
    width = (len(body) + 1).bit_length() // 7 + 1
    return kind.to_bytes(-(-kind.bit_length() // 8)) + (len(body) + 2 ** (7 * width)).to_bytes(width) + body
