"""Block matching: for each block of a grid, the blocks near it that look most like it."""

from typing import Any

import numpy as np

from ..backend import Array
from ..backend.dispatch import kernel
from .dct import BLOCK

GROUP = 32
"""Blocks in a group."""

STEP = BLOCK // 2
"""The spacing of the rows of reference blocks. These lie like bricks: odd rows are shifted by this much."""

REACH = 16
"""How far a match may lie from its reference block, and the halo that planes need for that."""

_SQUARE = np.argwhere(np.ones((2 * REACH + 1,) * 2)) - REACH
OFFSETS = _SQUARE[np.argsort((_SQUARE**2).sum(axis=1), kind="stable")[:640]].astype(np.int32)
"""The (y, x) that are searched, nearest first: a disc with a radius of 14 pixels."""

RANK_MASK = 1023
"""These low bits of a float32 distance are replaced by its offset's rank, so that the nearer wins a tie."""

LEAST_DISTANCE = 1e-30
"""Added to a distance, lest its key be subnormal."""

_ROWS_AT_ONCE = 16


def reference_grid(shape: tuple[int, ...]) -> tuple[int, int]:
    """The rows and columns of reference blocks in planes of this shape."""
    return (shape[-2] - 2 * REACH) // STEP - 1, (shape[-1] - 2 * REACH) // BLOCK


def _examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    # Small whole numbers have exact distances, so rounding cannot change their order.
    shapes = [(2 * REACH + height, 2 * REACH + width) for height, width in ((8, 12), (44, 140))]
    return [(xp.asarray(rng.integers(0, 9, shape).astype(np.float32)),) for shape in shapes]


@kernel(_examples, tolerance=0)
def match_blocks(plane: Array) -> Array:
    """The `GROUP` blocks of least squared difference from each reference block, which comes first.

    ``plane`` is (height, width) float32, with a halo of `REACH` all round. The height is a multiple of
    `STEP`, and the width an odd multiple.
    Returns (rows, columns, GROUP) int32: the flat index of each block's top-left corner.
    """
    rows, columns = reference_grid(plane.shape)
    strips = [
        plane[STEP * top :][: STEP * (_ROWS_AT_ONCE + 1) + 2 * REACH] for top in range(0, rows, _ROWS_AT_ONCE)
    ]
    ranks = np.concatenate([_best_ranks(strip) for strip in strips])
    y, x = np.ogrid[:rows, :columns]
    references = (STEP * y + REACH) * plane.shape[1] + BLOCK * x + y % 2 * STEP + REACH
    return (references[..., None] + (OFFSETS @ [plane.shape[1], 1])[ranks]).astype(np.int32)


def _best_ranks(plane: np.ndarray) -> np.ndarray:
    inner = plane[REACH:-REACH, REACH:-REACH]
    rows, columns = reference_grid(plane.shape)
    keys = np.empty((len(OFFSETS), rows, columns), np.int32)
    bricks = np.arange(rows)[:, None], 2 * np.arange(columns) + np.arange(rows)[:, None] % 2
    for rank, (y, x) in enumerate(OFFSETS + REACH):
        squares = (inner - plane[y : y + inner.shape[0], x : x + inner.shape[1]]) ** 2
        cells = squares.reshape(-1, STEP, inner.shape[1]).sum(axis=1)
        cells = sum((cells[:, phase::STEP] for phase in range(1, STEP)), cells[:, ::STEP]) + np.float32(
            LEAST_DISTANCE
        )
        halves = cells[:, :-1] + cells[:, 1:]
        keys[rank] = (halves[:-1] + halves[1:])[bricks].view(np.int32) & ~RANK_MASK | rank
    return np.sort(np.moveaxis(keys, 0, -1))[..., :GROUP] & RANK_MASK
