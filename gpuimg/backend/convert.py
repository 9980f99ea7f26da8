"""Pixels to centred, scaled and mixed float32 planes, and back. Pixels are (height, width, channels)."""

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


def _unpack_examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    return [
        (
            xp.asarray(rng.uniform(0, 250, (19, 37, n)).astype(dtype)),
            np.arange(n) + 9.0,
            2.0,
            rng.random((n, n)),
        )
        for dtype, n in (("u1", 3), ("u2", 1), ("f4", 5))
    ]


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
    ]


@kernel(_unpack_examples)
def unpack(pixels: Array, centre: np.ndarray, scale: float, mixing: np.ndarray) -> Array:
    """``mixing @ ((pixel - centre) / scale)`` for every pixel, as (channels, height, width) float32."""
    work = arithmetic(pixels.dtype)
    planes = np.empty((len(centre), *pixels.shape[:2]), np.float32)
    for channel, plane in enumerate(planes):
        plane[...] = np.subtract(pixels[..., channel], centre[channel], dtype=work) / work(scale)
    return _mix(mixing, planes)


@kernel(_pack_examples)
def pack(planes: Array, centre: np.ndarray, scale: float, mixing: np.ndarray, dtype: np.dtype) -> Array:
    """``(mixing @ sample) * scale + centre`` for every sample, rounded and clipped to pixels of ``dtype``."""
    work = arithmetic(dtype)
    pixels = np.empty((*planes.shape[1:], len(centre)), dtype)
    for channel, plane in enumerate(_mix(mixing, planes)):
        values = (plane * work(scale) + work(centre[channel])).clip(*limits(dtype))
        pixels[..., channel] = values if dtype.kind == "f" else np.rint(values)
    return pixels


def _mix(mixing: np.ndarray, planes: np.ndarray) -> np.ndarray:
    if np.array_equal(mixing, np.eye(len(planes))):
        return planes
    return np.einsum("ij,jyx->iyx", mixing.astype(np.float32), planes)
