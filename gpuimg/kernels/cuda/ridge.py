"""Launches ``ridge.cu``, and then ``average.cu``."""

from pathlib import Path

import numpy as np

from ...backend import Array, namespace
from ...backend.cuda.launch import Module
from ..dct import BLOCK
from ..matching import GROUP
from ..ridge import GUIDE_WEIGHT, LEAST_PENALTY, STABILISER

_RIDGE = Module(__file__)
_AVERAGE = Module(Path(__file__).with_stem("average"))


def ridge(planes: Array, guide: Array, corners: Array, variance: Array, full: int) -> Array:
    sums, weights = _sums(planes, guide, corners, variance, full)
    args = sums, weights, guide, *planes.shape[1:], GUIDE_WEIGHT
    _AVERAGE.launch("average", _AVERAGE.tiles(planes.shape), *args, BLOCK=BLOCK)
    return sums


def _sums(planes: Array, guide: Array, corners: Array, variance: Array, full: int) -> tuple[Array, Array]:
    sums, weights = (namespace(planes).zeros(planes.shape, np.float32) for _ in range(2))
    size, grid = planes.shape[1:], variance.shape[1:]
    args = planes, guide, corners, variance, sums, weights, *size, *grid, full, STABILISER, LEAST_PENALTY
    _RIDGE.launch("ridge", _RIDGE.tiles(variance.shape), *args, GROUP=GROUP, BLOCK=BLOCK)
    return sums, weights
