"""Pixels to planes and back, one thread to a pixel. Reading a pixel's channels again hits the cache."""

import numpy as np

from ..arrays import Array, namespace
from ..convert import arithmetic, each_image, limits
from ..tables import table
from .launch import elementwise

# P is the type of a pixel and W the type that it is centred and scaled in. An image's row of `units` holds
# its centres and then its factor. `step` is the distance between the images' matrices, or zero for one.
_CONSTANTS = "raw W units, raw float32 mixing, int64 step, int32 channels, int64 area"
_PLACES = """
    const long long image = _ind.size() == area ? 0 : i / area;
    const long long first = i + image * (channels - 1) * area, centres = image * (channels + 1);
"""
_UNPACK = (
    "unpack",
    f"raw P pixels, {_CONSTANTS}",
    "raw float32 planes",
    _PLACES
    + """
    for (int row = 0; row < channels; ++row) {
        float sample = 0;
        for (int column = 0; column < channels; ++column) {
            const float weight = mixing[image * step + row * channels + column];
            if (weight == 0) continue;
            const W centred = W(pixels[i * channels + column]) - units[centres + column];
            sample += weight * float(centred * units[centres + channels]);
        }
        planes[first + row * area] = sample;
    }
    """,
)
_PACK = (
    "pack",
    f"raw float32 planes, {_CONSTANTS}, W low, W high, bool whole",
    "raw P pixels",
    _PLACES
    + """
    for (int row = 0; row < channels; ++row) {
        float sample = 0;
        for (int column = 0; column < channels; ++column) {
            const float weight = mixing[image * step + row * channels + column];
            if (weight != 0) sample += weight * planes[first + column * area];
        }
        const W value = sample * units[centres + channels] + units[centres + row];
        const W clipped = value < low ? low : value > high ? high : value;
        pixels[i * channels + row] = P(whole ? rint(clipped) : clipped);
    }
    """,
)


def unpack(pixels: Array, centre: np.ndarray, scale: float | np.ndarray, mixing: np.ndarray) -> Array:
    xp, (*images, height, width, channels) = namespace(pixels), pixels.shape
    planes = xp.empty((*images, channels, height, width), np.float32)
    constants = _constants(pixels, centre, 1 / scale, mixing)
    elementwise(xp, *_UNPACK)(_flat(pixels), *constants, _flat(planes), size=pixels.size // channels)
    return planes


def pack(
    planes: Array, centre: np.ndarray, scale: float | np.ndarray, mixing: np.ndarray, dtype: np.dtype
) -> Array:
    xp, (*images, channels, height, width) = namespace(planes), planes.shape
    pixels = xp.empty((*images, height, width, channels), dtype)
    constants = _constants(pixels, centre, scale, mixing)
    rule = *map(arithmetic(dtype), limits(dtype)), np.bool_(dtype.kind != "f")
    elementwise(xp, *_PACK)(_flat(planes), *constants, *rule, _flat(pixels), size=pixels.size // channels)
    return pixels


def _constants(
    pixels: Array, centre: np.ndarray, factor: float | np.ndarray, mixing: np.ndarray
) -> tuple[Array, ...]:
    xp, (height, width, channels) = namespace(pixels), pixels.shape[-3:]
    centres, factors, matrices = each_image(pixels.shape, centre, factor, mixing)
    units = table(xp, np.column_stack([centres, factors]).ravel(), arithmetic(pixels.dtype))
    step = np.int64(channels**2 if len(matrices) > 1 else 0)
    return units, table(xp, matrices.ravel()), step, np.int32(channels), np.int64(height * width)


def _flat(array: Array) -> Array:
    """One contiguous axis, so that CuPy compiles a single variant with plain indexing."""
    return namespace(array).ascontiguousarray(array).reshape(-1)
