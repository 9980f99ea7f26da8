"""Whatever else imageio can read. Only the pixels are taken."""

import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np
from imageio.config import known_extensions

from . import _kinds, formats
from ._errors import Refusal, check_size
from ._image import ImageFile

#: FFmpeg also takes text for a picture, and follows playlists. It gets only what is known to be video.
_VIDEO_PLUGINS = ("pyav", "FFMPEG")
#: Pillow's modes that are not what they show, and what they become.
_CONVERTED = {"CMYK": "RGB", "YCbCr": "RGB", "LAB": "RGB", "HSV": "RGB", "PA": "RGBA"}


def can_read(path: Path) -> bool:
    return _opened(path) is not None


def read(path: Path, max_bytes: float) -> ImageFile:
    with _opened(path) as file:
        frames, size = [], 0
        for frame in _frames(file, max_bytes):
            check_size(size := size + frame.nbytes, max_bytes)
            frames.append(frame)
        pictures = type(file).__name__ in ("PillowPlugin", "PyAVPlugin")
    if not frames or frames[0].ndim < 2 or frames[0].dtype.kind not in "buifc" or not frames[0].size:
        raise Refusal("not an image: imageio opens the file, and finds no pixels in it")
    if len({(frame.shape, frame.dtype) for frame in frames}) > 1:
        raise Refusal("the images in this file differ in size or type; save them as separate files")
    channels = frames[0].shape[-1] if frames[0].ndim > 2 and frames[0].shape[-1] <= 4 else None
    pixels = np.stack(frames) if len(frames) > 1 else frames[0]
    warnings.warn("this file is read through imageio, so its metadata is not kept", stacklevel=2)
    return ImageFile(
        pixels.astype(pixels.dtype.newbyteorder("="), copy=False),
        formats.OTHER,
        channel_axis=-1 if channels else None,
        alpha=(channels - 1,) if pictures and channels in (2, 4) else (),
    )


def _opened(path: Path) -> Any:
    """The file in the first plug-in that takes it: those for its extension, and Pillow for any."""
    named = [plugin for kind in known_extensions.get(path.suffix.lower(), ()) for plugin in kind.priority]
    plugins = [plugin for plugin in (*named, "pillow") if plugin not in _VIDEO_PLUGINS]
    if _kinds.is_video(formats.first_bytes(path)):
        plugins = ["pyav"]
    for plugin in dict.fromkeys(plugins):
        if not plugin.endswith(("-FI", "-PIL")):  # the old ones, of which FreeImage is not installed
            with suppress(Exception):
                return iio.imopen(path.absolute(), "r", plugin=plugin)
    return None


def _frames(file: Any, max_bytes: float) -> Iterator[np.ndarray]:
    if type(file).__name__ != "PillowPlugin":
        yield from map(np.asarray, file.iter())
        return
    about = file.metadata(index=0, exclude_applied=False)
    check_size(math.prod(about["shape"]), max_bytes)
    mode = "RGBA" if "transparency" in about else _CONVERTED.get(about["mode"])
    if file._image.format == "PSD":  # whose frames are its layers; the first read gives the merged picture
        yield np.asarray(file._image.convert("RGB" if about["mode"] == "P" else mode or about["mode"]))
    else:
        yield from file.iter(mode=mode)
