"""Launches ``pyramid.cu``."""

import numpy as np

from ...backend import Array, namespace
from ...backend.cuda.launch import Module

_PYRAMID = Module(__file__)


def halve(planes: Array) -> Array:
    count, height, width = planes.shape
    out = namespace(planes).empty((count, (height + 1) // 2, (width + 1) // 2), np.float32)
    _PYRAMID.launch("halve", _PYRAMID.tiles(planes.shape), planes, out, height, width)
    return out


def add_doubled(fine: Array, coarse: Array) -> Array:
    sums = namespace(fine).ascontiguousarray(fine)
    _PYRAMID.launch("add_doubled", _PYRAMID.tiles(fine.shape), sums, coarse, *fine.shape[1:])
    if not fine.flags.c_contiguous:
        fine[...] = sums
    return fine


def replace_coarse(fine: Array, coarse: Array) -> Array:
    return add_doubled(fine, coarse - halve(fine))
