"""Statistics of 16x16 cells at three scales: all that the blind estimator sees of an image."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..backend import Array
from ..backend.dispatch import kernel
from .dct import BLOCK, dct_matrix

CELL, TILE = 2 * BLOCK, 4 * BLOCK
"""A cell is one block at half resolution, and a tile of four cells is one at a quarter."""

RINGS = 7
RING = np.searchsorted([0, 1.5, 2.5, 3.7, 5.2, 7, 8.3], np.hypot.outer(range(BLOCK), range(BLOCK))).ravel()
"""For each coefficient, its ring by distance from DC: 1 to 7, or 0 for DC itself."""

_ON_AXIS = (np.outer(range(BLOCK), range(BLOCK)).ravel() == 0) & (RING > 2)
_MEMBERS = np.array([*(ring == RING for ring in range(1, RINGS + 1)), _ON_AXIS])
BANDS = (_MEMBERS / _MEMBERS.sum(axis=1, keepdims=True)).astype(np.float32)
"""(8, 64): averages over each ring, and then over the upper frequencies of the two axes."""

# Where the three groups of statistics lie in a cell's row.
VALUES, POWERS, SPECTRUM = slice(0, 8), slice(8, 56), slice(56, 120)


def tile_starts(length: int) -> np.ndarray:
    """Where tiles start along an axis: side by side, and the last flush with the far edge."""
    return np.append(np.arange(0, length - TILE, TILE), length - TILE)


def _examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    shapes = (1, 1, 32, 32), (3, 5, 64, 64), (2, 1, 40, 104)
    return [(xp.asarray(rng.integers(-3, 4, shape).astype(np.float32)),) for shape in shapes]


@kernel(_examples)
def cell_statistics(patches: Array) -> Array:
    """From (channels, patches, height, width) to (channels, cells, 120), both float32.

    Patches are at least a tile each way. Cells are in the order of patch, tile and place in the tile, the
    last two row by row. Each has four 8x8 blocks. Its statistics are:

    - `VALUES`: its mean; the least and greatest mean of a block; its least and greatest sample; the shares
      of its samples that equal those two; and the share of its 240 horizontal neighbours that are equal.
    - `POWERS`: six measures in each of the eight `BANDS` of the orthonormal DCT. They are the mean, least
      and greatest power of its blocks; the square of their mean magnitude; the power of the cell's 2x2
      sums over 2; and that of its tile's 4x4 sums over 4. White noise has the same power at each scale.
    - `SPECTRUM`: the mean power of each coefficient of its blocks, with 0 for DC.
    """
    rows, columns = (tile_starts(length) for length in patches.shape[2:])
    tiles = sliding_window_view(patches, (TILE, TILE), axis=(2, 3))[:, :, rows[:, None], columns]
    cells = _quarters(tiles).reshape(-1, CELL, CELL)
    blocks = _quarters(cells)
    means = blocks.mean(axis=(2, 3))
    low, high = cells.min(axis=(1, 2)), cells.max(axis=(1, 2))
    equal = cells == low[:, None, None], cells == high[:, None, None], cells[..., 1:] == cells[..., :-1]
    values = [means.mean(axis=1), means.min(axis=1), means.max(axis=1), low, high]
    values += [flags.mean(axis=(1, 2), dtype=np.float32) for flags in equal]

    coefficients = _transform(blocks)
    bands = coefficients**2 @ BANDS.T
    powers = [bands.mean(axis=1), bands.min(axis=1), bands.max(axis=1)]
    powers.append((abs(coefficients).mean(axis=1) @ BANDS.T) ** 2)
    powers.append(_transform(_halved(cells)) ** 2 @ BANDS.T)
    powers.append((_transform(_halved(_halved(tiles))) ** 2 @ BANDS.T).reshape(-1, len(BANDS)).repeat(4, 0))
    spectrum = (coefficients**2).mean(axis=1) * (RING > 0)
    return np.hstack([np.transpose(values), *powers, spectrum]).reshape(len(patches), -1, SPECTRUM.stop)


def _quarters(squares: np.ndarray) -> np.ndarray:
    """From (..., 2 side, 2 side) to (n, 4, side, side)."""
    side = squares.shape[-1] // 2
    return squares.reshape(-1, 2, side, 2, side).swapaxes(2, 3).reshape(-1, 4, side, side)


def _halved(squares: np.ndarray) -> np.ndarray:
    rows = squares[..., ::2, :] + squares[..., 1::2, :]
    return (rows[..., ::2] + rows[..., 1::2]) / 2


def _transform(blocks: np.ndarray) -> np.ndarray:
    """From (..., 8, 8) samples to (..., 64) coefficients."""
    matrix = np.kron(dct_matrix(), dct_matrix()).astype(np.float32)
    return (blocks.reshape(-1, BLOCK**2) @ matrix.T).reshape(*blocks.shape[:-2], BLOCK**2)
