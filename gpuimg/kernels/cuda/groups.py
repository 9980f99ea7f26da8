"""Launches ``groups.cu``."""

import numpy as np

from ...backend import Array, namespace
from ...backend.cuda.launch import Module
from ..groups import FAR, disc, second_half
from ..matching import GROUP, LEAST_DISTANCE
from ..motion import REACH
from ..ridge import LEAST_PENALTY, STABILISER
from ..rings import PHASES, Grid, Windows
from .rings import factor_arguments, window_arguments

_GROUPS = Module(__file__)


def select_patches(ring: Array, windows: Windows, vectors: Array, grid: Grid, radius: int) -> Array:
    counts, steps = grid.counts(windows.shape), disc(radius)  # which starts with the smaller disc
    corners = namespace(ring).zeros((len(vectors), *counts, GROUP), np.int32)
    search = second_half(ring, grid), steps, len(steps), len(disc(1)), REACH, LEAST_DISTANCE, FAR
    args = ring, *ring.shape, *window_arguments(windows), vectors, PHASES, *grid, *counts, *search, corners
    _GROUPS.launch("select_patches", _GROUPS.tiles(corners.shape[:3]), *args, GROUP=GROUP)
    return corners


def ridge_patches(
    ring: Array, guide: Array, factor: Array, variance: np.ndarray, corners: Array, grid: Grid, totals: Array
) -> Array:
    groups = corners.size // GROUP
    args = (
        ring,
        *ring.shape,
        guide,
        *factor_arguments(factor),
        variance,
        corners,
        groups,
        second_half(ring, grid),
    )
    _GROUPS.launch(
        "ridge_patches",
        _GROUPS.tiles((ring.shape[1], 1, groups)),
        *args,
        STABILISER,
        LEAST_PENALTY,
        *totals,
        GROUP=GROUP,
    )
    return totals
