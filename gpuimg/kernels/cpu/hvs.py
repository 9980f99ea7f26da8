"""The visible error of blocks. A row of a block is one vector, and the DCT is two matrix products."""

from typing import Any

import numpy as np

from ...backend.cpu.jit import inline, jit
from ...backend.cpu.simd_doubles import half_totals, load_doubles, splat_doubles, store_doubles
from ..dct import BLOCK, dct_matrix
from ..hvs import MASK_DIVISOR, MASKABILITY, MASKING_POWER, SENSITIVITY
from ._patches import run_patches

_AREA, _QUADRANT = BLOCK**2, BLOCK**2 // 4
_BASIS = np.ascontiguousarray(dct_matrix().T)  # row n holds every frequency's value at position n


def hvs_error(reference: np.ndarray, image: np.ndarray, masked: bool) -> np.ndarray:
    out = np.empty(reference[:, ::BLOCK, ::BLOCK].shape)
    return run_patches(lambda *patch: _errors(*patch, masked), [reference, image], out, BLOCK, BLOCK)


@inline
def _total(lanes: Any) -> float:
    left, right = half_totals(lanes)
    return left + right


@inline
def _transform(block: np.ndarray, scratch: np.ndarray) -> None:
    """Replace a block by its DCT."""
    for y in range(BLOCK):
        row = splat_doubles(0.0)
        for x in range(BLOCK):
            row += block[y, x] * load_doubles(_BASIS, x * BLOCK)
        store_doubles(scratch, y * BLOCK, row)
    for frequency in range(BLOCK):
        row = splat_doubles(0.0)
        for y in range(BLOCK):
            row += _BASIS[y, frequency] * load_doubles(scratch, y * BLOCK)
        store_doubles(block, frequency * BLOCK, row)


@inline
def _texture_share(block: np.ndarray) -> float:
    """The mean variance of the quadrants over that of the block; zero if it is flat."""
    upper = lower = squares = splat_doubles(0.0)
    for y in range(BLOCK // 2):
        above, below = load_doubles(block, y * BLOCK), load_doubles(block, y * BLOCK + _AREA // 2)
        upper += above
        lower += below
        squares += above * above + below * below
    (a, b), (c, d), energy = half_totals(upper), half_totals(lower), _total(squares)
    within = (energy - (a * a + b * b + c * c + d * d) / _QUADRANT) * (1 / (_AREA - 4))
    overall = (energy - (a + b + c + d) ** 2 / _AREA) * (1 / (_AREA - 1))
    return within / overall if within > 0 else 0.0


@inline
def _masking_energy(
    patches: np.ndarray, first: int, stride: int, pivot: float, block: np.ndarray, scratch: np.ndarray
) -> float:
    """Put the DCT of a block, less its first pixel, into ``block``. Return the energy that masks errors."""
    for y in range(BLOCK):
        store_doubles(block, y * BLOCK, load_doubles(patches, first + y * stride) - pivot)
    share = _texture_share(block)
    _transform(block, scratch)
    energy = splat_doubles(0.0)
    for row in range(0, _AREA, BLOCK):
        coefficients = load_doubles(block, row)
        energy += coefficients * coefficients * load_doubles(MASKING_POWER, row)
    return share * _total(energy)


@jit
def _errors(patches: np.ndarray, results: np.ndarray, rows: int, columns: int, masked: bool) -> None:
    _, height, stride = patches.shape
    x, y, scratch = np.empty((BLOCK, BLOCK)), np.empty((BLOCK, BLOCK)), np.empty((BLOCK, BLOCK))
    for row in range(rows):
        for column in range(columns):
            first = (row * stride + column) * BLOCK
            pivot_x, pivot_y = (
                patches[0, row * BLOCK, column * BLOCK],
                patches[1, row * BLOCK, column * BLOCK],
            )
            energy = max(
                _masking_energy(patches, first, stride, pivot_x, x, scratch),
                _masking_energy(patches, first + height * stride, stride, pivot_y, y, scratch),
            )
            x[0, 0] += BLOCK * (pivot_x - pivot_y)  # the pivots belong to DC
            mask = np.sqrt(energy) / MASK_DIVISOR if masked else 0.0
            squares = splat_doubles(0.0)
            for at in range(0, _AREA, BLOCK):
                error = abs(load_doubles(x, at) - load_doubles(y, at)) - mask * load_doubles(MASKABILITY, at)
                visible = max(error, 0.0) * load_doubles(SENSITIVITY, at)
                squares += visible * visible
            results[row, column] = _total(squares) / _AREA
