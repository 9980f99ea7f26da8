"""The map of factors, a row at a time in loops without branches, which the compiler vectorises."""

import numpy as np

from ...backend.cpu.jit import jit, output, source
from ...backend.threads import run_planes
from ..factors import OVERLAPS, segments

_OWN, _FOLLOWING, _LAST = map(np.float32, OVERLAPS)


def interpolate(planes: np.ndarray, knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    out, planes, table = output(planes.shape), source(planes), segments(knots, values)
    run_planes(lambda some, *rows: _interpolate(planes[some], table[some], out[some], *rows), planes.shape)
    return out


def over_blocks(cells: np.ndarray) -> np.ndarray:
    out, cells = output(cells.shape), source(cells)

    def strip(some: slice, top: int, bottom: int) -> None:
        _over_blocks(cells[some], np.empty(cells.shape[2] + 2, np.float32), out[some], top, bottom)

    run_planes(strip, cells.shape)
    return out


@jit
def _interpolate(planes: np.ndarray, table: np.ndarray, out: np.ndarray, top: int, bottom: int) -> None:
    count, _, width = planes.shape
    for plane in range(count):
        for y in range(top, bottom):
            row, found, lowest = planes[plane, y], out[plane, y], table[plane, 0, 1]
            for x in range(width):
                found[x] = lowest
            for knot in range(table.shape[1]):
                start, value, slope = table[plane, knot, 0], table[plane, knot, 1], table[plane, knot, 2]
                for x in range(width):
                    earlier, on_piece = found[x], value + slope * (row[x] - start)
                    found[x] = on_piece if row[x] >= start else earlier


@jit
def _over_blocks(cells: np.ndarray, line: np.ndarray, out: np.ndarray, top: int, bottom: int) -> None:
    count, height, width = cells.shape
    for plane in range(count):
        for y in range(top, bottom):
            own, found = cells[plane, y], out[plane, y]
            following, last = cells[plane, min(y + 1, height - 1)], cells[plane, min(y + 2, height - 1)]
            for x in range(width):
                line[x] = _OWN * own[x] + _FOLLOWING * following[x] + _LAST * last[x]
            line[width] = line[width + 1] = line[width - 1]
            for x in range(width):
                found[x] = _OWN * line[x] + _FOLLOWING * line[x + 1] + _LAST * line[x + 2]
