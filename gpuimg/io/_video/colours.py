"""Frames to RGB arrays and back, so that what is not filtered away returns to the same code values.

Planar YCbCr is converted here, since FFmpeg's scaler shifts full-range video by half a level or more on a
round trip. Chroma is repeated on the way to RGB and averaged on the way back, which does not blur it.
"""

import re
from typing import Any

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from .._planar import Coding, Planes

FULL_RANGE = 2  # as opposed to video's usual 16 to 235

#: The weights of red and blue in luma, by the matrix codes of ITU-T H.273. Any other is taken as BT.601.
_WEIGHTS = {
    1: (0.2126, 0.0722),
    4: (0.30, 0.11),
    7: (0.212, 0.087),
    9: (0.2627, 0.0593),
    10: (0.2627, 0.0593),
}
_BT601 = (0.299, 0.114)
_PLANAR = re.compile(r"yuv[aj]?4\d\dp(?:\d+le)?")
PACKED = re.compile(r"[uvy]{4}422")
_LAYOUTS = {1: ("gray", "gray16le"), 3: ("rgb24", "rgb48le"), 4: ("rgba", "rgba64le")}


def array_format(pixel_format: Any) -> str:
    """The format in which frames of this format become arrays without a loss of depth."""
    has_alpha = any(component.is_alpha for component in pixel_format.components)
    return _LAYOUTS[1 if pixel_format.name.startswith("gray") else 3 + has_alpha][depth(pixel_format) > 8]


def depth(pixel_format: Any) -> int:
    return max(component.bits for component in pixel_format.components)


def to_array(frame: Any) -> np.ndarray:
    frame = _unpacked(frame)
    if not _PLANAR.fullmatch(frame.format.name):
        grey = frame.format.name.startswith("gray")  # whose levels are kept as they are
        ranges = {"src_color_range": FULL_RANGE if grey else frame.color_range, "dst_color_range": FULL_RANGE}
        return np.array(_reformat(frame, format=array_format(frame.format), **ranges).to_ndarray())
    planes = _planes(frame)
    colours = _to_rgb(planes[:3], _steps(frame), *_coding(frame))
    if not planes[3:]:
        return colours
    alpha = planes[3] * np.float32(np.iinfo(colours.dtype).max / (2 ** depth(frame.format) - 1))
    return np.dstack([colours, alpha.round().astype(colours.dtype)])


def _to_rgb(
    planes: list[np.ndarray], steps: list[tuple[int, int]], matrix: np.ndarray, zero: np.ndarray
) -> np.ndarray:
    (height, width), white = planes[0].shape, np.iinfo(planes[0].dtype).max
    full = np.empty((3, height, width), np.float32)
    for out, plane, (rows, columns) in zip(full, planes, steps, strict=True):
        out[...] = plane.repeat(rows, 0).repeat(columns, 1)[:height, :width]
    full -= zero[:, None, None]
    colours = np.tensordot(full, (np.linalg.inv(matrix).T * white).astype(np.float32), (0, 0))
    return colours.round().clip(0, white).astype(planes[0].dtype)


def coding_of(frame: Any) -> Coding | None:
    """None unless the frame is opaque YCbCr."""
    frame = _unpacked(frame)
    if not _PLANAR.fullmatch(frame.format.name) or len(frame.planes) > 3:
        return None
    steps, (matrix, zero) = _steps(frame), _coding(frame)

    def to_rgb(planes: Planes) -> np.ndarray:
        return _to_rgb(_apart(planes), steps, matrix, zero)

    return Coding(steps[1], depth(frame.format), to_rgb)


def to_planes(frame: Any) -> Planes:
    luma, *chroma = _planes(_unpacked(frame))
    return Planes(luma[..., None].copy(), np.stack(chroma, axis=-1))


def takes_planes(context: Any, coding: Coding) -> bool:
    """Whether an encoder has the samples and the depth of this coding."""
    own = coding_of(_blank(context))
    return own is not None and (own.steps, own.bits) == (coding.steps, coding.bits)


def from_planes(planes: Planes, context: Any) -> Any:
    """A frame for an encoder that `takes_planes`."""
    frame = _blank(context)
    for out, values in zip(_planes(frame), _apart(planes), strict=True):
        out[...] = values
    return frame


def _apart(planes: Planes) -> list[np.ndarray]:
    return [planes.luma[..., 0], planes.chroma[..., 0], planes.chroma[..., 1]]


def _unpacked(frame: Any) -> Any:
    return _reformat(frame, format="yuv422p") if PACKED.fullmatch(frame.format.name) else frame


def _blank(context: Any) -> Any:
    frame = av.VideoFrame(context.width, context.height, context.pix_fmt)
    frame.colorspace, frame.color_range = context.colorspace, context.color_range
    return frame


def to_frame(page: np.ndarray, context: Any) -> Any:
    """A frame in the pixel format and with the colour tags of an encoder."""
    page = np.atleast_3d(page)
    if not _PLANAR.fullmatch(context.pix_fmt):
        layout = _LAYOUTS[page.shape[2]][page.itemsize - 1]
        frame = av.VideoFrame.from_ndarray(
            np.ascontiguousarray(page[..., 0] if "gray" in layout else page), layout
        )
        frame.colorspace = context.colorspace  # the converted frame inherits it, and so gets that matrix
        levels = context.color_range or 1 if context.pix_fmt.startswith("yuv") else FULL_RANGE
        return _reformat(frame, format=context.pix_fmt, src_color_range=FULL_RANGE, dst_color_range=levels)
    frame = _blank(context)
    matrix, zero = _coding(frame)
    colours = np.broadcast_to(page[..., :3], (*page.shape[:2], 3)).astype(np.float32)
    full = np.tensordot((matrix / np.iinfo(page.dtype).max).astype(np.float32), colours, (1, 2))
    planes = _planes(frame)
    for alpha in planes[3:]:
        alpha[...] = (page[..., 3] * ((2 ** depth(frame.format) - 1) / np.iinfo(page.dtype).max)).round()
    for out, values, offset, (rows, columns) in zip(planes[:3], full, zero, _steps(frame), strict=True):
        values = np.pad(values, ((0, -frame.height % rows), (0, -frame.width % columns)), "edge")
        total: Any = sum(values[row::rows, column::columns] for row, column in np.ndindex(rows, columns))
        out[...] = (total / (rows * columns) + offset).round().clip(0, 2 ** depth(frame.format) - 1)
    return frame


def has_super_white(frame: Any) -> bool:
    """Whether a camera has used the headroom of limited-range luma, which RGB has no room for."""
    if not _PLANAR.fullmatch(frame.format.name) or frame.color_range == FULL_RANGE:
        return False
    limit = 240 << (depth(frame.format) - 8)  # coding noise alone overshoots 235 a little
    return bool(np.mean(_planes(frame)[0] > limit) > 0.02)


def _reformat(frame: Any, **options: Any) -> Any:
    """`frame.reformat` keeps a pool of threads, on which a forked child would wait for ever."""
    return VideoReformatter().reformat(frame, threads=1, **options)


def _planes(frame: Any) -> list[np.ndarray]:
    dtype = np.dtype("u1" if depth(frame.format) == 8 else "<u2")
    return [
        np.ndarray((p.height, p.width), dtype, p, strides=(p.line_size, dtype.itemsize)) for p in frame.planes
    ]


def _steps(frame: Any) -> list[tuple[int, int]]:
    """How many rows and columns of pixels share a sample, in each plane."""
    chroma = 4 // frame.format.chroma_height(4), 4 // frame.format.chroma_width(4)
    return [(1, 1), chroma, chroma]


def _coding(frame: Any) -> tuple[np.ndarray, np.ndarray]:
    """The matrix and the offsets that take RGB in 0..1 to the frame's code values."""
    red, blue = _WEIGHTS.get(frame.colorspace, _BT601)
    luma = np.array([red, 1 - red - blue, blue])
    matrix = np.array([luma, (np.eye(3)[2] - luma) / (2 - 2 * blue), (np.eye(3)[0] - luma) / (2 - 2 * red)])
    unit = 2 ** (depth(frame.format) - 8)
    if frame.color_range == FULL_RANGE or frame.format.name.startswith("yuvj"):
        return matrix * (256 * unit - 1), np.array([0, 128, 128], np.float32) * unit
    return matrix * [[219], [224], [224]] * unit, np.array([16, 128, 128], np.float32) * unit
