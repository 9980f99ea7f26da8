"""Launches ``power.cu``."""

import numpy as np

from ...backend import Array, namespace
from ...backend.cuda.launch import Module
from ..dct import BLOCK

_POWER = Module(__file__)


def block_power(patches: Array, step: int) -> Array:
    channels, count, height, width = patches.shape
    rows, columns = (height - BLOCK) // step + 1, (width - BLOCK) // step + 1
    out = namespace(patches).empty((channels, BLOCK**2, count, rows, columns), np.float32)
    tiles = _POWER.tiles((channels, count, rows * step, columns))
    _POWER.launch("block_power", tiles, patches, out, count, height, width, STEP=step)
    return out
