"""Reading a video. It is decoded once to count and check its frames, and again as they are asked for."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .. import formats
from .._errors import Refusal, check_size
from .._image import ImageFile
from .._pages import Pages
from .._planar import SUPER_WHITE, PlanarPages
from .colours import coding_of, has_super_white, to_array, to_planes
from .decoding import decoder_for, first_frame, frames, open_video, pixel_aspect

COLOUR_TAGS = ("color_range", "colorspace", "color_primaries", "color_trc")
_SEEK_BEYOND = 64  # frames; nearer ones are reached sooner by decoding those between
_SEGMENT = b"\x18\x53\x80\x67"  # the element that holds all of a Matroska file
_ORIENTATIONS = {0: 1, 90: 8, 180: 3, 270: 6}  # by degrees anticlockwise
_LIGHT_LEVELS = ("MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL")


@dataclass(frozen=True)
class Native:
    source: Path
    """Where the sound and the other streams are copied from."""
    codec: str
    pixel_format: str
    rate: Fraction
    time_base: Fraction
    times: list[int] | None
    """Of each frame, if they are stated and rise."""
    colours: dict[str, int]
    aspect: Fraction | None
    display_matrix: list[int] | None
    lossless: bool = False
    codec_tag: str = ""
    last_duration: int = 0
    dolby_vision: bool = False
    light_levels: dict[str, bytes] = field(default_factory=dict)
    """FFmpeg's structures for the mastering display and the content's light level."""
    bit_rate: int = 0
    """Of the pictures alone."""
    profile: str = ""
    is_whole: bool = True
    """Whether it has all the source's frames, so that the sound still fits."""

    def of_frames(self, frames: slice) -> "Native":
        times = (
            None if self.times is None else [time - self.times[frames.start] for time in self.times[frames]]
        )
        return replace(self, times=times, last_duration=0, is_whole=False)


def read(stream: BinaryIO, max_bytes: float) -> ImageFile:
    _check_length(stream)
    path = Path(stream.name).absolute()
    container, video = open_video(path)
    with container:
        check_size(video.codec_context.width * video.codec_context.height * 3, max_bytes)
        first, lossless = first_frame(path)
        times, last_duration, size = _survey(container, video)
        rate = video.guessed_rate or video.average_rate or Fraction(25)
        side_data = {kind.name: data for kind, data in first.side_data.items()}
        matrix = side_data.get("DISPLAYMATRIX")
        native = Native(
            path,
            video.codec_context.codec.canonical_name,
            first.format.name,
            rate,
            video.time_base,
            times if None not in times and all(np.diff(times) > 0) else None,
            {tag: int(getattr(first, tag)) for tag in COLOUR_TAGS},
            pixel_aspect(video),
            None if matrix is None else np.frombuffer(bytes(matrix), np.int32).tolist(),
            lossless,
            _tag(video),
            last_duration,
            any(name.startswith("DOVI") for name in side_data),
            {name: bytes(side_data[name]) for name in _LIGHT_LEVELS if name in side_data},
            round(8 * size * rate / len(times)),
            video.codec_context.profile or "",
        )
        seek_times = None if container.format.name == "avi" else native.times

    def decoder(convert: Callable[[Any], Any]) -> Callable[[int], Any]:
        source = _Frames(path, seek_times)
        return lambda number: convert(source.read(number))

    pixels: Any
    if coding := coding_of(first):
        pixels = PlanarPages.of(len(times), (first.height, first.width), decoder(to_planes), coding)
    else:
        page = to_array(first)
        pixels = Pages((len(times),), page.shape, page.dtype, decoder(to_array))
    return ImageFile(
        pixels,
        _format_name(stream),
        channel_axis=-1 if pixels.ndim == 4 else None,
        alpha=(3,) if pixels.shape[3:] == (4,) else (),
        orientation=_ORIENTATIONS.get(round(first.rotation) % 360, 1),
        axes="T",
        _lost=(SUPER_WHITE,) * has_super_white(first),
        _native=native,
    )


def _tag(video: Any) -> str:
    try:
        return video.codec_context.codec_tag
    except UnicodeDecodeError:  # uncompressed video has numbers there
        return ""


def _check_length(stream: BinaryIO) -> None:
    """FFmpeg takes a cut Matroska or AVI file for a shorter video. Both state their size in front."""
    start, declared = stream.read(formats.SIGNATURE_BYTES), 0
    if start.startswith(b"RIFF"):
        declared = (int.from_bytes(start[4:8], "little") + 1) % 2**32  # all ones while it is unknown
    elif (place := start.find(_SEGMENT) + len(_SEGMENT)) > len(_SEGMENT):
        width = 9 - start[place].bit_length()
        declared = place + (int.from_bytes(start[place : place + width]) + 1) % 2 ** (7 * width)
    if (size := stream.seek(0, os.SEEK_END)) < declared:
        raise EOFError(f"it has {size} of about {declared} bytes")


def _survey(container: Any, video: Any) -> tuple[list[Any], int, int]:
    """Each frame's time, how long the last lasts, and their bytes. A file that ends early is refused."""
    times: list[Any] = []
    slots, sizes, duration, size, decoder = [], set(), 0, 0, decoder_for(video)
    for packet in container.demux(video):
        if packet.is_corrupt:
            raise EOFError(f"it breaks off after {len(times)} frames")
        if packet.size:
            slots.append(packet.dts)
            size += packet.size
        elif packet.dts is not None:  # a repeated frame, which a decoder would take for the end
            continue
        for frame in decoder.decode(packet):
            sizes.add((frame.width, frame.height))
            if len(sizes) > 1:
                raise Refusal("the video changes size; cut it where it does")
            times.append(frame.pts)
            duration = frame.duration
    if "mov" in container.format.name and len(slots) < len(video.index_entries):
        raise EOFError(f"it breaks off after {len(times)} frames")
    if container.format.name == "avi":  # which has a slot for each tick, and leaves some empty
        return slots if len(slots) == len(times) else [None] * len(times), 0, size
    return times, duration, size


def _format_name(stream: BinaryIO) -> str:
    format = formats.by_content(Path(stream.name))
    return format.name if format else "MP4"


class _Frames:
    """Frames by number, decoding as few others as it can."""

    def __init__(self, path: Path, times: list[int] | None) -> None:
        self.path, self.times = path, times
        self.decoded: Iterator[Any] | None = None
        self.next = 0

    def read(self, number: int) -> Any:
        far = self.times is not None and number > self.next + _SEEK_BEYOND
        if self.decoded is None or number < self.next or far:
            self._start_before(number)
        assert self.decoded is not None
        for frame in self.decoded:
            self.next += 1
            if self.next > number:
                return frame
        raise EOFError(f"frame {number + 1} is missing")

    def _start_before(self, number: int) -> None:
        container, video = open_video(self.path)
        if self.times and number:
            container.seek(self.times[number - 1], stream=video)
            self.decoded = frames(container, video)
            for frame in self.decoded:  # the container may land on a later key frame than it was asked for
                if frame.pts is not None and frame.pts >= self.times[number]:
                    break
                if frame.pts == self.times[number - 1]:
                    self.next = number
                    return
            container, video = open_video(self.path)
        self.decoded, self.next = frames(container, video), 0
