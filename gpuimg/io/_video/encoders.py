"""Choosing an encoder: the video's own where that is faithful, and a lossless one for a lossless video."""

import re
import struct
from collections.abc import Iterator
from fractions import Fraction
from io import BytesIO
from typing import Any

import av
import numpy as np

from .colours import PACKED, array_format, depth
from .reader import Native

Encoder = tuple[str, dict[str, str]]

_QUIET_X265 = "log-level=none"
#: The encoder for each codec. A rate factor of 17 or 18 is commonly taken as visually lossless in H.264.
_LOSSY: dict[str, Encoder] = {
    "h264": ("libx264", {"crf": "8", "preset": "fast"}),
    "h264 in RGB": ("libx264rgb", {"crf": "8", "preset": "fast"}),
    "hevc": ("libx265", {"crf": "8", "preset": "fast", "x265-params": _QUIET_X265}),
    "vp9": ("libvpx-vp9", {"crf": "8", "b": "0", "cpu-used": "4"}),
    "av1": ("libsvtav1", {"crf": "8", "preset": "8"}),
    "prores": ("prores_ks", {}),
}
#: In the order in which they stand in for a codec that cannot be written.
_LOSSLESS: dict[str, Encoder] = {
    "ffv1": ("ffv1", {}),
    "png": ("png", {}),
    "h264": ("libx264", {"qp": "0", "preset": "fast"}),
    "h264 in RGB": ("libx264rgb", {"qp": "0", "preset": "fast"}),
    "vp9": ("libvpx-vp9", {"lossless": "1", "cpu-used": "4"}),
    "hevc": ("libx265", {"preset": "fast", "x265-params": f"{_QUIET_X265}:lossless=1"}),
}
#: Lossless codecs that editing programs ask for by name. They have no options, and are never stand-ins.
_PLAIN = ("v210", "r210", "r10k", "huffyuv", "ffvhuff", "utvideo", "magicyuv", "qtrle")
_ALIKE = {
    "gray": (),
    "gray16le": ("gray16le", "gray16be"),
    "rgb24": ("bgr0", "rgb24"),
    "rgba": ("bgra", "rgba"),
    "rgb48le": ("gbrp16le", "rgb48be"),
    "rgba64le": ("gbrap16le", "rgba64be"),
}
_BT709_MATRIX = 1
_PRORES_XQ = "ap4x"
_H264_PROFILES = {"Baseline": "baseline", "Constrained Baseline": "baseline", "Main": "main"}

_EXACT = 100
_RATE_FACTORS = (1, 50, 75, 90, 99), (51, 28, 22, 15, 4)  # x264's, for qualities that read as JPEG's do
_PRORES_BITS = 6000  # for each macroblock at a rate factor of 0, so that a quality of 90 is near ProRes HQ
_BIT_RATE_ROOM = 1.5  # a second generation at the same bit rate would add as much error as the first
_LEAST_BIT_RATE, _MOST_BITS = 10**6, 2 * 10**9  # a lower limit saves little; FFmpeg takes 32 bits


def open_encoder(
    muxer: str, native: Native, size: tuple[int, ...], time_base: Fraction, quality: int | None
) -> Any:
    """The first encoder that works in this container, with the video's pixel format or the nearest one.

    It comes as a stream of an empty file in memory, which the caller closes.
    """
    source = av.VideoFormat(native.pixel_format)
    for pixel_formats in _pixel_formats(source):
        for name, options in _candidates(native, quality):
            for pixel_format in pixel_formats if name != "prores_ks" else _for_prores(pixel_formats):
                if stream := _try(muxer, native, size, time_base, (name, options), pixel_format):
                    return stream
    raise ValueError(f"no encoder for {source.name} fits this container; use Matroska (.mkv)")


def _candidates(native: Native, quality: int | None) -> list[Encoder]:
    if native.lossless or quality == _EXACT:
        own = (native.codec, {}) if native.codec in _PLAIN else _LOSSLESS.get(native.codec)
        return [*([own] if own else []), *_LOSSLESS.values()]
    own = _LOSSY.get(native.codec)
    if native.codec_tag == _PRORES_XQ:
        own = "prores_ks", {"profile": "4444xq"}
    others = [_LOSSY["h264"], _LOSSY["h264 in RGB"], _LOSSLESS["ffv1"], _LOSSY["prores"], _LOSSY["vp9"]]
    return [_tuned(each, native, quality) for each in (*([own] if own else []), *others)]


def _tuned(encoder: Encoder, native: Native, quality: int | None) -> Encoder:
    """For a quality from 1 to 99; or else near the source's own, by holding the bit rate down."""
    name, options = encoder[0], dict(encoder[1])
    is_own = name == _LOSSY.get(native.codec, ("",))[0]
    if name == "libx264" and is_own and native.profile in _H264_PROFILES:
        options["profile"] = _H264_PROFILES[native.profile]
    if quality is not None:
        rate_factor = float(np.interp(quality, *_RATE_FACTORS))
        if name == "prores_ks":
            options["bits_per_mb"] = str(round(_PRORES_BITS * 2 ** (-rate_factor / 10)))
        elif "crf" in options:
            options["crf"] = str(round(rate_factor * (1 if name.startswith("libx26") else 63 / 51)))
    elif is_own and native.bit_rate:
        most = max(round(_BIT_RATE_ROOM * native.bit_rate), _LEAST_BIT_RATE)
        if name.startswith("libx26"):
            options |= {"maxrate": str(min(most, _MOST_BITS)), "bufsize": str(min(2 * most, _MOST_BITS))}
        elif name == "libvpx-vp9":
            options["b"] = str(most)
    return name, options


def _pixel_formats(source: Any) -> Iterator[list[str]]:
    """Groups of pixel formats, from those that lose nothing to those that keep only the transparency."""
    plain, layout = source.name.replace("yuvj", "yuv"), array_format(source)  # the range is stated apart
    alpha, deep = "a" * layout.startswith("rgba"), "10le" * (depth(source) > 8)
    if PACKED.fullmatch(plain):
        yield ["yuv422p"]
    elif not plain.startswith("yuv"):
        yield [plain, *_ALIKE[layout]]
    else:
        yield [plain, re.sub(r"4\d\dp", "444p", plain)]  # x264 and x265 refuse half a chroma sample
    yield [f"yuv{alpha}444p{deep}", f"yuv{alpha}444p10le", f"yuv{alpha}420p"]


def _for_prores(pixel_formats: list[str]) -> list[str]:
    """FFmpeg decodes ProRes 4444 to 12 bits, and encodes it from 10."""
    return [name.replace("p12le", "p10le") for name in pixel_formats]


def _try(
    muxer: str,
    native: Native,
    size: tuple[int, ...],
    time_base: Fraction,
    encoder: Encoder,
    pixel_format: str,
) -> Any:
    name, options = encoder
    if name not in av.codecs_available:
        return None
    if pixel_format not in {each.name for each in av.Codec(name, "w").video_formats or ()}:
        return None
    try:
        trial = av.open(BytesIO(), "w", muxer)
        stream = trial.add_stream(name, native.rate)
        context = stream.codec_context
        context.height, context.width = size
        context.pix_fmt, context.time_base, context.framerate = pixel_format, time_base, native.rate
        for tag, value in native.colours.items():
            setattr(context, tag, value)
        if av.VideoFormat(native.pixel_format).is_rgb and not context.format.is_rgb:
            context.colorspace = _BT709_MATRIX
        if native.aspect:
            context.sample_aspect_ratio = native.aspect
        if muxer == "avi":  # which has no times of presentation
            context.max_b_frames = 0
        context.options = _with_light_levels(name, options, native.light_levels)
        trial.start_encoding()
    except (ValueError, av.FFmpegError):
        return None
    return stream


def _with_light_levels(name: str, options: dict[str, str], levels: dict[str, bytes]) -> dict[str, str]:
    """The options, with those that put the mastering display and the content's light level in the stream."""
    keys = {
        "libx264": ("x264-params", "mastering-display", "cll"),
        "libx265": ("x265-params", "master-display", "max-cll"),
        "libsvtav1": ("svtav1-params", "mastering-display", "content-light"),
    }
    if name not in keys or not levels:
        return dict(options)
    group, display, content = keys[name]
    parameters = [options[group]] if group in options else []
    if numbers := mastering_display(levels.get("MASTERING_DISPLAY_METADATA")):
        if name != "libsvtav1":  # in the units of SMPTE ST 2086
            numbers = [round(number * (50000 if i < 8 else 10000)) for i, number in enumerate(numbers)]
        layout = "G({2},{3})B({4},{5})R({0},{1})WP({6},{7})L({9},{8})"
        parameters.append(f"{display}={layout.format(*numbers)}")
    if data := levels.get("CONTENT_LIGHT_LEVEL"):
        parameters.append("{}={},{}".format(content, *struct.unpack_from("2I", data)))
    return options | {group: ":".join(parameters)}


def mastering_display(data: bytes | None) -> list[float]:
    """From FFmpeg's structure: x and y of red, green, blue and white, then the least and most cd/m²."""
    if not data or not all(struct.unpack_from("2i", data, 80)):
        return []
    return [above / below for above, below in struct.iter_unpack("2i", data[:80])]
