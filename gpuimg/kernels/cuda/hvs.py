"""Launches ``hvs.cu``."""

import numpy as np

from ...backend import Array, namespace
from ...backend.cuda.launch import Module
from ..dct import BLOCK, dct_matrix
from ..hvs import MASK_DIVISOR, MASKABILITY, MASKING_POWER, SENSITIVITY

_HVS = Module(__file__)
_TABLES = np.stack([dct_matrix(), MASKING_POWER.T, MASKABILITY.T, SENSITIVITY.T])


def hvs_error(reference: Array, image: Array, masked: bool) -> Array:
    out = namespace(image).empty(image[:, ::BLOCK, ::BLOCK].shape, np.float64)
    arguments = reference, image, out, *image.shape[1:], _TABLES, masked / MASK_DIVISOR
    _HVS.launch("hvs_error", _HVS.tiles(image.shape), *arguments)
    return out
