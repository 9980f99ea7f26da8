"""Launches ``convolution.cu``."""

import math

import numpy as np

from ...backend import Array, namespace
from ...backend.cuda.launch import Module

_CONVOLUTION = Module(__file__)


def convolve(planes: Array, weights: Array, bias: Array, skip: Array | None, rectify: bool) -> Array:
    (height, width, inputs), outputs = planes.shape, len(bias)
    out = namespace(planes).empty((height, width, outputs), np.float32)
    blocks = _CONVOLUTION.tiles((math.ceil(outputs / _CONVOLUTION.constant("TILE_OUTPUTS")), height, width))
    arrays, sizes = (planes, weights, bias, skip, out), (height, width, inputs, outputs)
    _CONVOLUTION.launch("convolve", blocks, *arrays, *sizes, rectify, SIDE=len(weights))
    return out
