"""OpenEXR, through its own library. Each colour layer is an `ImageFile`, and other channels are copied."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from io import BytesIO
from typing import Any, BinaryIO

import numpy as np
import OpenEXR

from ._errors import Refusal, check_size
from ._image import ImageFile

_LOSSLESS = re.compile(r"(?:NO|RLE|ZIPS?|PIZ|ZSTD|HTJ2K\d+)_COMPRESSION")
_FLAT = (OpenEXR.scanlineimage, OpenEXR.tiledimage)
_REQUIRED = {
    "channels",
    "compression",
    "dataWindow",
    "displayWindow",
    "lineOrder",
    "pixelAspectRatio",
    "screenWindowCenter",
    "screenWindowWidth",
    "type",
    "tiles",
    "chunkCount",
    "name",
}

#: Layers that renderers store as R, G and B although they are not light.
_NO_PICTURE = re.compile(
    r"(?i:crypto|normal|depth|position|vector|motion|velocity|index|mask|matte|variance)|\b(?i:[NPZ]|uv|id)\b|I[Dd]\b"
)


@dataclass(frozen=True)
class _Native:
    part: int
    names: list[str]
    parts: list[tuple[dict[str, Any], dict[str, np.ndarray]]]
    """Each part's header, and its channels that are in no `ImageFile`. Shared by all the layers."""


def read(stream: BinaryIO, max_bytes: float) -> ImageFile:
    data = stream.read()
    _check_complete(data)
    declared = OpenEXR.File(BytesIO(data), separate_channels=True, header_only=True)
    headers = [dict(part.header) for part in declared.parts]
    if any(header.get("type", _FLAT[0]) not in _FLAT for header in headers):
        raise Refusal("deep OpenEXR is not supported; flatten it first")
    if any((channel.xSampling, channel.ySampling) != (1, 1) for h in headers for channel in h["channels"]):
        raise Refusal("OpenEXR with subsampled channels is not supported; convert it to RGB")
    check_size(sum(map(_decoded_bytes, headers)), max_bytes)
    opened = OpenEXR.File(BytesIO(data), separate_channels=True)
    if len(opened.parts) < max(len(headers), 1):  # the library leaves out a part that it cannot read
        raise EOFError("pixel data are missing")
    parts = [
        (dict(part.header), {name: c.pixels for name, c in part.channels.items()}) for part in opened.parts
    ]
    images = []
    for index, (header, channels) in enumerate(parts):
        for names in list(_layers(channels, header.get("name", ""))):
            planes = [channels.pop(name) for name in names]
            has_alpha = len(names) in (2, 4)
            images.append(
                ImageFile(
                    np.dstack(planes) if len(planes) > 1 else planes[0],
                    "OpenEXR",
                    channel_axis=-1 if len(planes) > 1 else None,
                    alpha=(len(names) - 1,) * has_alpha,
                    premultiplied=has_alpha,
                    _native=_Native(index, names, parts),
                )
            )
    if not images:
        raise Refusal("this OpenEXR file has no layer of R, G and B, or of Y")
    first, *others = sorted(images, key=lambda image: "." in image._native.names[0])
    levels = any("tiles" in header and header["tiles"].mode != OpenEXR.ONE_LEVEL for header in headers)
    copied = [name for _, channels in parts for name in channels]
    attributes = dict.fromkeys(key for header in headers for key in header if key not in _REQUIRED)
    names = [
        f"the {kind} {' and '.join(found)}"
        for kind, found in (("channels", copied), ("attributes", attributes))
        if found
    ]
    return replace(
        first, others=tuple(others), _lost=("the mipmap levels",) * levels, _native_names=tuple(names)
    )


def write(stream: BinaryIO, image: ImageFile, name: str) -> None:
    if image._native is None:
        names = list(("Y", "YA", "RGB", "RGBA")[image._channels - 1])
        pixels = image.pixels
        if image.alpha and pixels.dtype.kind == "f":  # the format's colours are always premultiplied
            pixels = np.dstack([pixels[..., :-1] * pixels[..., -1:], pixels[..., -1]])
        header = {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}
        image = replace(image, pixels=pixels, _native=_Native(0, names, [(header, {})]))
    parts = [(_restated(header), dict(channels)) for header, channels in image._native.parts]
    for layer in (image, *image.others):
        planes = np.moveaxis(np.atleast_3d(layer.pixels), -1, 0)
        parts[layer._native.part][1].update(
            zip(layer._native.names, map(np.ascontiguousarray, planes), strict=True)
        )
    encoded = BytesIO()
    OpenEXR.File(
        [OpenEXR.Part(header, channels, header.get("name", "")) for header, channels in parts]
    ).write(encoded)
    stream.write(encoded.getbuffer())


def _check_complete(data: bytes) -> None:
    """Find the end of the last chunk. For a file that was cut, the library prints errors and carries on."""
    tiled, multipart = data[5] & 0x02, data[5] & 0x10
    position, kinds = 8, []
    try:
        while True:
            kind = b"tiledimage" if tiled else b"scanlineimage"
            while data[position]:  # an attribute: name, type, size, value
                start = data.index(0, data.index(0, position) + 1) + 5
                end = start + struct.unpack_from("<I", data, start - 4)[0]
                kind = data[start:end] if data.startswith(b"type\0", position) else kind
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


def _decoded_bytes(header: dict[str, Any]) -> int:
    low, high = header["dataWindow"]
    return int(np.prod(np.subtract(high, low, dtype=float) + 1)) * 4 * len(header["channels"])


def _layers(channels: dict[str, np.ndarray], part: str) -> Iterator[list[str]]:
    """The names of the channels of each layer of light, with alpha last."""
    for prefix in dict.fromkeys(name[: name.rfind(".") + 1] for name in channels):
        alike = {
            name.removeprefix(prefix): plane.dtype
            for name, plane in channels.items()
            if name.startswith(prefix)
        }
        letters = "RGB" if set("RGB") <= alike.keys() else "Y" if "Y" in alike and "X" not in alike else ""
        if (
            not letters
            or _NO_PICTURE.search(f"{part} {prefix}")
            or len({alike[letter] for letter in letters}) > 1
        ):
            continue
        yield [
            prefix + letter for letter in letters + "A" * ("A" in alike and alike["A"] == alike[letters[0]])
        ]


def _restated(header: dict[str, Any]) -> dict[str, Any]:
    header = {key: value for key, value in header.items() if key not in ("channels", "chunkCount")}
    if not _LOSSLESS.fullmatch(header["compression"].name):
        header["compression"] = OpenEXR.ZIP_COMPRESSION
    if old := header.get("tiles"):
        header["tiles"] = OpenEXR.TileDescription()
        header["tiles"].xSize, header["tiles"].ySize = old.xSize, old.ySize
    return header
