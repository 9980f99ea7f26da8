"""Typical calls of the kernels for stacks."""

import numpy as np

from gpuimg.kernels.groups import select_patches
from gpuimg.kernels.motion import field_shape
from gpuimg.kernels.rings import Grid, Windows

from .kernels import xp


def stack_calls(name, shape):
    """By kernel, its arguments for one reference slice. Only those of the named one need be whole."""
    ring = np.random.default_rng(0).integers(0, 256, (8, 1, *shape)).astype(np.float32)
    windows, grid = Windows(range(4, 5), 8, 8, shape), Grid(8)
    vectors = np.zeros(field_shape(windows), np.int32)
    corners = xp.asarray(select_patches(ring, windows, vectors, grid, 4)) if name == "ridge_patches" else None
    ring, vectors = xp.asarray(ring), xp.asarray(vectors)
    factor, totals = xp.ones((1, 1, 1, 1), np.float32), xp.ones((2, *ring.shape), np.float32)
    return {
        "follow_motion": (ring, windows, None, 1),
        "shrink_tracks": (ring, factor, np.full((1, 9, 8, 8), 100.0), windows, vectors, grid, totals),
        "select_patches": (ring, windows, vectors, grid, 4),
        "ridge_patches": (ring, ring, factor, np.full(1, 100.0), corners, grid, totals),
        "average_blocks": (ring[0], totals[0, 0], np.ones((2, 8)), ring[1], 0.1, shape),
        "restore_events": (ring, totals[0], factor, np.ones(1), windows),
    }
