"""Writing a video in its own codec where that can be visually lossless, with its other streams copied."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack
from fractions import Fraction
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

import av

from .._errors import warn_not_kept
from .._image import ImageFile
from .._pages import each_page
from .colours import array_format, depth, to_frame
from .reader import Native, open_video

_MUXERS = {"MP4": "mp4", "MOV": "mov", "WebM": "webm", "Matroska": "matroska", "AVI": "avi"}

#: The encoder for each codec. A rate factor of 17 or 18 is commonly taken as visually lossless in H.264.
_ENCODERS: dict[str, tuple[str, dict[str, str]]] = {
    "h264": ("libx264", {"crf": "8", "preset": "fast"}),
    "hevc": ("libx265", {"crf": "8", "preset": "fast", "x265-params": "log-level=none"}),
    "vp9": ("libvpx-vp9", {"crf": "8", "b": "0", "cpu-used": "4"}),
    "av1": ("libsvtav1", {"crf": "8", "preset": "8"}),
    "prores": ("prores_ks", {}),
    "ffv1": ("ffv1", {}),
    "png": ("png", {}),
    "h264 in RGB": ("libx264rgb", {"crf": "8", "preset": "fast"}),
}
_LOSSLESS = ("ffv1", "rawvideo", "huffyuv", "ffvhuff", "utvideo", "png", "qtrle")
_ALIKE = {
    "rgb24": ("bgr0", "rgb24"),
    "rgba": ("bgra", "rgba"),
    "rgb48le": ("gbrp16le", "rgb48be"),
    "rgba64le": ("gbrap16le", "rgba64be"),
}
_BRANDS = ("major_brand", "minor_version", "compatible_brands")  # the muxer states its own
_NEW_RATE = Fraction(25)  # for a stack, which has none
_BT709 = {"color_range": 1, "colorspace": 1, "color_primaries": 1, "color_trc": 1}

os.environ.setdefault("SVT_LOG", "1")  # errors only; the AV1 encoder would print its settings


def write(stream: BinaryIO, image: ImageFile, name: str) -> None:
    native = image._native or _new(image)
    muxer = _MUXERS[image.format]
    with ExitStack() as cleanup:
        output = cleanup.enter_context(av.open(stream, "w", muxer))
        video = _add_video(output, image, native)
        copied: Iterator[Any] = iter(())
        if image._native:
            copied = _add_other_streams(
                output, video, cleanup.enter_context(native.source.open("rb")), image.format
            )
        waiting, times = next(copied, None), None if muxer == "avi" else native.times
        for number, page in enumerate(each_page(image.pixels, image.stack_shape)):
            frame = to_frame(page, video.codec_context)
            frame.pts, frame.time_base = (
                (times[number], native.time_base) if times else (number, 1 / native.rate)
            )
            while waiting is not None and waiting.dts * waiting.time_base <= frame.pts * frame.time_base:
                output.mux(waiting)
                waiting = next(copied, None)
            _mux(output, video.encode(frame), native.rate)
        _mux(output, video.encode(None), native.rate)
        while waiting is not None:
            output.mux(waiting)
            waiting = next(copied, None)


def _mux(output: Any, packets: list[Any], rate: Fraction) -> None:
    for packet in packets:
        packet.duration = packet.duration or round(
            1 / (rate * packet.time_base)
        )  # or the last frame has none
        output.mux(packet)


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
    return Native(Path(), codec, pixel_format, _NEW_RATE, 1 / _NEW_RATE, None, colours, None, None)


def _add_video(output: Any, image: ImageFile, native: Native) -> Any:
    encoder, options, pixel_format = _choose_encoder(output, native, image)
    video = output.add_stream(encoder, rate=native.rate, options=options)
    context = video.codec_context
    context.height, context.width = image.size
    context.pix_fmt = pixel_format
    if native.times is not None and image.format != "AVI":
        video.time_base = context.time_base = native.time_base
    colours = dict(native.colours)
    if av.VideoFormat(native.pixel_format).is_rgb and not context.format.is_rgb:
        colours |= {"colorspace": _BT709["colorspace"]}
    for tag, value in colours.items():
        setattr(context, tag, value)
    if native.aspect:
        context.sample_aspect_ratio = native.aspect
    if native.display_matrix:
        if image.format in ("AVI", "WebM"):
            warn_not_kept(image.format, ["the rotation"])
        video.set_display_matrix(native.display_matrix)
    if native.codec == "hevc" == context.codec.canonical_name and image.format in ("MP4", "MOV"):
        context.codec_tag = "hvc1"  # the only tag that Apple's players accept
    return video


def _choose_encoder(output: Any, native: Native, image: ImageFile) -> tuple[str, dict[str, str], str]:
    """The first encoder that the container takes and that has the pixel format, or one as good."""
    source = av.VideoFormat(native.pixel_format)
    if native.codec in _LOSSLESS:
        codecs = ["ffv1", "png", "h264"]
    else:
        codecs = [native.codec, "h264", "h264 in RGB", "ffv1"]
    encoders = [_ENCODERS[codec] for codec in codecs if codec in _ENCODERS]
    usable = [each for each in encoders if each[0] in output.supported_codecs] or [_ENCODERS["vp9"]]
    for encoder, options in usable:
        plain = native.pixel_format.replace("yuvj", "yuv")  # the range is stated apart
        if encoder.startswith("libx26") and any(length % 2 for length in image.size):
            plain = re.sub("42[02]p", "444p", plain)  # these refuse half a chroma sample
        offered = {each.name for each in av.Codec(encoder, "w").video_formats}
        alike = _ALIKE.get(array_format(source), ()) if source.is_rgb or source.has_palette else ()
        if chosen := next((name for name in (plain, *alike) if name in offered), None):
            return encoder, options, chosen
    fallback = "yuv444p10le" if depth(source) > 8 else "yuv444p"
    warn_not_kept(image.format, [f"the pixel format {source.name} ({fallback} is written)"])
    return *_ENCODERS["vp9" if image.format == "WebM" else "h264"], fallback


def _add_other_streams(output: Any, video: Any, source: BinaryIO, format: str) -> Iterator[Any]:
    """Give the output the source's tags and other streams, and return the packets of those."""
    container, main = open_video(source)
    output.metadata.update({key: text for key, text in container.metadata.items() if key not in _BRANDS})
    if format in ("MP4", "MOV") and any("." in key for key in container.metadata):
        output.container_options["movflags"] = (
            "use_metadata_tags"  # phones' keys, such as com.android.version
        )
    video.metadata.update({key: value for key, value in main.metadata.items() if key.lower() != "encoder"})
    if chapters := container.chapters():
        output.set_chapters(chapters)
    copies, lost = {}, []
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
        else:
            lost.append(f"the {each.type} stream {each.index}")
    warn_not_kept(format, lost)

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
