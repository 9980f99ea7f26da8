"""OpenEXR, through its own library. Each colour layer is an `ImageFile`, and so is each other channel."""

import math
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from io import BytesIO
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import OpenEXR

from ._errors import Refusal, check_size
from ._history import continued
from ._image import ImageFile
from ._inventory import OWN, Inventory, Listing, blank, digest
from ._layers import guess_passes

_LOSSLESS = re.compile(r"(?:NO|RLE|ZIPS?|PIZ|ZSTD|HTJ2K\d+)_COMPRESSION")
_FLAT = (OpenEXR.scanlineimage, OpenEXR.tiledimage)
#: Attributes that every file has, or that say how it is stored.
_STORAGE = ("channels", "compression", "chunkCount", "lineOrder", "type", "tiles", "name", "version")
_USUAL = {"pixelAspectRatio": struct.pack("<f", 1), "screenWindowWidth": struct.pack("<f", 1)}
_USUAL["screenWindowCenter"] = bytes(8)
_SPELLINGS = (("R", "G", "B", "A"), ("r", "g", "b", "a"), ("red", "green", "blue", "alpha"))
_TYPES = ("u4", "f2", "f4")
_TO_ASCII = bytes(range(128)) + b"?" * 128


class _Attribute(NamedTuple):
    part: int
    name: str
    type: bytes
    value: slice


@dataclass(frozen=True)
class _Native:
    part: int
    names: list[str]
    headers: list[dict[str, Any]]
    """Of all parts."""
    texts: dict[tuple[int, str], bytes]
    """Attributes that are not UTF-8, which the library refuses. It gets question marks in their place."""


def outline(stream: BinaryIO) -> ImageFile:
    return read(stream, math.inf, decode=False)


def read(stream: BinaryIO, max_bytes: float, *, decode: bool = True) -> ImageFile:
    data, texts = stream.read(), {}
    attributes = _check_complete(data)
    for each in attributes:
        if each.type == b"string" and (text := data[each.value]) != text.decode(errors="ignore").encode():
            texts[each.part, each.name] = text
            data = data[: each.value.start] + text.translate(_TO_ASCII) + data[each.value.stop :]
    declared = OpenEXR.File(BytesIO(data), separate_channels=True, header_only=True)
    headers = [dict(part.header) for part in declared.parts]
    if any(header.get("type", _FLAT[0]) not in _FLAT for header in headers):
        raise Refusal("deep OpenEXR is not supported; flatten it first")
    if any((channel.xSampling, channel.ySampling) != (1, 1) for h in headers for channel in h["channels"]):
        raise Refusal("OpenEXR with subsampled channels is not supported; convert it to RGB")
    check_size(sum(math.prod(_size(header)) * 4 * len(header["channels"]) for header in headers), max_bytes)
    if decode:
        opened = OpenEXR.File(BytesIO(data), separate_channels=True)
        if len(opened.parts) < max(len(headers), 1):  # the library leaves out a part that it cannot read
            raise EOFError("pixel data are missing")
        headers = [dict(part.header) for part in opened.parts]
        parts = [{name: channel.pixels for name, channel in part.channels.items()} for part in opened.parts]
    else:
        lists = [_channels(data[each.value]) for each in attributes if each.name == "channels"]
        parts = [
            {n: blank(_size(h), t) for n, t in each.items()} for h, each in zip(headers, lists, strict=True)
        ]
    layers = []
    for index, channels in enumerate(parts):
        part = headers[index].get("name", "") * (len(parts) > 1)
        for name, names, is_colour in _layers(channels):
            planes, has_alpha = [channels.pop(each) for each in names], len(names) in (2, 4)
            layer = ImageFile(
                np.dstack(planes) if len(planes) > 1 else planes[0],
                "OpenEXR",
                channel_axis=-1 if len(planes) > 1 else None,
                alpha=(len(names) - 1,) * has_alpha,
                premultiplied=has_alpha,
                auxiliary=not is_colour,
                _name="/".join(filter(None, (part, name))) or ("RGB" if len(names) > 2 else "Y"),
                _native=_Native(index, names, headers, texts),
            )
            layers.append(layer)
    layers.sort(key=lambda layer: (layer.auxiliary, "." in layer._native.names[0]))
    layers = guess_passes(layers) if len(layers) > 1 else layers
    first, *others = sorted(layers, key=lambda layer: layer.auxiliary)
    return replace(
        first,
        auxiliary=first.auxiliary and bool(others),
        others=tuple(layer for layer in others if not layer.auxiliary),
        _copied=tuple(layer for layer in others if layer.auxiliary),
    )


def inventory(stream: BinaryIO) -> Inventory:
    data = stream.read()
    found: Inventory = {"the channels": Listing(), "the attributes": Listing()}
    own, attributes = Listing(), _check_complete(data)
    windows = {data[each.value] for each in attributes if each.name in ("dataWindow", "displayWindow")}
    plain_window = len(windows) == 1 and not any(windows.pop()[:8])
    for part, name, _, place in attributes:
        value, of_part = data[place], f" of part {part + 1}" * (part > 0)
        if name == "channels":
            listed = [channel + of_part for channel in _channels(value)]
            found["the channels"] |= dict.fromkeys(sorted(set(listed) - set("RGBAY")), True)
        elif name == "tiles":
            found |= {"the mipmap levels": True} if value[8] % 16 else {}
            own[name + of_part] = value[:8]
        elif (
            name in ("lineOrder", "name") or _USUAL.get(name) == value or ("Window" in name and plain_window)
        ):
            own[name + of_part] = value
        elif name == "comments":  # which may gain a line of history
            found["the attributes"][name + of_part] = frozenset(value.splitlines())
        elif name not in _STORAGE:
            found["the attributes"][name + of_part] = digest(value)
    return found | {OWN: {"the settings": own}}


def write(stream: BinaryIO, image: ImageFile, name: str) -> None:
    if image._native is None:
        names = list(("Y", "YA", "RGB", "RGBA")[image._channels - 1])
        pixels = image.pixels
        if image.alpha and pixels.dtype.kind == "f":  # the format's colours are always premultiplied
            pixels = np.dstack([pixels[..., :-1] * pixels[..., -1:], pixels[..., -1]])
        header = {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}
        image = replace(image, pixels=pixels, _native=_Native(0, names, [header], {}))
    parts: list[Any] = [(_restated(header), {}) for header in image._native.headers]
    if image._history:
        parts[0][0]["comments"] = continued(parts[0][0].get("comments"), image._history)
    for layer in (image, *image.others, *image._copied):
        planes = np.moveaxis(np.atleast_3d(layer.pixels), -1, 0)
        parts[layer._native.part][1].update(
            zip(layer._native.names, map(np.ascontiguousarray, planes), strict=True)
        )
    encoded = BytesIO()
    OpenEXR.File(
        [OpenEXR.Part(header, channels, header.get("name", "")) for header, channels in parts]
    ).write(encoded)
    for each in _check_complete(encoded.getvalue()) if image._native.texts else ():
        text = image._native.texts.get((each.part, each.name), b"")
        if len(text) <= each.value.stop - each.value.start:  # a comment may have grown at its end
            encoded.seek(each.value.start)
            encoded.write(text)
    stream.write(encoded.getbuffer())


def _check_complete(data: bytes) -> list[_Attribute]:
    """The attributes, if the last chunk is whole. For a cut file, the library only prints errors."""
    tiled, multipart = data[5] & 0x02, data[5] & 0x10
    position, attributes = 8, []
    kinds: list[bytes] = []
    try:
        while True:
            kind = b"tiledimage" if tiled else b"scanlineimage"
            while data[position]:  # an attribute: name, type, size, value
                start = data.index(0, data.index(0, position) + 1) + 5
                end = start + struct.unpack_from("<I", data, start - 4)[0]
                name, type = data[position : start - 5].split(b"\0")
                attributes.append(_Attribute(len(kinds), name.decode("latin-1"), type, slice(start, end)))
                kind = data[start:end] if name == b"type" else kind
                position = end
            kinds.append(kind)
            position += 1
            if not (multipart and data[position]):
                break
        position += bool(multipart)
        first, last = len(data), 0
        while position < first:  # the table of the chunks' offsets
            (offset,) = struct.unpack_from("<Q", data, position)
            first, last, position = min(first, offset), max(last, offset), position + 8
        kind = kinds[struct.unpack_from("<I", data, last)[0] if multipart else 0]
        size_at = last + 4 * bool(multipart) + (16 if kind == b"tiledimage" else 4)
        complete = b"deep" in kind or size_at + 4 + struct.unpack_from("<I", data, size_at)[0] <= len(data)
    except (IndexError, ValueError, struct.error):
        complete = False
    if not complete:
        raise EOFError("the end of the file is missing")
    return attributes


def _channels(attribute: bytes) -> dict[str, str]:
    """The type of each channel."""
    entries = re.findall(rb"([^\0]+)\0(.).{15}", attribute, re.DOTALL)
    return {name.decode(errors="replace"): _TYPES[code[0]] for name, code in entries}


def _size(header: dict[str, Any]) -> tuple[int, ...]:
    low, high = header["dataWindow"]
    return tuple(int(b) - int(a) + 1 for a, b in zip(low, high, strict=True))[::-1]


def _layers(channels: dict[str, np.ndarray]) -> list[tuple[str, list[str], bool]]:
    """The name and the channels of each layer, with alpha last, and whether it is stored as a colour."""
    colours = list(_colour_layers({name: plane.dtype for name, plane in channels.items()}))
    taken = {name for _, names, _ in colours for name in names}
    return colours + [(name, [name], False) for name in channels if name not in taken]


def _colour_layers(types: dict[str, np.dtype]) -> Iterator[tuple[str, list[str], bool]]:
    for prefix in dict.fromkeys(name[: name.rfind(".") + 1] for name in types):
        for spelling in (*_SPELLINGS, *[("Y", "A")] * (prefix + "X" not in types)):
            *names, alpha = (prefix + letter for letter in spelling)
            if set(names) <= types.keys() and len({types[name] for name in names}) == 1:
                has_alpha = alpha in types and types[alpha] == types[names[0]]
                yield prefix[:-1], names + [alpha] * has_alpha, True
                break


def _restated(header: dict[str, Any]) -> dict[str, Any]:
    header = {key: value for key, value in header.items() if key not in ("channels", "chunkCount")}
    if not _LOSSLESS.fullmatch(header["compression"].name):
        header["compression"] = OpenEXR.ZIP_COMPRESSION
    if old := header.get("tiles"):
        header["tiles"] = OpenEXR.TileDescription()
        header["tiles"].xSize, header["tiles"].ySize = old.xSize, old.ySize
    return header
