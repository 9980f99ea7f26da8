"""Launches ``tracks.cu``."""

import numpy as np

from ...backend import Array
from ...backend.cuda.launch import Module
from ..rings import PHASES, Grid, Windows
from ..shrink import LEAST_POWER
from ..tracks import CAP, FLOOR, PREFERENCE, TAPER, THRESHOLD
from .rings import factor_arguments, window_arguments

_TRACKS = Module(__file__)


def shrink_tracks(
    ring: Array,
    factor: Array,
    variance: np.ndarray,
    windows: Windows,
    vectors: Array,
    grid: Grid,
    totals: Array,
) -> Array:
    counts, rule = grid.counts(windows.shape), (TAPER, CAP, PREFERENCE, THRESHOLD, FLOOR, LEAST_POWER)
    rings, tracks = (ring, *ring.shape, *factor_arguments(factor)), (vectors, PHASES, grid.step, *counts)
    blocks = _TRACKS.tiles((len(vectors), ring.shape[1], *counts))
    _TRACKS.launch(
        "shrink_tracks", blocks, *rings, *window_arguments(windows), *tracks, variance, *rule, *totals
    )
    return totals
