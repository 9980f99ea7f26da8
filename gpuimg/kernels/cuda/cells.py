"""Launches ``cells.cu``."""

import numpy as np

from ...backend import Array, namespace
from ...backend.cuda.launch import Module
from ..cells import BANDS, SPECTRUM

_CELLS = Module(__file__)


def cell_statistics(patches: Array) -> Array:
    tiles = _CELLS.tiles(patches.shape)
    out = namespace(patches).empty((len(patches), 4 * tiles // len(patches), SPECTRUM.stop), np.float32)
    _CELLS.launch("cell_statistics", tiles, patches, BANDS.T, out, *patches.shape[2:])
    return out
