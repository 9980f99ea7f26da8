"""Halving and doubling, a row at a time."""

from functools import partial

import numpy as np

from ...backend.cpu.jit import inline, jit, output, source
from ...backend.threads import run_planes


def halve(planes: np.ndarray) -> np.ndarray:
    count, height, width = planes.shape
    out = output((count, (height + 1) // 2, (width + 1) // 2))
    planes = source(planes)
    run_planes(lambda some, top, bottom: _halve(planes[some], out[some], top, bottom), out.shape)
    return out


def add_doubled(fine: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    coarse = source(coarse)

    def strip(some: slice, top: int, bottom: int) -> None:
        _add_doubled(fine[some], coarse[some], np.empty(coarse.shape[2] + 2, np.float32), top, bottom)

    run_planes(strip, fine.shape, 256)
    return fine


def replace_coarse(fine: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    """In one pass, since a pass over large planes costs more than its arithmetic."""
    coarse, change = source(coarse), output(coarse.shape)

    def strip(some: slice, top: int, bottom: int, ends: bool = False) -> None:
        line = np.empty(coarse.shape[2] + 2, np.float32)
        _replace(fine[some], coarse[some], change[some], line, top, bottom, ends)

    # A strip needs the end rows of its neighbours, from before those change them.
    run_planes(partial(strip, ends=True), coarse.shape)
    run_planes(strip, coarse.shape)
    return fine


@jit
def _halve(planes: np.ndarray, out: np.ndarray, top: int, bottom: int) -> None:
    for plane in range(len(planes)):
        for y in range(top, bottom):
            _halve_row(planes[plane], y, out[plane, y])


@jit
def _add_doubled(fine: np.ndarray, coarse: np.ndarray, line: np.ndarray, top: int, bottom: int) -> None:
    for plane in range(len(fine)):
        for y in range(top, bottom):
            _add_doubled_row(fine[plane, y], y, coarse[plane], line)


@jit
def _replace(
    fine: np.ndarray,
    coarse: np.ndarray,
    change: np.ndarray,
    line: np.ndarray,
    top: int,
    bottom: int,
    ends: bool,
) -> None:
    """For some coarse rows: the change in the first and the last of them, or else all the rest."""
    for plane in range(len(fine)):
        for y in range(top, bottom):
            due = y if ends else y + 1
            if (due == top or due == bottom - 1) == ends and due < bottom:
                target, row = coarse[plane, due], change[plane, due]
                _halve_row(fine[plane], due, row)
                for x in range(len(row)):
                    row[x] = target[x] - row[x]
            if not ends:
                for below in range(2 * y, min(2 * y + 2, fine.shape[1])):
                    _add_doubled_row(fine[plane, below], below, change[plane], line)


@inline
def _halve_row(plane: np.ndarray, y: int, row: np.ndarray) -> None:
    height, width = plane.shape
    upper, lower = plane[2 * y], plane[min(2 * y + 1, height - 1)]
    for x in range(width // 2):
        row[x] = (upper[2 * x] + lower[2 * x] + (upper[2 * x + 1] + lower[2 * x + 1])) / np.float32(4)
    if width % 2:
        row[-1] = (upper[-1] + lower[-1]) / np.float32(2)


@inline
def _add_doubled_row(row: np.ndarray, y: int, coarse: np.ndarray, line: np.ndarray) -> None:
    (rows, columns), near, far = coarse.shape, np.float32(0.75), np.float32(0.25)
    own, other = coarse[y // 2], coarse[min(max(y // 2 + y % 2 * 2 - 1, 0), rows - 1)]
    for x in range(columns):
        line[x + 1] = near * own[x] + far * other[x]
    line[0], line[-1] = line[1], line[-2]
    for x in range(len(row) // 2):
        row[2 * x] += near * line[x + 1] + far * line[x]
        row[2 * x + 1] += near * line[x + 1] + far * line[x + 2]
    if len(row) % 2:
        row[-1] += near * line[-2] + far * line[-3]
