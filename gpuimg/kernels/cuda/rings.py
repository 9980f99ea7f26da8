"""Launches ``rings.cu``, and spells out the arguments that the kernels for stacks share."""

import numpy as np

from ...backend import Array, namespace
from ...backend.cuda.launch import Module
from ..dct import BLOCK
from ..rings import Windows

_RINGS = Module(__file__)


def window_arguments(windows: Windows) -> tuple[int, ...]:
    """The first reference, the size, the length, the height and the width."""
    return windows.references.start, windows.size, windows.length, *windows.shape


def factor_arguments(factor: Array) -> tuple[Array, ...]:
    """The ring, and its slots, rows and columns."""
    return factor, len(factor), *factor.shape[2:]


def average_blocks(
    sums: Array, weights: Array, tapers: np.ndarray, guide: Array, keep: float, shape: tuple[int, int]
) -> Array:
    out = namespace(sums).empty((len(sums), *shape), np.float32)
    args = sums, weights, tapers, guide, out, *sums.shape[1:], *shape, keep
    _RINGS.launch("average_blocks", _RINGS.tiles(out.shape), *args, BLOCK=BLOCK)
    return out
