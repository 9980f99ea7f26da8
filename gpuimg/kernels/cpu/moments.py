"""Window moments, a vector of windows at a time. Each row is merged down into a buffer, and then across."""

import math
from itertools import product
from typing import Any

import numpy as np

from ...backend.cpu.jit import inline, jit, output, source
from ...backend.cpu.simd_doubles import DOUBLE_LANES, load_doubles, splat_doubles, store_doubles
from ...backend.dispatch import KERNELS
from ...backend.threads import run_parallel
from ..moments import TINY
from ._patches import COMPILED_TYPES, aligned, padded, run_patches, working_space

_STRIP_SAMPLES = 2**17

_EXACT_WEIGHT_STEPS = 8  # with weights in eighths, no moment of 16-bit integers is rounded
_MOST_OVER_STABILISER = 300  # samples up to this many times its root leave errors of about 1e-10 of it


def window_variance(images: np.ndarray, size: int) -> np.ndarray:
    count, height, width, channels = images.shape
    if width * channels < DOUBLE_LANES:
        return KERNELS["window_variance"].portable(images, size)
    out = np.empty((count, height, width * channels), np.float32)
    before, after = size // 2, (size - 1) // 2
    lines, columns = (
        np.pad(np.arange(length), (before, after), mode="reflect") for length in (height, width)
    )
    samples = (columns[:, None] * channels + np.arange(channels)).ravel()
    dtype = images.dtype if images.dtype in COMPILED_TYPES else np.float64
    rows = max(_STRIP_SAMPLES // (width * channels), size)

    def strip(job: tuple[int, int]) -> None:
        image, top = job
        inside = before <= top <= height - rows - after
        band = slice(top - before, top + rows + after) if inside else lines[top : top + rows + size - 1]
        pixels = source(images[image][band].astype(dtype, copy=False)).reshape(-1, width * channels)
        merged = aligned((2, padded(len(samples))), before * channels)
        _variance(pixels, samples, size, channels, merged, out[image, top : top + rows])

    run_parallel(strip, product(range(count), range(0, height, rows)))
    return out.reshape(images.shape)


def window_similarity(
    reference: np.ndarray, image: np.ndarray, weights: np.ndarray, c1: float, c2: float
) -> np.ndarray:
    # A tuple's length is part of its type, so the loops over the weights unroll.
    constants, size = (tuple(weights.tolist()), float(c1), float(c2)), len(weights)
    out = output(reference[:, size - 1 :, size - 1 :].shape)
    loop = _plain_similarity if _plain_sums_suffice([reference, image], weights, min(c1, c2)) else _similarity
    return run_patches(lambda *patch: loop(*patch, *constants), [reference, image], out, size)


def _plain_sums_suffice(images: list[np.ndarray], weights: np.ndarray, stabiliser: float) -> bool:
    """Whether ``E[x^2] - E[x]^2``, which is under half the work, gives the same float32 results."""
    if not np.array_equal(weights, weights[::-1]):
        return False
    narrow = [image.dtype.kind in "iu" and image.dtype.itemsize <= 2 for image in images]
    if all(narrow) and not (weights * _EXACT_WEIGHT_STEPS % 1).any():
        return True
    limit = _MOST_OVER_STABILISER * math.sqrt(stabiliser)
    return stabiliser > 0 and all(
        (is_narrow and limit >= 256**image.itemsize) or -limit <= image.min() <= image.max() <= limit
        for image, is_narrow in zip(images, narrow, strict=True)
    )


@inline
def _merge(values: np.ndarray, first: int, stride: int, size: int) -> tuple[Any, Any]:
    """The mean and variance of a run of values."""
    middle = load_doubles(values, first + size // 2 * stride)
    shift = squares = splat_doubles(0.0)
    for k in range(size):
        if k != size // 2:
            step = load_doubles(values, first + k * stride) - middle
            shift += step
            squares += step * step
    shift *= 1 / size
    return middle + shift, squares * (1 / size) - shift * shift


@inline
def _variance_rows(
    pixels: np.ndarray, samples: np.ndarray, size: int, channels: int, merged: np.ndarray, out: np.ndarray
) -> None:
    """The last vector of a row overlaps the one before, so that none runs over the end."""
    (rows, length), margin = out.shape, size // 2 * channels
    means, variances = merged[0], merged[1]
    for y in range(rows):
        for start in range(0, length, DOUBLE_LANES):
            x = min(start, length - DOUBLE_LANES)
            mean, variance = _merge(pixels, y * length + x, length, size)
            store_doubles(means, margin + x, mean)
            store_doubles(variances, margin + x, variance)
        for k in range(len(samples) - length):
            x = k if k < margin else k + length
            means[x], variances[x] = means[margin + samples[x]], variances[margin + samples[x]]
        for start in range(0, length, DOUBLE_LANES):
            x = min(start, length - DOUBLE_LANES)
            _, between = _merge(means, x, channels, size)
            within = splat_doubles(0.0)
            for k in range(size):
                within += load_doubles(variances, x + k * channels)
            store_doubles(out, y * length + x, max(between + within * (1 / size), 0.0))


@jit
def _variance(
    pixels: np.ndarray, samples: np.ndarray, size: int, channels: int, merged: np.ndarray, out: np.ndarray
) -> None:
    """``samples`` says where in a row each sample of the mirrored row comes from."""
    if size == 5:  # a size known at compile time lets the usual case unroll
        _variance_rows(pixels, samples, 5, channels, merged, out)
    else:
        _variance_rows(pixels, samples, size, channels, merged, out)


@inline
def _merge_pair(
    values: np.ndarray, first: int, second: int, stride: int, weights: tuple[float, ...]
) -> tuple[Any, Any, Any, Any]:
    """For two runs of values: their means, the sum of their variances, and their covariance."""
    middle_x = load_doubles(values, first + len(weights) // 2 * stride)
    middle_y = load_doubles(values, second + len(weights) // 2 * stride)
    sx = sy = xx = yy = xy = splat_doubles(0.0)
    for k in range(len(weights)):
        if k != len(weights) // 2:
            dx = load_doubles(values, first + k * stride) - middle_x
            dy = load_doubles(values, second + k * stride) - middle_y
            wx, wy = dx * weights[k], dy * weights[k]
            sx += wx
            sy += wy
            xx += wx * dx
            yy += wy * dy
            xy += wx * dy
    return middle_x + sx, middle_y + sy, (xx - sx * sx) + (yy - sy * sy), xy - sx * sy


@jit
def _similarity(
    patches: np.ndarray,
    results: np.ndarray,
    rows: int,
    columns: int,
    weights: tuple[float, ...],
    c1: float,
    c2: float,
) -> None:
    _, height, stride = patches.shape
    merged = working_space(4 * stride)
    for y in range(rows):
        for x in range(0, columns + len(weights) - 1, DOUBLE_LANES):
            first = y * stride + x
            mx, my, spread, covariance = _merge_pair(patches, first, first + height * stride, stride, weights)
            store_doubles(merged, x, mx)
            store_doubles(merged, stride + x, my)
            store_doubles(merged, 2 * stride + x, spread)
            store_doubles(merged, 3 * stride + x, covariance)
        for x in range(0, columns, DOUBLE_LANES):
            mx, my, spread, covariance = _merge_pair(merged, x, stride + x, 1, weights)
            for k in range(len(weights)):
                spread += load_doubles(merged, 2 * stride + x + k) * weights[k]
                covariance += load_doubles(merged, 3 * stride + x + k) * weights[k]
            luminance = 1 - (mx - my) * (mx - my) / max(mx * mx + my * my + c1, TINY)
            structure = 1 - (spread - 2 * covariance) / max(spread + c2, TINY)
            store_doubles(results, y * results.shape[1] + x, luminance * structure)


@inline
def _smooth(values: np.ndarray, first: int, stride: int, weights: tuple[float, ...]) -> Any:
    """The weighted sum of a run of values. The weights are symmetric."""
    half, last = len(weights) // 2, first + (len(weights) - 1) * stride
    total = load_doubles(values, first + half * stride) * (weights[half] * (len(weights) % 2))
    for k in range(half):
        total += (
            load_doubles(values, first + k * stride) + load_doubles(values, last - k * stride)
        ) * weights[k]
    return total


@inline
def _smooth_squares(values: np.ndarray, first: int, stride: int, weights: tuple[float, ...]) -> Any:
    """The same of their squares. One loop for both would be too long for the compiler to unroll."""
    half, last = len(weights) // 2, first + (len(weights) - 1) * stride
    middle = load_doubles(values, first + half * stride)
    total = middle * middle * (weights[half] * (len(weights) % 2))
    for k in range(half):
        a, b = load_doubles(values, first + k * stride), load_doubles(values, last - k * stride)
        total += (a * a + b * b) * weights[k]
    return total


@jit
def _plain_similarity(
    patches: np.ndarray,
    results: np.ndarray,
    rows: int,
    columns: int,
    weights: tuple[float, ...],
    c1: float,
    c2: float,
) -> None:
    """From the moments of the images' sum and of their difference, which need no covariance."""
    _, height, stride = patches.shape
    plane, length = height * stride, columns + len(weights) - 1
    for y in range(rows + len(weights) - 1):
        for at in range(y * stride, y * stride + length, DOUBLE_LANES):
            first, second = load_doubles(patches, at), load_doubles(patches, plane + at)
            store_doubles(patches, at, first + second)
            store_doubles(patches, plane + at, first - second)
    merged = working_space(4 * stride)
    for y in range(rows):
        for index in range(2):
            for x in range(0, length, DOUBLE_LANES):
                at = index * plane + y * stride + x
                total, squares = (
                    _smooth(patches, at, stride, weights),
                    _smooth_squares(patches, at, stride, weights),
                )
                store_doubles(merged, index * stride + x, total)
                store_doubles(merged, (2 + index) * stride + x, squares)
        for start in range(0, 4 * stride, stride):
            for x in range(start, start + columns, 2 * DOUBLE_LANES):  # two vectors share most of their loads
                left, right = _smooth(merged, x, 1, weights), _smooth(merged, x + DOUBLE_LANES, 1, weights)
                store_doubles(merged, x, left)
                store_doubles(merged, x + DOUBLE_LANES, right)
        for x in range(0, columns, DOUBLE_LANES):
            together, apart = load_doubles(merged, x), load_doubles(merged, stride + x)
            together, apart = together * together, apart * apart
            shared = load_doubles(merged, 2 * stride + x) - together
            differing = load_doubles(merged, 3 * stride + x) - apart
            luminance = 1 - apart / max((together + apart) * 0.5 + c1, TINY)
            structure = 1 - differing / max((shared + differing) * 0.5 + c2, TINY)
            store_doubles(results, y * results.shape[1] + x, luminance * structure)
