"""The distances between chosen blocks of a plane: for searches that follow motion and have no fixed grid."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..backend import Array
from ..backend.dispatch import kernel
from .dct import BLOCK

_PAIRS_AT_ONCE = 4096  # their blocks fit in a 1 MB cache


def _examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    height, width = 23, 41

    def corners(*shape: int) -> np.ndarray:
        return rng.integers(1, height - BLOCK, shape) * width + rng.integers(1, width - BLOCK, shape)

    plane = xp.asarray(rng.normal(0, 50, (height, width)).astype(np.float32))
    indices = corners(19), corners(19, 2), np.array([0, -1, 1, -width, width + 1])
    return [(plane, *(xp.asarray(index.astype(np.int32)) for index in indices))]


@kernel(_examples)
def block_distances(plane: Array, references: Array, centres: Array, offsets: Array) -> Array:
    """The sum of squared differences between each reference block and the blocks around each of its centres.

    A block is named by the flat index of its top-left corner, and must lie inside the plane.

    Parameters
    ----------
    plane : (height, width) float32
    references : (n,) int32
    centres : (n, k) int32
    offsets : (m,) int32, which are added to every centre

    Returns
    -------
    (n, k, m) float32
    """
    width, blocks = plane.shape[1], sliding_window_view(plane, (BLOCK, BLOCK))
    distances = np.empty((*centres.shape, len(offsets)), np.float32)
    count = max(_PAIRS_AT_ONCE // distances[0].size, 1)
    for first in range(0, len(references), count):
        batch = slice(first, first + count)
        differences = blocks[np.divmod(centres[batch, :, None] + offsets, width)]
        differences -= blocks[np.divmod(references[batch, None, None], width)]
        distances[batch] = np.einsum("...ij,...ij->...", differences, differences)
    return distances
