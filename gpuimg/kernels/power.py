"""The power spectra of overlapping 8x8 blocks: what the noise estimators look at."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..backend import Array
from ..backend.dispatch import kernel
from .dct import BLOCK, dct_matrix


def _examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    planes = xp.asarray(rng.normal(0, 50, (2, 3, 21, 83)).astype(np.float32))
    return [(planes, step) for step in (1, 2, 4, 8)]


@kernel(_examples)
def block_power(patches: Array, step: int) -> Array:
    """The squared DCT coefficients of the blocks that start every ``step`` pixels; for DC, the block's mean.

    From (channels, patches, height, width) to (channels, 64, patches, rows, columns), both float32.
    ``step`` is 1, 2, 4 or 8.
    """
    matrix = dct_matrix().astype(np.float32)
    windows = sliding_window_view(patches, (BLOCK, BLOCK), axis=(2, 3))[:, :, ::step, ::step]
    blocks = np.moveaxis(windows, (4, 5), (1, 2))
    columns = matrix @ blocks.reshape(len(patches), BLOCK, -1)
    coefficients = matrix @ columns.reshape(len(patches), BLOCK, BLOCK, -1)
    power = coefficients**2
    power[:, 0, 0] = coefficients[:, 0, 0] / BLOCK
    return power.reshape(len(patches), BLOCK**2, *blocks.shape[3:])
