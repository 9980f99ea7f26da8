"""Launches ``dct.cu``."""

import numpy as np

from ...backend import Array, namespace
from ...backend.cuda.launch import Module

_DCT = Module(__file__)


def block_dct(planes: Array, inverse: bool) -> Array:
    out = namespace(planes).empty(planes.shape, np.float32)
    _DCT.launch("block_dct", _DCT.tiles(planes.shape), planes, out, *planes.shape[-2:], INVERSE=inverse)
    return out
