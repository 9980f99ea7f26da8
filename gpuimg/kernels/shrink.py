"""Sliding DCT shrinkage: transform overlapping 8x8 blocks, shrink its coefficients, invert, and average."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..backend import Array
from ..backend.dispatch import kernel
from ..backend.stage import NO_RIM, Rim
from .dct import BLOCK, dct_matrix

FACTOR_CELL = 4
"""Blocks whose top-left corners share a cell of this many pixels a side share a factor."""

PHASES = 4
"""`shrink` takes one block in this many along each row, and along each column."""

Stagger = tuple[int, int, int, int]
"""An order of the phases: in row y, blocks start where x % PHASES is entry y % PHASES of it."""

OVERHANG = PHASES - 1
"""Mirrored rows above and below a plane, so that the blocks of every phase reach its edge."""

LEAST_POWER = 1e-30
"""Keeps the Wiener factor's denominator positive where there is neither signal nor noise."""

_BLOCKS_AT_ONCE = 2048  # their coefficients fit in a 1 MB cache


def block_starts(length: int, step: int) -> np.ndarray:
    """Where blocks start along an axis: every ``step`` pixels, and flush with the far edge."""
    return np.append(np.arange(0, length - BLOCK, step), length - BLOCK)


def factor_shape(shape: tuple[int, ...]) -> tuple[int, int, int]:
    """The shape of the map of factors for planes of this shape."""
    return shape[0], -(-shape[1] // FACTOR_CELL), -(-shape[2] // FACTOR_CELL)


def _shrink_examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    def image(low: float, high: float, shape: tuple[int, ...]) -> Array:
        return xp.asarray(rng.uniform(low, high, shape).astype(np.float32))

    shape = (2, 43, 71)
    planes, guide, factor = image(-30, 30, shape), image(-30, 30, shape), image(0.5, 2, factor_shape(shape))
    power = rng.uniform(100, 400, (2, BLOCK, BLOCK))
    # Rounding would decide a coefficient that lies on its threshold, so keep all or none of a frequency.
    decisive = np.where(rng.random(power.shape) < 0.5, 1e6, 0)
    return [
        (planes, decisive, None, None, (1, 3, 0, 2)),
        (planes, decisive, None, factor, (0, 2, 1, 3)),
        (planes, power, guide, None, (3, 2, 1, 0)),
        (planes, power, guide, factor, (1, 3, 0, 2)),
    ]


def _threshold_examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    planes, decisive, *_ = _shrink_examples(rng, xp)[0]
    return [(planes, decisive, step) for step in (1, 3)]


@kernel(_threshold_examples, tolerance=2e-4)
def threshold(planes: Array, power: np.ndarray, step: int) -> Array:
    """Keep each block's mean and every coefficient c with c^2 > p, and average the blocks over each pixel.

    Parameters
    ----------
    planes : (n, height, width) float32, finite, at least 8x8
    power : (n, 8, 8) host array of p
    step : int
        The spacing of the blocks, from 1 to 8: see `block_starts`.
    """
    rows, columns = (block_starts(length, step) for length in planes.shape[1:])
    sums, weights = _sums(planes, power, None, None, [(rows, columns)], weighted=False)
    return sums / weights


@kernel(_shrink_examples, tolerance=2e-4)
def shrink(
    planes: Array,
    power: np.ndarray,
    guide: Array | None,
    factor: Array | None,
    stagger: Stagger,
    spare: Rim = NO_RIM,
) -> Array:
    """`threshold` or a Wiener filter, on a quarter of the blocks, favouring those that pass little noise.

    A block's weight is 1 / (the sum of its squared factors). Every row and every column has as many edges
    of blocks as the next, so none shows as a stripe.

    Parameters
    ----------
    planes : (n, height, width) float32, finite, at least 8x8
    power : (n, 8, 8) host array
        Per coefficient, p: the squared threshold, or with a guide the noise variance.
    guide : like ``planes``, or None
        Without one, a coefficient c is kept if c^2 > p. With one, whose coefficient is g, it is multiplied
        by the Wiener factor g^2 / (g^2 + p).
    factor : float32 of `factor_shape`, or None
        Multiplies p for the blocks that start in each cell.
    stagger : `Stagger`
        Which blocks are taken, of those that lie within the plane and its `OVERHANG`.
    spare : `Rim`
        Where no result is needed. A form may leave the samples there as they were, to save time.
    """
    _, height, width = planes.shape
    margins = (0, 0), (FACTOR_CELL, FACTOR_CELL), (0, 0)
    planes, guide = (None if each is None else np.pad(each, margins, "symmetric") for each in (planes, guide))
    if factor is not None:
        factor = np.pad(factor, ((0, 0), (1, 0), (0, 0)), "edge")
    rows = np.arange(-OVERHANG, height - BLOCK + OVERHANG + 1)
    grids = [
        (rows[rows % PHASES == row] + FACTOR_CELL, np.arange(phase, width - BLOCK + 1, PHASES))
        for row, phase in enumerate(stagger)
        if phase + BLOCK <= width
    ]
    sums, weights = _sums(planes, power, guide, factor, grids, weighted=True)
    return sums[:, FACTOR_CELL:-FACTOR_CELL] / weights[:, FACTOR_CELL:-FACTOR_CELL]


def _sums(
    planes: np.ndarray,
    power: np.ndarray,
    guide: np.ndarray | None,
    factor: np.ndarray | None,
    grids: Sequence[tuple[np.ndarray, np.ndarray]],
    weighted: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The weighted sums of the blocks, and of their weights. Each grid gives rows and columns of blocks."""
    batches = [
        (ys, xs)
        for rows, xs in grids
        for ys in np.array_split(rows, min(len(rows), -(-len(rows) * len(xs) // _BLOCKS_AT_ONCE)))
    ]
    sums, weights = np.zeros_like(planes), np.zeros_like(planes)
    for plane in range(len(planes)):
        for ys, xs in batches:
            coefficients = _analyse(planes[plane], ys, xs)
            limit = power[plane].astype(np.float32)[:, :, None, None]
            if factor is not None:
                limit = limit * factor[plane][ys[:, None] // FACTOR_CELL, xs // FACTOR_CELL]
            if guide is None:
                factors = (coefficients**2 > limit).astype(np.float32)
            else:
                factors = 1 - limit / (_analyse(guide[plane], ys, xs) ** 2 + limit + LEAST_POWER)
            factors[0, 0] = 1
            weight = 1 / (factors**2).sum(axis=(0, 1)) if weighted else np.ones_like(factors[0, 0])
            coefficients *= factors * weight if weighted else factors
            _add_blocks(sums[plane], weights[plane], coefficients, weight, ys, xs)
    return sums, weights


def _analyse(plane: np.ndarray, ys: np.ndarray, xs: np.ndarray) -> np.ndarray:
    """The coefficients of the blocks at ``ys`` by ``xs``, as (8, 8, ys, xs)."""
    matrix = dct_matrix().astype(np.float32)
    columns = np.tensordot(matrix, plane[np.arange(BLOCK)[:, None] + ys], 1)
    shifted = np.moveaxis(sliding_window_view(columns, BLOCK, axis=-1), -1, 1)[..., _index(xs)]
    return (matrix @ shifted.reshape(BLOCK, BLOCK, -1)).reshape(shifted.shape)


def _add_blocks(
    sums: np.ndarray,
    weights: np.ndarray,
    coefficients: np.ndarray,
    weight: np.ndarray,
    ys: np.ndarray,
    xs: np.ndarray,
) -> None:
    """The adjoint of `_analyse`, added to ``sums``; and each block's weight added to its pixels."""
    matrix = dct_matrix().T.astype(np.float32)
    shifted = (matrix @ coefficients.reshape(BLOCK, BLOCK, -1)).reshape(coefficients.shape)
    columns = np.zeros((BLOCK, len(ys), sums.shape[1]), np.float32)
    spread = np.zeros_like(columns[0])
    for shift in range(BLOCK):
        where = _index(xs + shift)
        columns[..., where] += shifted[:, shift]
        spread[:, where] += weight
    for shift, row in enumerate(np.tensordot(matrix, columns, 1)):
        where = _index(ys + shift)
        sums[where] += row
        weights[where] += spread


def _index(positions: np.ndarray) -> slice | np.ndarray:
    """Evenly spaced positions as a slice, which NumPy serves without gathering."""
    steps = np.diff(positions)
    is_even = len(steps) and (steps == steps[0]).all()
    return slice(positions[0], positions[-1] + 1, steps[0]) if is_even else positions
