"""Launches ``residual.cu``."""

import math

import numpy as np

from ...backend import Array, namespace
from ...backend.cuda.launch import Module
from ..residual import CELL, WIDTH

_RESIDUAL = Module(__file__)


def residual_moments(noisy: Array, cleaned: Array, step: int) -> Array:
    images, channels, count, height, width = noisy.shape
    grid = images, channels, count, (height - CELL) // step + 1, (width - CELL) // step + 1
    out = namespace(noisy).empty((*grid, WIDTH), np.float32)
    sizes = channels, count, height, width, step
    _RESIDUAL.launch("residual_moments", math.prod(grid), noisy, cleaned, out, *sizes)
    return out
