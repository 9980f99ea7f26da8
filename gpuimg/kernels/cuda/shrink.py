"""Launches ``shrink.cu``."""

import numpy as np

from ...backend import Array, namespace
from ...backend.cuda.launch import Module
from ...backend.stage import NO_RIM, Rim
from ..shrink import FACTOR_CELL, LEAST_POWER, Stagger

_SHRINK = Module(__file__)


def threshold(planes: Array, power: np.ndarray, step: int) -> Array:
    return _launch(planes, power, None, None, step, 0)


def shrink(
    planes: Array,
    power: np.ndarray,
    guide: Array | None,
    factor: Array | None,
    stagger: Stagger,
    spare: Rim = NO_RIM,
) -> Array:
    return _launch(
        planes, power, guide, factor, 1, sum(phase << 2 * row for row, phase in enumerate(stagger))
    )


def _launch(
    planes: Array, power: np.ndarray, guide: Array | None, factor: Array | None, step: int, stagger: int
) -> Array:
    out = namespace(planes).empty(planes.shape, np.float32)
    args = planes, power, guide, factor, out, *planes.shape[1:], step, stagger, LEAST_POWER
    _SHRINK.launch(
        "shrink", _SHRINK.tiles(planes.shape), *args, GUIDED=guide is not None, FACTOR_CELL=FACTOR_CELL
    )
    return out
