"""Reading a video. It is decoded once to count and check its frames, and again as they are asked for."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO

import av
import numpy as np

from .. import formats
from .._errors import Refusal, check_size
from .._image import ImageFile
from .._pages import Pages
from .colours import has_super_white, to_array

_COLOUR_TAGS = ("color_range", "colorspace", "color_primaries", "color_trc")
_SEEK_BEYOND = 64  # frames; nearer ones are reached sooner by decoding those between
_SEGMENT = b"\x18\x53\x80\x67"  # the element that holds all of a Matroska file
_ORIENTATIONS = {0: 1, 90: 8, 180: 3, 270: 6}  # by degrees anticlockwise
_HDR_DATA = ("MASTERING_DISPLAY", "CONTENT_LIGHT", "DOVI", "DYNAMIC_HDR")
_DEMUXERS = {"format_whitelist": "mov,mp4,m4a,3gp,3g2,mj2,matroska,webm,avi"}
# Before version 19, PyAV refuses a file whose tags are not UTF-8 unless it is told otherwise.
_ANY_TEXT = {"metadata_errors": "replace"} if av.__version__.startswith("18.") else {}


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


def open_video(stream: BinaryIO) -> tuple[Any, Any]:
    """The container, and its main picture stream."""
    stream.seek(0)
    container = av.open(stream, "r", options=_DEMUXERS, **_ANY_TEXT)
    video = container.streams.best("video")
    if video is None:
        raise Refusal("the file holds no video")
    if video.codec_context is None:
        raise Refusal("the video's codec is not supported; convert it to H.264 or FFV1")
    return container, video


def read(stream: BinaryIO, max_bytes: float) -> ImageFile:
    _check_length(stream)
    container, video = open_video(stream)
    check_size(video.codec_context.width * video.codec_context.height * 3, max_bytes)
    first, times = _survey(container, video)
    rising = None not in times and all(np.diff(times) > 0)
    side_data = {kind.name: data for kind, data in first.side_data.items()}
    matrix = side_data.get("DISPLAYMATRIX")
    native = Native(
        Path(stream.name).absolute(),
        video.codec_context.codec.canonical_name,
        first.format.name,
        video.guessed_rate or video.average_rate or Fraction(25),
        video.time_base,
        times if rising and container.format.name != "avi" else None,
        {tag: int(getattr(first, tag)) for tag in _COLOUR_TAGS},
        video.sample_aspect_ratio,
        None if matrix is None else np.frombuffer(bytes(matrix), np.int32).tolist(),
    )
    lost = {
        "the HDR brightness metadata": any(name.startswith(_HDR_DATA) for name in side_data),
        "the closed captions": "A53_CC" in side_data,
        "the interlacing (frames are written whole)": first.interlaced_frame,
        "the levels above video white": has_super_white(first),
    }
    page = to_array(first)
    pixels: Any = Pages((len(times),), page.shape, page.dtype, _Frames(stream, native.times).read)
    kinds = dict.fromkeys(f"the {each.type} stream" for each in container.streams if each is not video)
    return ImageFile(
        pixels,
        _format_name(stream),
        channel_axis=-1 if page.ndim == 3 else None,
        alpha=(3,) if page.shape[2:] == (4,) else (),
        orientation=_ORIENTATIONS.get(round(first.rotation) % 360, 1),
        axes="T",
        _lost=tuple(name for name, present in lost.items() if present),
        _native=native,
        _native_names=("the frame rate", *kinds),
    )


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


def _survey(container: Any, video: Any) -> tuple[Any, list[Any]]:
    """The first frame and the time of each. A file that ends early is refused."""
    times: list[Any] = []
    first, packets = None, 0
    for packet in container.demux(video):
        if packet.is_corrupt:
            raise EOFError(f"it breaks off after {len(times)} frames")
        packets += packet.size > 0
        for frame in packet.decode():
            first = first or frame
            if (frame.width, frame.height) != (first.width, first.height):
                raise Refusal("the video changes size; cut it where it does")
            times.append(frame.pts)
    if first is None or ("mov" in container.format.name and packets < len(video.index_entries)):
        raise EOFError(f"it breaks off after {len(times)} frames")
    return first, times


def _format_name(stream: BinaryIO) -> str:
    format = formats.by_content(Path(stream.name))
    return format.name if format else "MP4"


class _Frames:
    """Frames by number, decoding as few others as it can."""

    def __init__(self, stream: BinaryIO, times: list[int] | None) -> None:
        self.stream, self.times = stream, times
        self.decoded: Iterator[Any] | None = None
        self.next = 0

    def read(self, number: int) -> np.ndarray:
        far = self.times is not None and number > self.next + _SEEK_BEYOND
        if self.decoded is None or number < self.next or far:
            self._start_before(number)
        assert self.decoded is not None
        for frame in self.decoded:
            self.next += 1
            if self.next > number:
                return to_array(frame)
        raise EOFError(f"frame {number + 1} is missing")

    def _start_before(self, number: int) -> None:
        container, video = open_video(self.stream)
        if self.times and number:
            container.seek(self.times[number - 1], stream=video)
            self.decoded = container.decode(video)
            for frame in self.decoded:  # the container may land on a later key frame than it was asked for
                if frame.pts is not None and frame.pts >= self.times[number]:
                    break
                if frame.pts == self.times[number - 1]:
                    self.next = number
                    return
            container, video = open_video(self.stream)
        self.decoded, self.next = container.decode(video), 0
