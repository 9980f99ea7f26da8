"""Launches ``factors.cu``."""

import numpy as np

from ...backend import Array, namespace
from ...backend.cuda.launch import Module
from ..factors import OVERLAPS, segments

_GAIN = Module(__file__)


def interpolate(planes: Array, knots: np.ndarray, values: np.ndarray) -> Array:
    out, table = namespace(planes).empty(planes.shape, np.float32), segments(knots, values)
    _GAIN.launch("interpolate", _GAIN.tiles(out.shape), planes, table, out, *out.shape[1:], table.shape[1])
    return out


def over_blocks(cells: Array) -> Array:
    out = namespace(cells).empty(cells.shape, np.float32)
    _GAIN.launch("over_blocks", _GAIN.tiles(out.shape), cells, out, *out.shape[1:], *OVERLAPS)
    return out
