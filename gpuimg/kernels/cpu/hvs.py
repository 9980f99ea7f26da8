"""The visible error of blocks, with a lane for each of several blocks that lie side by side."""

from typing import Any

import numpy as np

from ...backend.cpu.jit import inline, jit
from ...backend.cpu.simd import sqrt
from ...backend.cpu.simd_doubles import DOUBLE_LANES, gather_pairs, load_doubles, splat_doubles, store_doubles
from ..dct import BLOCK
from ..hvs import MASK_DIVISOR, MASKABILITY, MASKING_POWER, SENSITIVITY
from ..moments import TINY
from ._patches import run_patches, working_space
from .butterflies import BLOCK_SCALE, Eight, forward

_AREA, _QUADRANT = BLOCK**2, BLOCK**2 // 4
_ROW = BLOCK * DOUBLE_LANES  # from one row of coefficients to the next

# For coefficients as `forward` leaves them, which is divided by BLOCK_SCALE.
_TABLES = np.array([MASKING_POWER * BLOCK_SCALE**2, MASKABILITY / BLOCK_SCALE, SENSITIVITY * BLOCK_SCALE])


def hvs_error(reference: np.ndarray, image: np.ndarray, masked: bool) -> np.ndarray:
    out, tables = np.empty(reference[:, ::BLOCK, ::BLOCK].shape), _TABLES.reshape(3, _AREA)
    return run_patches(lambda *patch: _errors(*patch, masked, tables), [reference, image], out, BLOCK, BLOCK)


@inline
def _row(patches: np.ndarray, at: int, pivot: Any) -> Eight:
    (a, b), (c, d) = gather_pairs(patches, at, BLOCK), gather_pairs(patches, at + 2, BLOCK)
    (e, f), (g, h) = gather_pairs(patches, at + 4, BLOCK), gather_pairs(patches, at + 6, BLOCK)
    return a - pivot, b - pivot, c - pivot, d - pivot, e - pivot, f - pivot, g - pivot, h - pivot


@inline
def _column(blocks: np.ndarray, at: int) -> Eight:
    return (
        load_doubles(blocks, at),
        load_doubles(blocks, at + _ROW),
        load_doubles(blocks, at + 2 * _ROW),
        load_doubles(blocks, at + 3 * _ROW),
        load_doubles(blocks, at + 4 * _ROW),
        load_doubles(blocks, at + 5 * _ROW),
        load_doubles(blocks, at + 6 * _ROW),
        load_doubles(blocks, at + 7 * _ROW),
    )


@inline
def _transform_rows(patches: np.ndarray, first: int, stride: int, pivot: Any, blocks: np.ndarray) -> Any:
    """Put the DCT of each row, less the pivot, into ``blocks``.

    Return the mean variance of the quadrants over that of the block, which is zero if it is flat.
    """
    energy = total = between = splat_doubles(0.0)
    for top in range(0, BLOCK, BLOCK // 2):
        left = right = splat_doubles(0.0)
        for y in range(top, top + BLOCK // 2):
            a, b, c, d, e, f, g, h = row = _row(patches, first + y * stride, pivot)
            left, right = left + ((a + b) + (c + d)), right + ((e + f) + (g + h))
            energy += (a * a + b * b + c * c + d * d) + (e * e + f * f + g * g + h * h)
            spectrum = forward(row)
            for x in range(BLOCK):
                store_doubles(blocks, y * _ROW + x * DOUBLE_LANES, spectrum[x])
        total, between = total + left + right, between + left * left + right * right
    within = max(energy - between * (1 / _QUADRANT), 0.0) * (1 / (_AREA - 4))
    return within / max((energy - total * total * (1 / _AREA)) * (1 / (_AREA - 1)), TINY)


@inline
def _transform_columns(blocks: np.ndarray, weights: np.ndarray) -> Any:
    """Finish the DCT. Return the weighted sum of its squares."""
    energy = splat_doubles(0.0)
    for x in range(BLOCK):
        spectrum, part = forward(_column(blocks, x * DOUBLE_LANES)), splat_doubles(0.0)
        for y in range(BLOCK):
            store_doubles(blocks, y * _ROW + x * DOUBLE_LANES, spectrum[y])
            part += spectrum[y] * spectrum[y] * weights[y * BLOCK + x]
        energy += part
    return energy


@jit
def _errors(
    patches: np.ndarray,
    results: np.ndarray,
    rows: int,
    columns: int,
    masked: bool,
    tables: np.ndarray,
) -> None:
    _, height, stride = patches.shape
    x, y = working_space(_AREA * DOUBLE_LANES), working_space(_AREA * DOUBLE_LANES)
    masking_power, maskability, sensitivity = tables[0], tables[1], tables[2]
    for row in range(rows):
        for column in range(0, columns, DOUBLE_LANES):
            first = (row * stride + column) * BLOCK
            second = first + height * stride
            # Each block is measured from its first pixel, so that a flat one becomes exactly zero.
            pivot_x, pivot_y = gather_pairs(patches, first, BLOCK)[0], gather_pairs(patches, second, BLOCK)[0]
            share_x = _transform_rows(patches, first, stride, pivot_x, x)
            share_y = _transform_rows(patches, second, stride, pivot_y, y)
            energy_x, energy_y = _transform_columns(x, masking_power), _transform_columns(y, masking_power)
            mask = sqrt(max(share_x * energy_x, share_y * energy_y)) * (1 / MASK_DIVISOR)
            mask = mask if masked else splat_doubles(0.0)
            store_doubles(x, 0, load_doubles(x, 0) + _AREA * (pivot_x - pivot_y))  # the pivots belong to DC
            squares = splat_doubles(0.0)
            for start in range(0, _AREA, BLOCK):
                part = splat_doubles(0.0)
                for k in range(start, start + BLOCK):
                    error = abs(load_doubles(x, k * DOUBLE_LANES) - load_doubles(y, k * DOUBLE_LANES))
                    visible = max(error - mask * maskability[k], 0.0) * sensitivity[k]
                    part += visible * visible
                squares += part
            store_doubles(results, row * results.shape[1] + column, squares * (1 / _AREA))
