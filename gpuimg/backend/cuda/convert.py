"""Pixels to planes and back, one thread to a pixel. Reading a pixel's channels again hits the cache."""

import numpy as np

from ..arrays import Array, namespace
from ..convert import arithmetic, limits
from .launch import elementwise

# P is the type of a pixel and W the type that it is centred and scaled in.
_UNPACK = (
    "unpack",
    "raw P pixels, raw W centre, W gain, raw float32 mixing, int32 channels",
    "raw float32 planes",
    """
    for (int row = 0; row < channels; ++row) {
        float sample = 0;
        for (int column = 0; column < channels; ++column) {
            const float weight = mixing[row * channels + column];
            if (weight == 0) continue;
            sample += weight * float((W(pixels[i * channels + column]) - centre[column]) * gain);
        }
        planes[row * _ind.size() + i] = sample;
    }
    """,
)
_PACK = (
    "pack",
    "raw float32 planes, raw W centre, W scale, raw float32 mixing, int32 channels, "
    "W low, W high, bool whole",
    "raw P pixels",
    """
    for (int row = 0; row < channels; ++row) {
        float sample = 0;
        for (int column = 0; column < channels; ++column) {
            const float weight = mixing[row * channels + column];
            if (weight != 0) sample += weight * planes[column * _ind.size() + i];
        }
        const W value = sample * scale + centre[row];
        const W clipped = value < low ? low : value > high ? high : value;
        pixels[i * channels + row] = P(whole ? rint(clipped) : clipped);
    }
    """,
)


def unpack(pixels: Array, centre: np.ndarray, scale: float, mixing: np.ndarray) -> Array:
    xp, work = namespace(pixels), arithmetic(pixels.dtype)
    height, width, channels = pixels.shape
    planes = xp.empty((channels, height, width), np.float32)
    constants = _constants(pixels, centre.astype(work), work(1 / scale), mixing)
    elementwise(xp, *_UNPACK)(_flat(pixels), *constants, _flat(planes), size=height * width)
    return planes


def pack(planes: Array, centre: np.ndarray, scale: float, mixing: np.ndarray, dtype: np.dtype) -> Array:
    xp, work = namespace(planes), arithmetic(dtype)
    channels, height, width = planes.shape
    pixels = xp.empty((height, width, channels), dtype)
    constants = _constants(planes, centre.astype(work), work(scale), mixing)
    rule = *map(work, limits(dtype)), np.bool_(dtype.kind != "f")
    elementwise(xp, *_PACK)(_flat(planes), *constants, *rule, _flat(pixels), size=height * width)
    return pixels


def _constants(image: Array, centre: np.ndarray, factor: float, mixing: np.ndarray) -> tuple[Array, ...]:
    xp = namespace(image)
    return xp.asarray(centre), factor, xp.asarray(mixing.astype(np.float32).ravel()), np.int32(len(centre))


def _flat(array: Array) -> Array:
    """One contiguous axis, so that CuPy compiles a single variant with plain indexing."""
    return namespace(array).ascontiguousarray(array).reshape(-1)
