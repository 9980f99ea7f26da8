"""A matrix applied across the channels of planes, in full float32 precision on every backend."""

import math
from typing import Any

import numpy as np

from ..backend import Array
from ..backend.dispatch import kernel


def mix(matrix: np.ndarray, data: Array) -> Array:
    """A (rows, channels) matrix applied to float32 data of (channels, ...), giving (rows, ...).

    With matrices of (images, rows, channels), the data is (images, channels, ...) and each image has its
    own. One matrix serves them all if that axis has length 1.
    """
    batch = data if matrix.ndim == 3 else data[None]
    matrices = np.ascontiguousarray(matrix if matrix.ndim == 3 else matrix[None], np.float32)
    if len(matrices) not in (1, len(batch)) or matrices.shape[2] != batch.shape[1]:
        raise ValueError(f"cannot mix data of shape {data.shape} by matrices of shape {matrix.shape}")
    mixed = mix_channels(batch.reshape(*batch.shape[:2], math.prod(batch.shape[2:])), matrices)
    return mixed.reshape(*data.shape[: matrix.ndim - 2], matrix.shape[-2], *batch.shape[2:])


def _examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    return [
        (xp.asarray(rng.normal(size=data).astype("f4")), rng.normal(size=matrices).astype("f4"))
        for data, matrices in (((3, 3, 700), (3, 3, 3)), ((2, 21, 99), (1, 19, 21)), ((1, 1, 1), (1, 1, 1)))
    ]


@kernel(_examples)
def mix_channels(data: Array, matrices: np.ndarray) -> Array:
    """``matrices @ data``, for (images or 1, rows, channels) on the host and (images, channels, samples).

    cuBLAS would do, but ``CUPY_TF32=1`` lets it round its operands to 11 bits, which 16-bit pixels exceed.
    """
    return matrices @ data
