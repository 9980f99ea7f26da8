"""Halving and doubling, a row at a time."""

import numpy as np

from ...backend.cpu.jit import jit, source
from ...backend.threads import run_strips


def halve(planes: np.ndarray) -> np.ndarray:
    count, height, width = planes.shape
    out = np.empty((count, (height + 1) // 2, (width + 1) // 2), np.float32)
    planes = source(planes)
    run_strips(lambda top, bottom: _halve(planes, out, top, bottom), out.shape[1])
    return out


def add_doubled(fine: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    coarse = source(coarse)

    def strip(top: int, bottom: int) -> None:
        _add_doubled(fine, coarse, np.empty(coarse.shape[2] + 2, np.float32), top, bottom)

    run_strips(strip, fine.shape[1], 256)
    return fine


@jit
def _halve(planes: np.ndarray, out: np.ndarray, top: int, bottom: int) -> None:
    count, height, width = planes.shape
    for plane in range(count):
        for y in range(top, bottom):
            upper, lower, row = planes[plane, 2 * y], planes[plane, min(2 * y + 1, height - 1)], out[plane, y]
            for x in range(width // 2):
                row[x] = (upper[2 * x] + lower[2 * x] + (upper[2 * x + 1] + lower[2 * x + 1])) / np.float32(4)
            if width % 2:
                row[-1] = (upper[-1] + lower[-1]) / np.float32(2)


@jit
def _add_doubled(fine: np.ndarray, coarse: np.ndarray, line: np.ndarray, top: int, bottom: int) -> None:
    count, rows, columns = coarse.shape
    near, far, width = np.float32(0.75), np.float32(0.25), fine.shape[2]
    for plane in range(count):
        for y in range(top, bottom):
            own, other = coarse[plane, y // 2], coarse[plane, min(max(y // 2 + y % 2 * 2 - 1, 0), rows - 1)]
            for x in range(columns):
                line[x + 1] = near * own[x] + far * other[x]
            line[0], line[-1] = line[1], line[-2]
            row = fine[plane, y]
            for x in range(width // 2):
                row[2 * x] += near * line[x + 1] + far * line[x]
                row[2 * x + 1] += near * line[x + 1] + far * line[x + 2]
            if width % 2:
                row[-1] += near * line[-2] + far * line[-3]
