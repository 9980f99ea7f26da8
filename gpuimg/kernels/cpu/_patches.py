"""Feeding a loop float64 patches that stay in the cache, so that it is compiled once for all pixel types."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from ...backend.cpu.simd_doubles import DOUBLE_LANES
from ...backend.threads import run_parallel

_ROWS, _COLUMNS = 64, 512  # pixels that a patch's windows start in


def run_patches(
    loop: Callable[[np.ndarray, np.ndarray, int, int], object],
    images: list[np.ndarray],
    out: np.ndarray,
    size: int,
    step: int = 1,
) -> np.ndarray:
    """Fill ``out`` with a value for each window of ``size``, taken every ``step`` pixels.

    ``loop(patches, results, rows, columns)`` gets a patch of each image, and computes that many windows.
    Rows of both arrays have room for it to run over by a vector.
    """
    channels, height, width = out.shape
    rows, columns, extra = min(_ROWS // step, height), min(_COLUMNS // step, width), size - step

    def strip(job: tuple[int, int]) -> None:
        top, channel = job
        patches = aligned((len(images), rows * step + extra, padded(columns * step + extra)))
        results = np.empty((rows, padded(columns)), out.dtype)
        for left in range(0, width, columns):
            target = out[channel, top : top + rows, left : left + columns]
            down, across = (count * step + extra for count in target.shape)
            for patch, image in zip(patches, images, strict=True):
                patch[:down, :across] = image[channel, top * step :, left * step :][:down, :across]
            loop(patches, results, *target.shape)
            target[...] = results[: target.shape[0], : target.shape[1]]

    run_parallel(strip, product(range(0, height, rows), range(channels)))
    return out


def padded(length: int) -> int:
    """Whole vectors, and one to spare."""
    return (-(-length // DOUBLE_LANES) + 1) * DOUBLE_LANES


def aligned(shape: tuple[int, ...], element: int = 0) -> np.ndarray:
    """Float64 zeros with that element at the start of a cache line, so that vectors do not straddle two."""
    size = math.prod(shape)
    memory = np.zeros(size + DOUBLE_LANES)
    start = -(memory.ctypes.data // memory.itemsize + element) % DOUBLE_LANES
    return memory[start : start + size].reshape(shape)
