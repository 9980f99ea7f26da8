"""Feeding a loop float64 patches that stay in the cache, so that it is compiled once for all pixel types."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from ...backend.cpu.jit import jit, source
from ...backend.cpu.simd_doubles import DOUBLE_LANES
from ...backend.threads import run_parallel

_ROWS, _COLUMNS = 128, 256  # pixels that a patch's windows start in
COMPILED_TYPES = (np.uint8, np.uint16, np.float32)  # each takes time to compile, so rarer ones go another way


def run_patches(
    loop: Callable[[np.ndarray, np.ndarray, int, int], object],
    images: list[np.ndarray],
    out: np.ndarray,
    size: int,
    step: int = 1,
) -> np.ndarray:
    """Fill ``out`` with a value for each window of ``size``, taken every ``step`` pixels.

    ``loop(patches, results, rows, columns)`` gets a patch of each image, and computes that many windows.
    Rows of both arrays have room for it to run over by a vector of windows.
    """
    channels, height, width = out.shape
    rows, columns, extra = min(_ROWS // step, height), min(_COLUMNS // step, width), size - step
    wideners = list(map(_widener, images))

    def strip(job: tuple[int, int]) -> None:
        top, channel = job
        patches = aligned((len(images), rows * step + extra, padded(columns) * step + padded(extra)))
        results = np.empty((rows, padded(columns)), out.dtype)
        for left in range(0, width, columns):
            target = out[channel, top : top + rows, left : left + columns]
            down, across = (count * step + extra for count in target.shape)
            window = slice(top * step, top * step + down), slice(left * step, left * step + across)
            for index, widen in enumerate(wideners):
                widen(channel, *window, patches[index])
            loop(patches, results, *target.shape)
            target[...] = results[: target.shape[0], : target.shape[1]]

    run_parallel(strip, product(range(0, height, rows), range(channels)))
    return out


def _widener(image: np.ndarray) -> Callable[[int, slice, slice, np.ndarray], None]:
    """Makes ``f(channel, rows, columns, patch)``, which copies those pixels to the start of a patch."""
    pixels = image.transpose(1, 2, 0)
    if image.dtype in COMPILED_TYPES and pixels.flags.c_contiguous and pixels.flags.aligned:
        pixels = source(pixels)  # NumPy would convert one element at a time
        return lambda channel, y, x, patch: _widen(pixels, channel, y.start, y.stop, x.start, x.stop, patch)

    def widen(channel: int, y: slice, x: slice, patch: np.ndarray) -> None:
        patch[: y.stop - y.start, : x.stop - x.start] = image[channel, y, x]

    return widen


@jit
def _widen(
    pixels: np.ndarray, channel: int, top: int, bottom: int, left: int, right: int, patch: np.ndarray
) -> None:
    channels = pixels.shape[2]
    for y in range(top, bottom):
        row, out = pixels[y].reshape(-1)[left * channels + channel :], patch[y - top]
        if channels == 1:  # a stride known at compile time lets the usual cases vectorise
            for x in range(right - left):
                out[x] = row[x]
        elif channels == 3:
            for x in range(right - left):
                out[x] = row[3 * x]
        else:
            for x in range(right - left):
                out[x] = row[channels * x]


@jit
def working_space(size: int) -> np.ndarray:
    """For a loop to call: float64 zeros in which no vector straddles two cache lines."""
    space = np.zeros(size + DOUBLE_LANES)
    return space[-np.intp(space.ctypes.data // space.itemsize) % DOUBLE_LANES :]


def padded(length: int) -> int:
    """Whole vectors, and one to spare."""
    return (-(-length // DOUBLE_LANES) + 1) * DOUBLE_LANES


def aligned(shape: tuple[int, ...], element: int = 0) -> np.ndarray:
    """Float64 zeros with that element at a multiple of a vector, so that none straddles two cache lines."""
    size = math.prod(shape)
    memory = np.zeros(size + DOUBLE_LANES)
    start = -(memory.ctypes.data // memory.itemsize + element) % DOUBLE_LANES
    return memory[start : start + size].reshape(shape)
