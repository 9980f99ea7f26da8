"""Pixels to planes and back, a row at a time so that the mixing happens in the cache."""

import numpy as np

from ..convert import arithmetic, each_image, limits
from ..threads import run_strips
from .jit import inline, jit, output, source


def unpack(
    pixels: np.ndarray, centre: np.ndarray, scale: float | np.ndarray, mixing: np.ndarray
) -> np.ndarray:
    height, width, channels = pixels.shape[-3:]
    work = arithmetic(pixels.dtype)
    centres, scales, matrices = each_image(pixels.shape, centre, scale, mixing)
    planes = output((len(centres), channels, height, width))
    rows = source(pixels).reshape(-1, width * channels)
    constants = centres.astype(work), (1 / scales).astype(work), source(matrices)

    def strip(top: int, bottom: int) -> None:
        _unpack(rows, *constants, planes, np.empty((channels, width), np.float32), top, bottom)

    run_strips(strip, len(rows))
    return planes if pixels.ndim == 4 else planes[0]


def pack(
    planes: np.ndarray, centre: np.ndarray, scale: float | np.ndarray, mixing: np.ndarray, dtype: np.dtype
) -> np.ndarray:
    *images, channels, height, width = planes.shape
    work, shape = arithmetic(dtype), (*images, height, width, channels)
    centres, scales, matrices = each_image(shape, centre, scale, mixing)
    rows = output((len(centres) * height, width * channels), dtype)
    batch = source(planes).reshape(-1, channels, height, width)
    low, high = limits(dtype)
    constants = source(matrices), centres.astype(work), scales.astype(work)
    bounds = work(low), work(high), dtype.kind != "f"

    def strip(top: int, bottom: int) -> None:
        _pack(batch, *constants, bounds, rows, np.empty((channels, width), np.float32), top, bottom)

    run_strips(strip, len(rows))
    return rows.reshape(shape)


@inline
def _mix_row(weights: np.ndarray, rows: np.ndarray, first: int, stride: int, out: np.ndarray) -> None:
    """``out = weights @ rows[first::stride]``."""
    if len(weights) == 3:  # the usual case, in one pass
        u, v, w = weights[0], weights[1], weights[2]
        a, b, c = rows[first], rows[first + stride], rows[first + 2 * stride]
        for x in range(len(out)):
            out[x] = u * a[x] + v * b[x] + w * c[x]
        return
    for x in range(len(out)):
        out[x] = 0
    for channel in range(len(weights)):
        weight, row = weights[channel], rows[first + channel * stride]
        if weight != 0:
            for x in range(len(out)):
                out[x] += weight * row[x]


@jit
def _unpack(
    rows: np.ndarray,
    centres: np.ndarray,
    inverse_scales: np.ndarray,
    matrices: np.ndarray,
    planes: np.ndarray,
    split: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    channels, width = split.shape
    for line in range(top, bottom):
        image, y = divmod(line, planes.shape[2])
        row, centre, gain = rows[line], centres[image], inverse_scales[image]
        if channels == 3:  # a stride known at compile time lets the usual cases vectorise
            red, green, blue = centre[0], centre[1], centre[2]
            for x in range(width):
                split[0, x] = (row[3 * x] - red) * gain
                split[1, x] = (row[3 * x + 1] - green) * gain
                split[2, x] = (row[3 * x + 2] - blue) * gain
        elif channels == 1:
            grey = centre[0]
            for x in range(width):
                split[0, x] = (row[x] - grey) * gain
        else:
            for x in range(width):
                for channel in range(channels):
                    split[channel, x] = (row[channels * x + channel] - centre[channel]) * gain
        for channel in range(channels):
            _mix_row(matrices[image % len(matrices), channel], split, 0, 1, planes[image, channel, y])


@inline
def _restore(sample: float, centre: float, rule: tuple[float, float, float, bool]) -> float:
    scale, low, high, whole = rule
    value = sample * scale + centre
    value = low if value < low else high if value > high else value
    return np.rint(value) if whole else value


@jit
def _pack(
    planes: np.ndarray,
    matrices: np.ndarray,
    centres: np.ndarray,
    scales: np.ndarray,
    bounds: tuple[float, float, bool],
    rows: np.ndarray,
    mixed: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    count, channels, height, width = planes.shape
    plane_rows = planes.reshape(count * channels * height, width)
    for line in range(top, bottom):
        image, y = divmod(line, height)
        mixing, first = matrices[image % len(matrices)], image * channels * height + y
        for channel in range(channels):
            _mix_row(mixing[channel], plane_rows, first, height, mixed[channel])
        row, centre, rule = rows[line], centres[image], (scales[image], bounds[0], bounds[1], bounds[2])
        if channels == 3:
            red, green, blue = centre[0], centre[1], centre[2]
            for x in range(width):
                row[3 * x] = _restore(mixed[0, x], red, rule)
                row[3 * x + 1] = _restore(mixed[1, x], green, rule)
                row[3 * x + 2] = _restore(mixed[2, x], blue, rule)
        elif channels == 1:
            grey = centre[0]
            for x in range(width):
                row[x] = _restore(mixed[0, x], grey, rule)
        else:
            for x in range(width):
                for channel in range(channels):
                    row[channels * x + channel] = _restore(mixed[channel, x], centre[channel], rule)
