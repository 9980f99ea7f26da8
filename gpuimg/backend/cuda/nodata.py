"""Launches ``nodata.cu``."""

import numpy as np

from ..arrays import Array, namespace
from ..nodata import LEVELS
from .launch import Module

_NODATA = Module(__file__)


def fill_gaps(planes: Array, valid: Array) -> Array:
    xp, (*others, height, width), cell = namespace(planes), planes.shape, _NODATA.constant("CELL")
    given = xp.ascontiguousarray(planes), xp.ascontiguousarray(valid)
    bands, out = (*others, -(-height // cell)), xp.empty(planes.shape, np.float32)
    cells = [xp.empty((*bands, -(-width // cell)), np.float32) for _ in range(2)]
    _NODATA.launch("sum_cells", _NODATA.tiles((*bands, width)), *given, *cells, height, width)
    _NODATA.launch("fill_gaps", _NODATA.tiles(planes.shape), *given, *cells, out, height, width, LEVELS)
    return out
