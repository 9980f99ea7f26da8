"""The orthonormal DCT-II of 8x8 blocks."""

from functools import cache
from typing import Any

import numpy as np

from ..backend import Array
from ..backend.dispatch import kernel

BLOCK = 8


@cache
def dct_matrix(size: int = BLOCK) -> np.ndarray:
    """The orthonormal DCT-II: row k is the basis function of frequency k."""
    frequency, position = np.ogrid[:size, :size]
    matrix = np.sqrt(2 / size) * np.cos(np.pi * frequency * (position + 0.5) / size)
    matrix[0] /= np.sqrt(2)
    matrix.flags.writeable = False
    return matrix


def _examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    planes = xp.asarray(rng.normal(0, 50, (2, 24, 104)).astype(np.float32))
    return [(planes, False), (planes, True)]


@kernel(_examples)
def block_dct(planes: Array, inverse: bool) -> Array:
    """Replace each block by its coefficients, or the reverse. Height and width are multiples of 8."""
    matrix = (dct_matrix().T if inverse else dct_matrix()).astype(np.float32)
    columns = matrix @ planes.reshape(-1, BLOCK, planes.shape[-1])
    return (columns.reshape(-1, BLOCK) @ matrix.T).reshape(planes.shape)
