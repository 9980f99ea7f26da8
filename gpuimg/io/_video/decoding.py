"""Opening and decoding a video.

FFmpeg is always given a file's name, never a Python stream: PyAV's callbacks for streams swallow Ctrl-C, and
FFmpeg then carries on as if the file had ended.
"""

from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import av

from .._errors import Refusal

_DEMUXERS = {"format_whitelist": "mov,mp4,m4a,3gp,3g2,mj2,matroska,webm,avi", "protocol_whitelist": "file"}
# Before version 19, PyAV refuses a file whose tags are not UTF-8 unless it is told otherwise.
_ANY_TEXT = {"metadata_errors": "replace"} if av.__version__.startswith("18.") else {}
#: FFmpeg's own decoders for these codecs ignore the transparency, which is a second picture in each block.
_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}
#: Codecs that can be lossy too, but are chosen for their lossless mode.
_ARCHIVAL = ("jpeg2000", "jpegls")


def url(path: str | Path) -> str:
    """The name of a file for FFmpeg, which would take anything before a colon for a protocol."""
    return f"file:{Path(path).absolute()}"


def open_video(path: Path) -> tuple[Any, Any]:
    """The container, and its main picture stream."""
    container = av.open(url(path), "r", options=_DEMUXERS, **_ANY_TEXT)
    video = container.streams.best("video")
    if video is None:
        raise Refusal("the file holds no video")
    if video.codec_context is None:
        raise Refusal("the video's codec is not supported; convert it to H.264 or FFV1")
    return container, video


def pixel_aspect(video: Any) -> Fraction | None:
    """None if the file states none, which PyAV gives as None or as 0, by its version."""
    ratio = video.sample_aspect_ratio
    return Fraction(ratio.numerator, ratio.denominator) if ratio else None


def decoder_for(video: Any) -> Any:
    codec = video.codec_context.codec.canonical_name
    transparent = any(key.lower() == "alpha_mode" and value == "1" for key, value in video.metadata.items())
    if transparent and codec in _ALPHA_DECODERS:
        return av.CodecContext.create(_ALPHA_DECODERS[codec], "r")
    return video.codec_context


def frames(container: Any, video: Any) -> Iterator[Any]:
    """The frames from where the container stands.

    It is closed with the iterator. Left to the garbage collector, a decoder's threads might be awaited in a
    forked child, which has none of them.
    """
    with container:
        decoder = decoder_for(video)
        for packet in container.demux(video):
            if packet.size or packet.dts is None:  # a decoder takes any empty packet for the end
                yield from decoder.decode(packet)


def first_frame(path: Path) -> tuple[Any, bool]:
    """The first frame, and whether the video is coded without loss."""
    container, video = open_video(path)
    with container:
        codec = video.codec_context.codec
        video.codec_context.options = {"export_side_data": "venc_params"}
        decoder, start = decoder_for(video), video.codec_context.extradata or b""
        for packet in container.demux(video):
            start += bytes(packet)[:4096]
            for frame in decoder.decode(packet):
                if codec.canonical_name in ("h264", "vp9"):  # in which a quantiser of zero means lossless
                    parameters = frame.side_data.get("VIDEO_ENC_PARAMS")
                    return frame, parameters is not None and parameters.qp == 0
                if codec.canonical_name == "hevc":  # x265 records its options
                    return frame, b" lossless " in start
                return frame, codec.lossless and (codec.canonical_name in _ARCHIVAL or not codec.lossy)
    raise EOFError("it breaks off after 0 frames")
