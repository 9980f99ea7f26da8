"""Pixels to centred, scaled and mixed float32 planes, and back.

Pixels are (height, width, channels) and planes (channels, height, width). Both may have a leading axis of
images. The centre (channels,), the scale and the matrix (channels, channels) may then have it too.
"""

import math
from typing import Any

import numpy as np

from .arrays import Array
from .dispatch import kernel

KERNEL_DTYPES = frozenset(map(np.dtype, ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"]))


def arithmetic(dtype: np.dtype) -> Any:
    """The narrowest float type that can centre and scale pixels of this type without loss."""
    return np.float32 if dtype.itemsize <= 2 else np.float64


def limits(dtype: np.dtype) -> tuple[float, float]:
    """The lowest and highest floats that convert to this type without overflow."""
    if dtype.kind == "f":
        return float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    return float(low), float(high) if float(high) == high else float(np.nextafter(float(high), 0))


def each_image(
    shape: tuple[int, ...], centre: np.ndarray, scale: Any, mixing: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For pixels of this shape: a centre and a scale for each image, and a matrix for each or one for all."""
    count, channels = math.prod(shape[:-3]), shape[-1]
    centres, scales = np.empty((count, channels)), np.empty(count)
    centres[...], scales[...] = centre, scale
    matrices = np.ascontiguousarray(mixing, np.float32).reshape(-1, channels, channels)
    if len(matrices) not in (1, count):
        raise ValueError(f"got {len(matrices)} matrices for {count} images")
    return centres, scales, matrices


def _unpack_examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    return [
        (
            xp.asarray(rng.uniform(0, 250, (19, 37, n)).astype(dtype)),
            np.arange(n) + 9.0,
            2.0,
            rng.random((n, n)),
        )
        for dtype, n in (("u1", 3), ("u2", 1), ("f4", 5))
    ] + [
        (xp.asarray(rng.integers(0, 250, (3, 50, 7, 3), "u1")), *units)
        for units in _batch_units(rng.random((3, 3, 3)))
    ]


def _batch_units(matrices: np.ndarray) -> list[tuple[Any, ...]]:
    """For three colour images: units of their own, and units that they share."""
    centres = np.arange(9.0).reshape(3, 3)
    return [(centres, np.array([2.0, 1.0, 0.5]), matrices), (centres[1], 2.0, matrices[1])]


def _pack_examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    # Whole numbers plus a quarter: rounding is exercised, but never decided by the last bit.
    return [
        (
            xp.asarray(rng.integers(-50, 90, (n, 19, 37)).astype("f4") + 0.125),
            np.arange(n) + 9.0,
            2.0,
            np.roll(np.eye(n), 1, 0),
            np.dtype(dtype),
        )
        for dtype, n in (("u1", 3), ("u2", 1), ("f4", 5))
    ] + [
        (xp.asarray(rng.integers(-50, 90, (3, 3, 50, 7)).astype("f4") + 0.125), *units, np.dtype("u1"))
        for units in _batch_units(np.array([np.roll(np.eye(3), shift, 0) for shift in range(3)]))
    ]


@kernel(_unpack_examples)
def unpack(pixels: Array, centre: np.ndarray, scale: float | np.ndarray, mixing: np.ndarray) -> Array:
    """``mixing @ ((pixel - centre) / scale)`` for every pixel, as float32 planes."""
    work, images = arithmetic(pixels.dtype), pixels.reshape(-1, *pixels.shape[-3:])
    centres, scales, matrices = each_image(pixels.shape, centre, scale, mixing)
    batch = np.empty(np.moveaxis(images, -1, 1).shape, np.float32)
    for index, (image, planes) in enumerate(zip(images, batch, strict=True)):
        for channel, middle in enumerate(centres[index]):
            planes[channel] = np.subtract(image[..., channel], middle, dtype=work) / work(scales[index])
        planes[...] = _mix(matrices[index % len(matrices)], planes)
    return batch if pixels.ndim == 4 else batch[0]


@kernel(_pack_examples)
def pack(
    planes: Array, centre: np.ndarray, scale: float | np.ndarray, mixing: np.ndarray, dtype: np.dtype
) -> Array:
    """``(mixing @ sample) * scale + centre`` for every sample, rounded and clipped to pixels of ``dtype``."""
    work, batch = arithmetic(dtype), planes.reshape(-1, *planes.shape[-3:])
    images = np.empty(np.moveaxis(batch, 1, -1).shape, dtype)
    centres, scales, matrices = each_image(images.shape, centre, scale, mixing)
    for index, image in enumerate(images):
        for channel, plane in enumerate(_mix(matrices[index % len(matrices)], batch[index])):
            values = (plane * work(scales[index]) + work(centres[index, channel])).clip(*limits(dtype))
            image[..., channel] = values if dtype.kind == "f" else np.rint(values)
    return images if planes.ndim == 4 else images[0]


def _mix(mixing: np.ndarray, planes: np.ndarray) -> np.ndarray:
    if np.array_equal(mixing, np.eye(len(planes))):
        return planes
    return np.einsum("ij,jyx->iyx", mixing, planes)
