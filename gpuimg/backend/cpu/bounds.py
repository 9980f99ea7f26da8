"""Confining values a row of cells at a time. The loops run along whole rows, so they vectorise."""

import numpy as np

from ..bounds import RANGE_CELL, ends, widened, without_gaps
from ..threads import run_strips
from .jit import jit, source

_STRIP_CELLS = 16


def confine(values: np.ndarray, pixels: np.ndarray, valid: np.ndarray | None) -> np.ndarray:
    height, width, channels = pixels.shape[-3:]
    by_rows = -1, height, width * channels
    sources = [source(each).reshape(by_rows) for each in without_gaps(pixels, valid)]
    cells = len(sources[0]), -(-height // RANGE_CELL), -(-width // RANGE_CELL)
    low, high = np.empty((2, *cells, channels), pixels.dtype)
    bands = cells[0] * cells[1]  # rows of cells, through all the images
    run_strips(lambda top, bottom: _extremes(*sources, low, high, top, bottom), bands, _STRIP_CELLS)
    low, high = widened(np.minimum, low), widened(np.maximum, high)
    if valid is not None:
        empty = low > high
        low[empty], high[empty] = ends(pixels.dtype)
    rows = values.reshape(by_rows)
    run_strips(lambda top, bottom: _clamp(rows, low, high, top, bottom), bands, _STRIP_CELLS)
    return rows.reshape(values.shape)


@jit
def _extremes(
    for_low: np.ndarray, for_high: np.ndarray, low: np.ndarray, high: np.ndarray, top: int, bottom: int
) -> None:
    (_, height, length), (_, rows, cells, channels) = for_low.shape, low.shape
    for band in range(top, bottom):
        image, row = divmod(band, rows)
        least, most = for_low[image, row * RANGE_CELL].copy(), for_high[image, row * RANGE_CELL].copy()
        for y in range(row * RANGE_CELL + 1, min((row + 1) * RANGE_CELL, height)):
            lows, highs = for_low[image, y], for_high[image, y]
            for x in range(length):
                least[x] = lows[x] if lows[x] < least[x] else least[x]
            for x in range(length):
                most[x] = highs[x] if highs[x] > most[x] else most[x]
        for cell in range(cells):
            start = cell * RANGE_CELL * channels
            for channel in range(channels):
                lowest, highest = least[start + channel], most[start + channel]
                for x in range(start + channel, min(start + RANGE_CELL * channels, length), channels):
                    lowest = least[x] if least[x] < lowest else lowest
                    highest = most[x] if most[x] > highest else highest
                low[image, row, cell, channel], high[image, row, cell, channel] = lowest, highest


@jit
def _clamp(values: np.ndarray, low: np.ndarray, high: np.ndarray, top: int, bottom: int) -> None:
    (_, height, length), (_, rows, cells, channels) = values.shape, low.shape
    size = cells * RANGE_CELL * channels
    least, most = np.empty(size, low.dtype), np.empty(size, low.dtype)
    for band in range(top, bottom):
        image, row = divmod(band, rows)
        for cell in range(cells):
            for channel in range(channels):
                lowest, highest = low[image, row, cell, channel], high[image, row, cell, channel]
                for step in range(RANGE_CELL):
                    x = (cell * RANGE_CELL + step) * channels + channel
                    least[x], most[x] = lowest, highest
        for y in range(row * RANGE_CELL, min((row + 1) * RANGE_CELL, height)):
            line = values[image, y]
            for x in range(length):
                value, lowest, highest = line[x], least[x], most[x]
                value = lowest if value < lowest else value
                line[x] = highest if value > highest else value
