"""What FFmpeg finds in a video, short of decoding more than its first frame."""

import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._image import ImageFile
from .._inventory import CREDENTIALS, OWN, Inventory, Listing, Near, blank, digest, gather
from . import containers
from .colours import array_format
from .decoding import first_frame, open_video, pixel_aspect
from .encoders import mastering_display

#: Tags that a muxer or an encoder states of itself.
_RESTATED = {"major_brand", "minor_version", "compatible_brands", "encoder", "software", "duration"}
_RESTATED |= {"handler_name", "vendor_id", "alpha_mode"}
#: Each colour tag, and its code for "unspecified".
_COLOURS = {
    "color_range": ("the colour range", 0),
    "colorspace": ("the colour matrix", 2),
    "color_primaries": ("the colour primaries", 2),
    "color_trc": ("the transfer function", 2),
}
_SIDE_DATA = {
    "A53_CC": "the closed captions",
    "CONTENT_LIGHT_LEVEL": "the HDR light level",
    "AMBIENT_VIEWING_ENVIRONMENT": "the HDR viewing environment",
    "DYNAMIC_HDR_PLUS": "the HDR10+ metadata",
    "DOVI_METADATA": "the Dolby Vision metadata",
    "DOVI_RPU_BUFFER": "the Dolby Vision metadata",
    "SPHERICAL": "the spherical projection",
    "STEREO3D": "the stereo layout",
    "ICC_PROFILE": "the video's ICC profile",
    "SEI_UNREGISTERED": "the camera's data in the video stream",
}
_OF_THE_CODING = ("VIDEO_ENC_PARAMS", "FILM_GRAIN_PARAMS", "PANSCAN", "GOP_TIMECODE")
_ENCODER_NOTES = (b"x264 - core", b"x265 (build", b"Lavc")
_CHANNELS = {"gray": (), "rgb": (3,), "rgba": (4,)}
_SECONDS = 0.0011  # Matroska counts in milliseconds


def outline(stream: BinaryIO) -> ImageFile:
    first, _ = first_frame(Path(stream.name))
    container, video = open_video(Path(stream.name))
    with container:
        count = sum(packet.size > 0 and not packet.is_discard for packet in container.demux(video))
    layout = array_format(first.format)
    channels = _CHANNELS[layout.rstrip("le0123456789")]
    return ImageFile(
        blank((count, first.height, first.width, *channels), "u2" if layout.endswith("le") else "u1"),
        "",
        channel_axis=-1 if channels else None,
        alpha=(3,) if channels == (4,) else (),
        orientation={90: 8, 180: 3, 270: 6}.get(round(first.rotation) % 360, 1),
    )


def inventory(stream: BinaryIO) -> Inventory:
    first, lossless = first_frame(Path(stream.name))
    container, video = open_video(Path(stream.name))
    with container:
        found = dict(_streams(container, video)) | dict(_side_data(first))
        found["the tags"] = Listing(_tags(container.metadata) | _tags(video.metadata))
        if chapters := container.chapters():
            found["the chapters"] = [
                (round(float(each["start"] * each["time_base"]), 2), each["metadata"].get("title"))
                for each in chapters
            ]
        if (aspect := pixel_aspect(video)) not in (None, 1):
            found["the pixel aspect"] = Near(float(aspect), 1e-3)
        if first.interlaced_frame:
            found["the interlacing"] = True
        own: Inventory = {"the codec": video.codec_context.codec.canonical_name}
        if "mov" in container.format.name:
            found |= gather(_boxes(stream))
    if lossless:  # then one codec is as good as another
        own = {"the lossless coding": True}
    if not (first.format.is_rgb or first.format.has_palette):
        own["the chroma resolution"] = _at_least(first.format.chroma_width(4) * first.format.chroma_height(4))
    own["the depth"] = _at_least(max(component.bits for component in first.format.components))
    for tag, (name, unspecified) in _COLOURS.items():
        implied = first.format.is_rgb or first.format.has_palette or first.format.name.startswith("gray")
        if getattr(first, tag) != unspecified and not (implied and tag in ("color_range", "colorspace")):
            own[name] = int(getattr(first, tag))
    if first.color_trc in (16, 18) or first.color_primaries == 9:  # PQ, HLG or BT.2020, by ITU-T H.273
        found["the colour space"] = int(first.color_primaries), int(first.color_trc)
    return found | {OWN: own}


def _at_least(number: int) -> frozenset[int]:
    return frozenset(range(number))


def _tags(metadata: dict[str, str]) -> dict[str, Any]:
    """Containers differ in the case of the names, and in whether they add a language to them."""
    tags = {key.lower().removesuffix("-eng"): value for key, value in metadata.items()}
    return {
        key: frozenset(value.splitlines())  # a comment may gain a line of history
        for key, value in tags.items()
        if key not in _RESTATED and value not in ("", "und")
    }


def _streams(container: Any, video: Any) -> Iterator[tuple[str, Any]]:
    """When the frames are shown, and the content of each other stream."""
    times, sums = [], Counter[int]()
    for packet in container.demux():
        if not packet.size:
            continue
        if packet.stream.index != video.index:
            sums[packet.stream.index] = zlib.crc32(bytes(packet), sums[packet.stream.index])
        elif not packet.is_discard:
            times.append(packet.dts if container.format.name == "avi" else packet.pts)
    seconds = np.sort([time for time in times if time is not None]) * float(video.time_base)
    yield "the frame rate and times", Near(seconds - seconds[:1], _SECONDS)
    counts: dict[str, int] = {}
    for each in container.streams:
        if each is video or (each.type == "data" and ("timecode" in each.metadata or _is_chapters(each))):
            continue  # those two are listed as a tag and as chapters
        counts[each.type] = counts.get(each.type, 0) + 1
        number = f" {counts[each.type]}" * (counts[each.type] > 1)
        content = digest(each.data) if each.type == "attachment" else sums[each.index]
        yield f"the {each.type} stream{number}", {"its content": content} | _tags(each.metadata)


def _is_chapters(stream: Any) -> bool:
    return bool(stream.container.chapters()) and stream.discard.name == "all"


def _side_data(frame: Any) -> Iterator[tuple[str, Any]]:
    """The container's and the codec's notes on how the frames are to be shown."""
    for data in frame.side_data[:]:
        kind = data.type.name
        if kind in _OF_THE_CODING or any(note in bytes(data) for note in _ENCODER_NOTES):
            continue
        if kind == "MASTERING_DISPLAY_METADATA":
            numbers = mastering_display(bytes(data))
            yield "the HDR mastering display", Near(numbers, np.multiply(numbers, 1e-3) + 1e-4)
        elif kind == "DISPLAYMATRIX":
            if np.linalg.det(np.frombuffer(data, np.int32).reshape(3, 3)[:2, :2]) < 0:
                yield "the mirroring", True  # a turn is the orientation
        else:
            yield _SIDE_DATA.get(kind, f"the side data {kind}"), digest(bytes(data))


def _boxes(stream: BinaryIO) -> Iterator[tuple[str, Any]]:
    names = {containers.XMP: "the XMP box", containers.CREDENTIALS: CREDENTIALS}
    for boxes in containers.foreign_boxes(stream).values():
        for name, body in boxes:
            if not name.startswith(b"\xa9") and name not in (b"loci", b"name"):  # which FFmpeg reads as tags
                other = "the XMP box" if name == b"XMP_" else f"the box {name.decode('latin-1')}"
                yield names.get(body[:16], other), digest(body)
