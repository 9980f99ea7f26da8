"""The items and properties of the container that AVIF and HEIC share."""

import struct
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from ._boxes import Box, split
from ._inventory import CREDENTIALS, OWN, Inventory, digest, gather

SRGB = (1, 13)  # primaries and transfer function, by ITU-T H.273
UNSPECIFIED = (2, 2)

#: Properties that say how the pixels are coded, or that `ImageFile` holds.
_CODING = (b"av1C", b"hvcC", b"ispe", b"pixi", b"colr", b"irot", b"imir", b"a1op", b"a1lx", b"lsel", b"free")
_PROPERTIES = {
    b"clli": "the HDR light level",
    b"mdcv": "the HDR mastering display",
    b"amve": "the HDR viewing environment",
    b"pasp": "the pixel aspect",
    b"clap": "the crop",
}
_PICTURES = (b"av01", b"hvc1", b"grid", b"iden", b"iovl", b"jpeg")
_ALPHA = (b"auxiliary:alpha", b"hevc:2015:auxid:1")
_DEPTH = (b"auxiliary:depth", b"hevc:2015:auxid:2")
_BOXES = {b"mpvd": "the motion photo's video", b"moov": "the image sequence", b"jumb": CREDENTIALS}


def meta_boxes(data: bytes) -> dict[bytes, bytes]:
    return dict(split(dict(split(data))[b"meta"][4:]))


def primary_properties(meta: dict[bytes, bytes]) -> list[Box]:
    """The properties of the main picture, as opposed to those of its alpha, thumbnail or gain map."""
    return _properties(meta).get(int.from_bytes(meta[b"pitm"][4:]), [])


def colour_codes(properties: list[Box]) -> tuple[int, ...]:
    codes = (struct.unpack_from(">HH", body, 4) for _, body in properties if body[:4] == b"nclx")
    return next(codes, UNSPECIFIED)


def inventory(stream: BinaryIO, *, cropped: bool) -> Inventory:
    """`cropped` is whether the format's decoder applies the crop."""
    data = stream.read()
    meta, boxes = meta_boxes(data), split(data)
    properties = primary_properties(meta)
    unlisted = (*_CODING, *[b"clap"] * cropped)
    found = gather(
        [
            *(
                (_PROPERTIES.get(name, f"the property {name.decode('latin-1')}"), body)
                for name, body in properties
                if name not in unlisted and not (name == b"pasp" and body[:4] == body[4:])
            ),
            *(
                (_BOXES.get(name, f"the box {name.decode('latin-1')}"), digest(body))
                for name, body in boxes
                if name not in (b"ftyp", b"meta", b"mdat", b"free", b"skip")
            ),
            *_other_items(meta),
        ]
    )
    found[OWN] = {"the thumbnail": found.pop("the thumbnail")} if "the thumbnail" in found else {}
    if (codes := colour_codes(properties)) not in (SRGB, UNSPECIFIED):
        profiled = any(name == b"colr" and body[:4] != b"nclx" for name, body in properties)
        (found[OWN] if profiled else found)["the colour space"] = codes
    return found


def _other_items(meta: dict[bytes, bytes]) -> Iterator[tuple[str, Any]]:
    """Everything but the main picture, its tiles and its alpha, EXIF and XMP."""
    links, properties = list(_references(meta)), _properties(meta)
    main = int.from_bytes(meta[b"pitm"][4:])
    tiles = {target for kind, _, targets in links if kind == b"dimg" for target in targets}
    roles = {source: kind for kind, source, _ in links if kind in (b"thmb", b"auxl")}
    for _, entry in split(meta[b"iinf"][8 if meta[b"iinf"][0] else 6 :]):
        width = 4 if entry[0] > 2 else 2
        item, kind = int.from_bytes(entry[4 : 4 + width]), entry[6 + width : 10 + width]
        purpose = dict(properties.get(item, ())).get(b"auxC", b"")
        if item == main or item in tiles or kind == b"Exif" or b"rdf+xml" in entry:
            continue
        if kind == b"tmap" or b"gainmap" in purpose:
            yield "the HDR gain map", kind
        elif purpose and not any(mark in purpose for mark in _ALPHA):
            depth = any(mark in purpose for mark in _DEPTH)
            yield "the depth map" if depth else "the auxiliary pictures (such as mattes)", purpose
        elif roles.get(item) == b"thmb":
            yield "the thumbnail", True
        elif kind not in _PICTURES:
            yield f"the item {kind.decode('latin-1').strip()}", entry[10 + width :]
        elif not purpose:
            yield "the pictures after the main one", item


def _references(meta: dict[bytes, bytes]) -> Iterator[tuple[bytes, int, list[int]]]:
    table = meta.get(b"iref", bytes(4))
    width = 4 if table[0] else 2
    for kind, body in split(table[4:]):
        yield kind, int.from_bytes(body[:width]), np.frombuffer(body[width + 2 :], f">u{width}").tolist()


def _properties(meta: dict[bytes, bytes]) -> dict[int, list[Box]]:
    boxes = dict(split(meta[b"iprp"]))
    properties, table = split(boxes[b"ipco"]), boxes[b"ipma"]
    id_bytes, index_bytes, position, found = 4 if table[0] else 2, 1 + table[3] % 2, 8, {}
    while position < len(table):
        item, count = int.from_bytes(table[position : position + id_bytes]), table[position + id_bytes]
        start, position = position + id_bytes + 1, position + id_bytes + 1 + count * index_bytes
        indices = np.frombuffer(table[start:position], f">u{index_bytes}") % 2 ** (8 * index_bytes - 1)
        found[item] = [properties[index - 1] for index in indices if index]
    return found
