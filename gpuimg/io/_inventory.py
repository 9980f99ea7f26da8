"""Proving that nothing was lost: an output is opened again, and compared, before it gets its name.

An inventory maps the name of each part of a file, as a warning would give it, to a value. A part is kept if
the output has an equal value under that name. So a part that nobody foresaw counts as lost, and what the
output has in addition is never a loss. A value may also be

- a dict or a `Listing` of details, which are compared one by one;
- a frozenset, which is kept if the output has at least these members;
- `Near`, for numbers that a format rounds.

A format's module lists what its library finds with ``inventory(source)``. That leaves out what `ImageFile`
holds, which `_portable` lists for all formats alike, and how the pixels are coded, which is each writer's.
"""

import math
import re
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from . import _exif
from ._image import ImageFile
from .formats import Format

Inventory = dict[str, Any]

#: The key of an inner inventory, of parts that mean something only in the same format and sample type.
OWN = "own"
#: Names that several formats share.
CREDENTIALS = "the Content Credentials, which sign the old pixels"
APPENDED = "the data appended to the picture"

_SAMPLE_TYPE = "the sample type"
_DECODED_BYTES = 2**21  # a larger output is not decoded again, if its format can tell its outline without
_MOST_DETAILS = 6
_XMP_PROPERTY = re.compile(rb"""([\w:.-]+)(?:\s*=\s*("[^"]*"|'[^']*')|>([^<]*[^<\s])\s*</)""")


class Listing(dict[str, Any]):
    """Details that are named even when all of them are lost, since the part's name says too little."""


@dataclass(frozen=True, eq=False)
class Near:
    values: Any
    tolerance: Any

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Near) or np.shape(self.values) != np.shape(other.values):
            return False
        distance = np.abs(np.subtract(self.values, other.values))
        return bool(np.all(distance <= np.maximum(self.tolerance, other.tolerance)))


def digest(data: bytes | memoryview) -> tuple[int, int]:
    """Stands in for bytes that are too many to hold."""
    return len(data), zlib.crc32(data)


def gather(parts: Iterable[tuple[str, Any]]) -> Inventory:
    """An inventory of parts whose names may repeat."""
    found: dict[str, set[Any]] = {}
    for name, value in parts:
        found.setdefault(name, set()).add(value)
    return {name: frozenset(values) for name, values in found.items()}


def blank(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """The pixels of an outline. They take no memory."""
    return np.broadcast_to(np.zeros((), dtype), shape)


def take(format: Format, source: Any, image: ImageFile) -> Inventory:
    """The inventory of the stream or folder from which `image` has just been read."""
    if not isinstance(source, Path):
        source.seek(0)
    try:
        found = format.codec.inventory(source) if hasattr(format.codec, "inventory") else {}
    except MemoryError:
        raise
    except Exception:  # malformed metadata are no reason to refuse the pixels; NaN equals nothing
        found = {f"perhaps some of the {format.name} metadata, which are too damaged to list": math.nan}
    return found | {OWN: found.get(OWN, {}) | {_SAMPLE_TYPE: image.pixels.dtype.name}}


def losses(path: Path, format: Format, wanted: ImageFile) -> list[str]:
    """The names of what the finished file at `path` lacks.

    Raises
    ------
    ValueError
        If it does not open, or has other planes than `wanted`.
    """
    with nullcontext(path) if format.markers else path.open("rb") as source:
        try:
            written = _reopen(format, source, wanted)
        except MemoryError:
            raise
        except Exception as error:
            raise ValueError(f"it does not open ({' '.join(str(error).split())})") from error
        _check_planes(format, wanted, written)
        before, after = dict(wanted._inventory), take(format, source, written)
    own_before, own_after = before.pop(OWN, {}), after.pop(OWN)
    before, after = _merged(before, _portable(wanted)), _merged(after, _portable(written))
    if wanted._native is not None and own_before.get(_SAMPLE_TYPE) == wanted.pixels.dtype.name:
        before, after = before | own_before | _meaning(wanted), after | own_after | _meaning(written)
    return list(differences(before, after))


def differences(before: Inventory, after: Inventory) -> Iterator[str]:
    for name, value in before.items():
        if isinstance(value, dict) and (name in after or isinstance(value, Listing)):
            if details := list(differences(value, after.get(name, {}))):
                more = [f"{len(details) - _MOST_DETAILS} more"] * (len(details) > _MOST_DETAILS)
                listed = " and ".join(details[:_MOST_DETAILS] + more)
                yield f"{name} {listed}" if isinstance(value, Listing) else f"{name} ({listed})"
        elif name not in after:
            yield name
        elif not (value <= after[name] if isinstance(value, frozenset) else value == after[name]):
            words = all(isinstance(each, str) and 0 < len(each) < 25 for each in (value, after[name]))
            yield f"{name} {value} (now {after[name]})" if words else name


def _reopen(format: Format, source: Any, wanted: ImageFile) -> ImageFile:
    if hasattr(format.codec, "outline") and wanted.pixels.nbytes > _DECODED_BYTES:
        return format.codec.outline(source)
    return format.codec.read(source, 2**60, **({"channel_axis": None} if format.bare_array else {}))


def _check_planes(format: Format, wanted: ImageFile, written: ImageFile) -> None:
    """Formats differ in whether channels are an axis of the stack, so planes of each size are counted."""
    if format.bare_array:  # whose channels may lie on any axis
        lengths = [sorted(n for n in each.pixels.shape if n > 1) for each in (wanted, written)]
        alike = lengths[0] == lengths[1] and len(wanted.others) == len(written.others)
    else:
        alike = _planes(wanted) == _planes(written) or _only_the_layout_differs(wanted, written)
    if not alike:
        raise ValueError(f"it holds {_described(written)} in place of {_described(wanted)}")


def _planes(image: ImageFile) -> Counter[tuple[int, ...]]:
    count: Counter[tuple[int, ...]] = Counter()
    for part in (image, *image.others, *image._copied):
        count[part.size] += math.prod(part.stack_shape) * part._channels
    return count


def _only_the_layout_differs(wanted: ImageFile, written: ImageFile) -> bool:
    """Some formats store grey as RGB, and some leave out an alpha that hides nothing."""
    if (wanted.size, math.prod(wanted.stack_shape)) != (written.size, math.prod(written.stack_shape)):
        return False
    colours = len(wanted._colour_channels), len(written._colour_channels)
    if wanted.others or (colours[0] != colours[1] and colours != (1, 3)):
        return False
    return len(wanted.alpha) == len(written.alpha) or (
        isinstance(wanted.pixels, np.ndarray)
        and bool(np.all(wanted.pixels[..., wanted.alpha] == wanted.white_level))
    )


def _described(image: ImageFile) -> str:
    parts = [
        f"{math.prod(part.stack_shape)} x {part.size[1]}x{part.size[0]} {part.layout}"
        for part in (image, *image.others)
    ]
    return ", ".join(parts[:_MOST_DETAILS])


def _portable(image: ImageFile) -> Inventory:
    """What `ImageFile` holds beside the pixels, and any format may have a place for."""
    dpi = image.dpi or (image.exif and _exif.resolution(image.exif))
    found = {
        "the ICC profile": image.icc_profile,
        "EXIF": image.exif and _exif.listed(image.exif),
        "XMP": image.xmp and frozenset(_XMP_PROPERTY.findall(_as_utf8(image.xmp))),
        "the resolution": dpi and Near(dpi, np.multiply(dpi, 0.01)),
        "the no-data value": None if image.nodata is None or np.isnan(image.nodata) else image.nodata,
        "the orientation": None if image.orientation == 1 else image.orientation,
    }
    return {name: value for name, value in found.items() if value is not None}


def _as_utf8(packet: bytes) -> bytes:
    """Some programs write XMP in Latin-1, and some libraries mend that."""
    return packet if packet.decode(errors="ignore").encode() == packet else packet.decode("latin-1").encode()


def _meaning(image: ImageFile) -> Inventory:
    """What the samples stand for. Into another format they are converted, and then it changes."""
    found = {
        "which channel is alpha": len(image.alpha),
        "that the colours are premultiplied": image.premultiplied,
        "that the colours are inks": image.cmyk,
        "that zero is white": image.min_is_white,
    }
    return {name: value for name, value in found.items() if value}


def _merged(listed: Inventory, portable: Inventory) -> Inventory:
    """Both, with the details of a part that both have put together."""
    both = {name: listed[name] | portable[name] for name in listed.keys() & portable.keys() & {"EXIF"}}
    return portable | listed | both
