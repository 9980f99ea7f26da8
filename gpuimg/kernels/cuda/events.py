"""Launches ``events.cu``."""

import numpy as np

from ...backend import Array, namespace
from ...backend.cuda.launch import Module
from ..events import GAP, LEAST_LIMIT, RARITY, TILE
from ..rings import Windows
from .rings import factor_arguments

_EVENTS = Module(__file__)


def restore_events(
    ring: Array, estimates: Array, factor: Array, least: np.ndarray, windows: Windows
) -> Array:
    out = namespace(ring).empty((len(windows.references), ring.shape[1], *windows.shape), np.float32)
    rings = ring, *ring.shape, estimates, *factor_arguments(factor)
    args = least, windows.references.start, windows.length, *windows.shape, GAP, RARITY, LEAST_LIMIT, out
    _EVENTS.launch("restore_events", _EVENTS.tiles(out.shape), *rings, *args, TILE=TILE)
    return out
