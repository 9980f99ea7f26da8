"""How the kernels for stacks hold slices, and how the blocks that they add up become slices again.

A ring is a (slots, n, rows, columns) float32 array that holds slice t in the top left of slot t % slots.
A ring of factors holds what multiplies the noise variance of the blocks that start in each `FACTOR_CELL`; it
may have one slot or one cell, which then serves for all. A block is named by the flat index of its corner.
"""

from typing import Any, NamedTuple

import numpy as np

from ..backend import Array
from ..backend.dispatch import kernel
from .dct import BLOCK
from .shrink import FACTOR_CELL

PHASES = (0, 0), (2, 2), (1, 5), (3, 7)
"""How far the grid is shifted in consecutive slices: up, in quarters of its step, and left, in pixels."""


class Windows(NamedTuple):
    """Some consecutive reference slices, each with a window of ``size`` slices around it."""

    references: range
    size: int
    length: int
    """Of the stack. Windows at its ends are moved inwards."""
    shape: tuple[int, int]
    """Of a slice."""

    def start(self, reference: int) -> int:
        return max(min(reference - self.size // 2, self.length - self.size), 0)


class Grid(NamedTuple):
    """Where the blocks of a reference slice start: side by side, in rows that are laid like bricks."""

    step: int
    """Between the rows, in pixels."""
    tall: int = BLOCK
    """The height of a block."""

    def counts(self, shape: tuple[int, int]) -> tuple[int, int]:
        """How many rows and columns of blocks cover a slice, however they are shifted."""
        return -(-(shape[0] - self.tall - 1) // self.step) + 2, -(-(shape[1] - 1) // BLOCK) + 1

    def corners(self, reference: int, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        """Their y, (rows,), and x, (rows, columns). Those beyond an edge are moved inside."""
        (rows, columns), (up, left) = self.counts(shape), PHASES[reference % len(PHASES)]
        ys = np.arange(rows) * self.step - up * self.step // len(PHASES)
        xs = np.arange(columns) * BLOCK - (left + np.arange(rows)[:, None] * (BLOCK // 2)) % BLOCK
        return ys.clip(0, shape[0] - self.tall), xs.clip(0, shape[1] - BLOCK)


def factors_at(factor: np.ndarray, slot: Any, y: Any, x: Any) -> np.ndarray:
    """(..., n): what a ring of factors holds for the blocks that start at these places."""
    row, column = (
        np.minimum(y // FACTOR_CELL, factor.shape[2] - 1),
        np.minimum(x // FACTOR_CELL, factor.shape[3] - 1),
    )
    return factor[slot % len(factor), :, row, column]


def _examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    def example(padded: tuple[int, ...], shape: tuple[int, int], keep: float) -> tuple[Any, ...]:
        sums, weights, guide = (xp.asarray(each) for each in rng.uniform(1, 9, (3, *padded)).astype("f4"))
        return sums, weights, rng.uniform(0.2, 1, (2, BLOCK)), guide, keep, shape

    return [example((2, 37, 144), (36, 131), 0.3), example((1, 8, 8), (8, 8), 0)]


@kernel(_examples)
def average_blocks(
    sums: Array, weights: Array, tapers: np.ndarray, guide: Array, keep: float, shape: tuple[int, int]
) -> Array:
    """Divide weighted sums of blocks by their weights, and give a guide the share ``keep`` of the result.

    Parameters
    ----------
    sums, weights, guide : (n, rows, columns) float32. A block's weight lies at its top-left corner.
    tapers : (2, 8) host array, by which that weight was multiplied down a block and across it
    shape : of the result, which is the top left of the planes
    """
    (height, width), (down, across) = shape, tapers.astype(np.float32)
    padded = np.pad(weights[:, :height, :width], ((0, 0), (BLOCK, 0), (BLOCK, 0)))
    columns: Any = sum(down[k] * padded[:, BLOCK - k : BLOCK - k + height] for k in range(BLOCK))
    total = sum(across[k] * columns[..., BLOCK - k : BLOCK - k + width] for k in range(BLOCK))
    return (1 - keep) * sums[:, :height, :width] / total + keep * guide[:, :height, :width]
