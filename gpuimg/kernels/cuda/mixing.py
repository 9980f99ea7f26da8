"""Launches ``mixing.cu``."""

import math

import numpy as np

from ...backend import Array, namespace
from ...backend.cuda.launch import Module

_MIXING = Module(__file__)


def mix_channels(data: Array, matrices: np.ndarray) -> Array:
    (count, channels, samples), rows = data.shape, matrices.shape[1]
    data = data.astype(np.result_type(data.dtype, np.float32), copy=False)
    out = namespace(data).empty((count, rows, samples), data.dtype)
    spans, groups = samples / _MIXING.constant("THREADS"), rows / _MIXING.constant("ROWS")
    blocks = count * math.ceil(spans) * math.ceil(groups)
    step = rows * channels if len(matrices) > 1 else 0
    _MIXING.launch("mix_channels", blocks, data, matrices, out, step, rows, channels, samples)
    return out
