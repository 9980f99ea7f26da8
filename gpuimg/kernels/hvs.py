"""The error of 8x8 blocks as the eye sees it: weighted by contrast sensitivity, and masked by texture."""

from typing import Any

import numpy as np

from ..backend import Array
from ..backend.dispatch import kernel
from .dct import BLOCK, dct_matrix

# The luminance quantisation table of JPEG (ITU-T T.81, table K.1). Rows are vertical frequencies.
_QUANTISATION = np.array(
    [
        [16, 11, 10, 16, 24, 40, 51, 61],
        [12, 12, 14, 19, 26, 58, 60, 55],
        [14, 13, 16, 24, 40, 57, 69, 56],
        [14, 17, 22, 29, 51, 87, 80, 62],
        [18, 22, 37, 56, 68, 109, 103, 77],
        [24, 35, 55, 64, 81, 104, 113, 92],
        [49, 64, 78, 87, 103, 121, 120, 101],
        [72, 92, 95, 98, 112, 100, 103, 99],
    ]
)
_IS_AC = np.arange(BLOCK**2).reshape(BLOCK, BLOCK) > 0

# Ponomarenko et al. (2007) publish both tables to six decimals. DC neither masks nor is masked.
SENSITIVITY = (25.73509 / _QUANTISATION).round(6)
_MASKING = ((10 / _QUANTISATION) ** 2).round(6)
MASKING_POWER = _IS_AC * _MASKING
MASKABILITY = _IS_AC / _MASKING
MASK_DIVISOR = 32.0


def _examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    reference = rng.uniform(0, 200, (2, 24, 296))
    image = reference + rng.uniform(0, 50, reference.shape)
    reference[:, :16, :24] = 90
    return [
        (xp.asarray(reference.astype(first)), xp.asarray(image.astype(second)), masked)
        for first, second, masked in (("u1", "u1", True), ("f4", "f8", False))
    ]


@kernel(_examples)
def hvs_error(reference: Array, image: Array, masked: bool) -> Array:
    """The mean squared visible error of each block, as (channels, height / 8, width / 8) float64.

    Planes are of any real type and any strides, with whole blocks. A block that holds a NaN gives NaN.
    """
    x, y = _blocks(reference), _blocks(image)
    error = abs(_dct(x - y))
    if masked:
        error = (error - np.maximum(_mask(x), _mask(y))[..., None, None] * MASKABILITY).clip(0, None)
    return ((SENSITIVITY * error) ** 2).mean(axis=(-2, -1))


def _mask(blocks: np.ndarray) -> np.ndarray:
    """How much error a block hides: its energy, discounted where that comes from an edge and not texture."""
    blocks = blocks - blocks[..., :1, :1]  # a flat block becomes exactly zero
    energy = (MASKING_POWER * _dct(blocks) ** 2).sum(axis=(-2, -1))
    quadrants = blocks.reshape(*blocks.shape[:-2], 2, BLOCK // 2, 2, BLOCK // 2)
    within = quadrants.var(axis=(-3, -1), ddof=1).mean(axis=(-2, -1))
    overall = blocks.var(axis=(-2, -1), ddof=1)
    return np.sqrt(energy * (within / np.where(overall > 0, overall, 1))) / MASK_DIVISOR


def _blocks(planes: np.ndarray) -> np.ndarray:
    channels, height, width = planes.shape
    grid = planes.reshape(channels, height // BLOCK, BLOCK, width // BLOCK, BLOCK)
    return np.ascontiguousarray(grid.swapaxes(2, 3), dtype=np.float64)


def _dct(blocks: np.ndarray) -> np.ndarray:
    return dct_matrix() @ blocks @ dct_matrix().T
