"""Writing a video in its own codec where that can be visually lossless, with its other streams copied."""

import itertools
import math
import os
from collections.abc import Iterator
from contextlib import ExitStack
from fractions import Fraction
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

import av

from .._history import continued
from .._image import ImageFile
from .._pages import each_page
from .._planar import PlanarPages
from . import containers
from .colours import from_planes, takes_planes, to_frame
from .decoding import open_video, url
from .encoders import open_encoder
from .reader import COLOUR_TAGS, Native

_MUXERS = {"MP4": "mp4", "MOV": "mov", "WebM": "webm", "Matroska": "matroska", "AVI": "avi"}

_BRANDS = ("major_brand", "minor_version", "compatible_brands")  # the muxer states its own
_NEW_RATE = Fraction(25)  # for a stack, which has none
_BT709 = {"color_range": 1, "colorspace": 1, "color_primaries": 1, "color_trc": 1}

os.environ.setdefault("SVT_LOG", "1")  # errors only; the AV1 encoder would print its settings


def write(stream: BinaryIO, image: ImageFile, name: str) -> None:
    native, muxer = image._native or _new(image), _MUXERS[image.format]
    times, time_base = _timing(native, muxer, math.prod(image.stack_shape))
    model = open_encoder(muxer, native, image.size, time_base, image._encode_quality)
    encoder = model.codec_context
    anamorphic = muxer in ("matroska", "webm") and native.aspect not in (None, 1)
    with ExitStack() as cleanup:
        cleanup.enter_context(model.container)
        # "unofficial" lets MP4 state a projection and a stereo layout.
        output = av.open(url(stream.name), "w", muxer, container_options={"strict": "unofficial"})
        cleanup.enter_context(output)
        source, main = open_video(native.source) if image._native else (None, None)
        video = _add_video(output, model, native, main)
        copied: Iterator[Any] = iter(())
        if source is not None:
            _copy_tags(output, video, cleanup.enter_context(source), main, image.format)
            copied = _add_other_streams(output, source, main, image.format) if native.is_whole else copied
        if image._history:
            key = next((name for name in output.metadata if name.lower() == "comment"), "comment")
            output.metadata[key] = continued(output.metadata.get(key), image._history)
        if anamorphic:
            video.metadata["title"] = video.metadata.get("title", "") + containers.ROOM
        ends = dict(itertools.pairwise(times))
        last = native.last_duration if time_base == native.time_base else 0

        def mux(packets: list[Any]) -> None:
            for packet in packets:
                packet.stream, packet.time_base = video, time_base
                if len(times) <= 2:  # x265 gives so short a clip arbitrary times of decoding
                    packet.dts = packet.pts
                packet.duration = ends.get(packet.pts, packet.pts + last) - packet.pts or max(
                    round(1 / (native.rate * time_base)), 1
                )
                output.mux(packet)

        waiting = next(copied, None)
        for time, frame in zip(times, _frames(image, encoder), strict=True):
            frame.pts, frame.time_base = time, time_base
            while waiting is not None and waiting.dts * waiting.time_base <= time * time_base:
                output.mux(waiting)
                waiting = next(copied, None)
            mux(encoder.encode(frame))
        mux(encoder.encode(None))
        while waiting is not None:
            output.mux(waiting)
            waiting = next(copied, None)
    if anamorphic:
        containers.state_aspect(stream, image.size, Fraction(native.aspect or 1))
    if image._native and muxer in ("mp4", "mov"):
        with native.source.open("rb") as original:
            containers.add_boxes(stream, containers.foreign_boxes(original))


def _frames(image: ImageFile, encoder: Any) -> Iterator[Any]:
    pages: Any = image.pixels
    if isinstance(pages, PlanarPages) and image._native and takes_planes(encoder, pages.coding):
        return (from_planes(pages.planes(number), encoder) for number in range(pages.stack_shape[0]))
    return (to_frame(page, encoder) for page in each_page(pages, image.stack_shape))


def _timing(native: Native, muxer: str, count: int) -> tuple[list[int], Fraction]:
    """The time of each frame, and its unit. AVI has a slot for each tick, so there a tick is a frame."""
    if native.times is not None and muxer != "avi":
        return native.times, native.time_base
    slots = [round(time * native.time_base * native.rate) for time in native.times or ()]
    return slots if len(set(slots)) == count and slots[0] >= 0 else list(range(count)), 1 / native.rate


def _new(image: ImageFile) -> Native:
    """Settings for a stack: lossless where the container allows it, and otherwise what most players show."""
    deep, even = image.pixels.dtype.itemsize > 1, not any(length % 2 for length in image.size)
    colours: dict[str, int] = {}
    if image.format in ("Matroska", "AVI"):
        codec = "ffv1"
        pixel_format = {1: ("gray", "gray16le"), 3: ("bgr0", "gbrp16le"), 4: ("bgra", "gbrap16le")}[
            image._channels
        ][deep]
    elif deep or image.alpha:
        raise ValueError(
            f"{image.format} cannot hold 16-bit samples or alpha; use Matroska (.mkv) or TIFF (.tif)"
        )
    else:
        codec, pixel_format, colours = "h264", "yuv420p" if even else "yuv444p", _BT709
    return Native(
        Path(), codec, pixel_format, _NEW_RATE, 1 / _NEW_RATE, None, colours, None, None, codec == "ffv1"
    )


def _add_video(output: Any, model: Any, native: Native, main: Any) -> Any:
    """The stream for the packets of the encoder of `model`.

    Only a stream that is made from the old one has its projection, stereo layout, profile and HDR levels.
    """
    encoder = model.codec_context
    codec = encoder.codec.canonical_name
    # Dolby Vision's record would promise data for each frame, which no encoder here writes.
    alike = main is not None and codec == native.codec and not native.dolby_vision
    video = output.add_stream_from_template(main if alike else model, opaque=True)
    context = video.codec_context
    for setting in ("width", "height", "pix_fmt", "extradata", "reorder_depth", *COLOUR_TAGS) * alike:
        setattr(context, setting, getattr(encoder, setting))
    context.framerate, video.time_base = native.rate, encoder.time_base
    if native.aspect:
        context.sample_aspect_ratio = native.aspect
    if native.display_matrix:
        video.set_display_matrix(native.display_matrix)
    if codec == "hevc" and output.format.name in ("mp4", "mov"):
        context.codec_tag = "hvc1"  # the only tag that Apple's players accept
    elif codec in ("prores", "utvideo", "magicyuv"):  # whose tag is their variant
        context.codec_tag = encoder.codec_tag
    if main is not None:
        video.disposition = main.disposition
    return video


def _copy_tags(output: Any, video: Any, container: Any, main: Any, format: str) -> None:
    output.metadata.update({key: text for key, text in container.metadata.items() if key not in _BRANDS})
    if format in ("MP4", "MOV") and any("." in key for key in container.metadata):
        output.container_options["movflags"] = (
            "use_metadata_tags"  # phones' keys, such as com.android.version
        )
    video.metadata.update({key: value for key, value in main.metadata.items() if key.lower() != "encoder"})


def _add_other_streams(output: Any, container: Any, main: Any, format: str) -> Iterator[Any]:
    """Give the output the source's chapters and other streams, and return the packets of those."""
    if chapters := container.chapters():
        output.set_chapters(chapters)
    copies = {}
    for each in container.streams:
        if each is main:
            continue
        if each.type == "attachment" and format == "Matroska":
            output.add_stream_from_template(each)
        elif each.type in ("audio", "subtitle", "video") and _accepts(format, each):
            copies[each.index] = output.add_stream_from_template(each, opaque=True)
            copies[each.index].metadata.update(each.metadata)
            copies[each.index].disposition = each.disposition
        elif each.type == "audio":
            raise ValueError(
                f"{format} cannot hold this video's sound as it is; use Matroska (.mkv) or the same format"
            )

    def packets() -> Iterator[Any]:
        for packet in container.demux() if copies else ():
            if packet.size and packet.stream.index in copies:
                packet.dts = packet.dts if packet.dts is not None else packet.pts or 0
                packet.stream = copies[packet.stream.index]
                yield packet

    return packets()


def _accepts(format: str, stream: Any) -> bool:
    """Whether a file of this format can be started with a copy of the stream."""
    try:
        with av.open(BytesIO(), "w", _MUXERS[format]) as trial:
            trial.add_stream_from_template(stream, opaque=True)
            trial.start_encoding()
    except (ValueError, av.FFmpegError):
        return False
    return True
