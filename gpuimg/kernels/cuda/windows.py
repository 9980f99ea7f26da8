"""Launches ``windows.cu``."""

import numpy as np

from ...backend import Array, namespace
from ...backend.cuda.launch import Module
from ..windows import STATISTICS, Statistic

_WINDOWS = Module(__file__)


def window_statistic(planes: Array, statistic: Statistic, height: int, width: int) -> Array:
    out = namespace(planes).empty(planes.shape, np.float32)
    arguments = _WINDOWS.tiles(planes.shape), planes, out, *planes.shape[1:]
    if statistic == "median":
        _WINDOWS.launch("window_median", *arguments, ROWS=height, COLUMNS=width)
    else:
        _WINDOWS.launch("window_statistic", *arguments, height, width, STATISTICS.index(statistic))
    return out
