"""Pixels to planes and back, a row at a time so that the mixing happens in the cache."""

import numpy as np

from ..convert import arithmetic, limits
from ..threads import run_strips
from .jit import inline, jit, output, source


def unpack(pixels: np.ndarray, centre: np.ndarray, scale: float, mixing: np.ndarray) -> np.ndarray:
    height, width, channels = pixels.shape
    work = arithmetic(pixels.dtype)
    planes = output((channels, height, width))
    rows = source(pixels).reshape(height, -1)
    constants = centre.astype(work), work(1 / scale), mixing.astype(np.float32, order="C")

    def strip(top: int, bottom: int) -> None:
        _unpack(rows, *constants, planes, np.empty((channels, width), np.float32), top, bottom)

    run_strips(strip, height)
    return planes


def pack(
    planes: np.ndarray, centre: np.ndarray, scale: float, mixing: np.ndarray, dtype: np.dtype
) -> np.ndarray:
    channels, height, width = planes.shape
    work = arithmetic(dtype)
    rows = output((height, width * channels), dtype)
    planes = source(planes)
    low, high = limits(dtype)
    constants = centre.astype(work), (work(scale), work(low), work(high), dtype.kind != "f")
    mixing = mixing.astype(np.float32, order="C")

    def strip(top: int, bottom: int) -> None:
        _pack(planes, mixing, *constants, rows, np.empty((channels, width), np.float32), top, bottom)

    run_strips(strip, height)
    return rows.reshape(height, width, channels)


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
    centre: np.ndarray,
    gain: float,
    mixing: np.ndarray,
    planes: np.ndarray,
    split: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    channels, width = split.shape
    for y in range(top, bottom):
        row = rows[y]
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
            _mix_row(mixing[channel], split, 0, 1, planes[channel, y])


@inline
def _restore(sample: float, centre: float, rule: tuple[float, float, float, bool]) -> float:
    scale, low, high, whole = rule
    value = sample * scale + centre
    value = low if value < low else high if value > high else value
    return np.rint(value) if whole else value


@jit
def _pack(
    planes: np.ndarray,
    mixing: np.ndarray,
    centre: np.ndarray,
    rule: tuple[float, float, float, bool],
    rows: np.ndarray,
    mixed: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    channels, height, width = planes.shape
    plane_rows = planes.reshape(channels * height, width)
    for y in range(top, bottom):
        for channel in range(channels):
            _mix_row(mixing[channel], plane_rows, y, height, mixed[channel])
        row = rows[y]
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
