"""The boxes in which JPEG 2000, JPEG XL and AVIF keep metadata that their encoders' bindings do not take."""

import struct
from io import BytesIO

from PIL.Jpeg2KImagePlugin import BoxReader

Box = tuple[bytes, bytes]


def split(data: bytes) -> list[Box]:
    """The name and the content of each box."""
    boxes: list[Box] = []
    stream, start = BytesIO(data), 0
    reader = BoxReader(stream, len(data))
    while start < len(data):
        if not any(data[start : start + 4]):  # a length of zero means the rest of the file
            return [*boxes, (data[start + 4 : start + 8], data[start + 8 :])]
        name = reader.next_box_type()
        start = stream.tell() + reader.remaining_in_box
        boxes.append((name, data[stream.tell() : start]))
    return boxes


def join(*boxes: Box) -> bytes:
    return b"".join(struct.pack(">I4s", len(content) + 8, name) + content for name, content in boxes)
