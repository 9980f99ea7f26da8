"""Launches ``shrink.cu``."""

import numpy as np

from ...backend import Array, namespace
from ...backend.cuda.launch import Module
from ..shrink import GAIN_CELL, LEAST_POWER

_SHRINK = Module(__file__)


def shrink(
    planes: Array,
    power: np.ndarray,
    guide: Array | None,
    gain: Array | None,
    steps: tuple[int, int],
    weighted: bool,
) -> Array:
    out = namespace(planes).empty(planes.shape, np.float32)
    args = planes, power, guide, gain, out, *planes.shape[1:], *steps, weighted, LEAST_POWER
    _SHRINK.launch(
        "shrink", _SHRINK.tiles(planes.shape), *args, GUIDED=guide is not None, GAIN_CELL=GAIN_CELL
    )
    return out
