"""Launches ``matching.cu``."""

import numpy as np

from ...backend import Array, namespace
from ...backend.cuda.launch import Module
from ..matching import GROUP, LEAST_DISTANCE, OFFSETS, RANK_MASK, REACH, STEP, reference_grid

_MATCHING = Module(__file__)


def match_blocks(plane: Array) -> Array:
    grid = reference_grid(plane.shape)
    out = namespace(plane).empty((*grid, GROUP), np.int32)
    args = plane, OFFSETS.T, out, *plane.shape, len(OFFSETS), RANK_MASK, LEAST_DISTANCE
    _MATCHING.launch("match_blocks", _MATCHING.tiles(grid), *args, GROUP=GROUP, STEP=STEP, REACH=REACH)
    return out
