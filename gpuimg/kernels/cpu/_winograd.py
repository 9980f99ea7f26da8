"""The transforms of Winograd's F(4x4, 3x3), at the points 0, 1, -1, 2, -2 and infinity.

Each works on one vector of channels. ``spare`` is where ``space`` has room for a window of such vectors.
"""

from typing import Any

import numpy as np

from ...backend.cpu.jit import inline
from ...backend.cpu.simd import LANES, load, store

OUTPUTS, WINDOW = 4, 6
TERMS = WINDOW**2

_OF_WEIGHTS = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
_OF_KERNELS = np.kron(_OF_WEIGHTS, _OF_WEIGHTS).astype(np.float32)
_LINE = WINDOW * LANES


def weight_terms(weights: np.ndarray) -> np.ndarray:
    """From (3, 3, inputs, outputs) to (36, inputs, outputs)."""
    return np.einsum("tk,kio->tio", _OF_KERNELS, weights.reshape(9, *weights.shape[2:]))


@inline
def to_terms(
    pixels: np.ndarray,
    corner: int,
    down: int,
    across: int,
    space: np.ndarray,
    at: int,
    pitch: int,
    spare: int,
) -> None:
    """From a window, whose pixels are ``down`` and ``across`` apart, to terms that are ``pitch`` apart."""
    for y in range(WINDOW):
        _forward(pixels, corner + y * down, across, space, spare + y * _LINE, LANES)
    for x in range(WINDOW):
        _forward(space, spare + x * LANES, _LINE, space, at + x * pitch, WINDOW * pitch)


@inline
def from_terms(space: np.ndarray, at: int, pitch: int, spare: int) -> None:
    """From terms that are ``pitch`` apart to the first four rows and columns of the spare window."""
    for x in range(WINDOW):
        _back(space, at + x * pitch, WINDOW * pitch, spare + x * LANES, _LINE)
    for y in range(OUTPUTS):
        _back(space, spare + y * _LINE, LANES, spare + y * _LINE, LANES)


@inline
def _forward(values: np.ndarray, start: int, apart: int, space: np.ndarray, at: int, pitch: int) -> None:
    a, b, c, d, e, f = _load_six(values, start, apart)
    even, odd = e - 4 * c, d - 4 * b
    wide_even, wide_odd = e - c, 2 * (d - b)
    store(space, at, 4 * a - 5 * c + e)
    store(space, at + pitch, even + odd)
    store(space, at + 2 * pitch, even - odd)
    store(space, at + 3 * pitch, wide_even + wide_odd)
    store(space, at + 4 * pitch, wide_even - wide_odd)
    store(space, at + 5 * pitch, 4 * b - 5 * d + f)


@inline
def _back(space: np.ndarray, start: int, apart: int, at: int, pitch: int) -> None:
    a, b, c, d, e, f = _load_six(space, start, apart)
    even, odd, wide_even, wide_odd = b + c, b - c, d + e, d - e
    store(space, at, a + even + wide_even)
    store(space, at + pitch, odd + 2 * wide_odd)
    store(space, at + 2 * pitch, even + 4 * wide_even)
    store(space, at + 3 * pitch, odd + 8 * wide_odd + f)


@inline
def _load_six(values: np.ndarray, at: int, apart: int) -> Any:
    return (
        load(values, at),
        load(values, at + apart),
        load(values, at + 2 * apart),
        load(values, at + 3 * apart),
        load(values, at + 4 * apart),
        load(values, at + 5 * apart),
    )
