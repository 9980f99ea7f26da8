"""How the noise variance depends on the position in the frame."""

from typing import NamedTuple

import numpy as np

from ..backend.stage import Place
from ..kernels.shrink import FACTOR_CELL


class NoiseMap(NamedTuple):
    """Multiples of the variance, at the centres of a grid of equal cells that covers the frame."""

    factors: np.ndarray
    """(volumes, slices, components, rows, columns). Any of the first three may be 1, to hold for all."""
    shape: tuple[int, int]
    """The height and width of the frames that it is for."""

    @classmethod
    def of_plane(cls, factors: np.ndarray, shape: tuple[int, int]) -> "NoiseMap":
        """From one (rows, columns) grid for every slice and channel."""
        return cls(factors[None, None, None], shape)

    @classmethod
    def of_variances(cls, variances: np.ndarray) -> "NoiseMap":
        """From a multiple for each pixel, as (volumes, slices, components, height, width)."""
        shape = variances.shape[-2:]
        for axis in (-2, -1):
            starts = np.arange(0, shape[axis], FACTOR_CELL)
            sizes = np.diff([*starts, shape[axis]]).reshape(-1, *[1] * (-1 - axis))
            variances = np.add.reduceat(variances, starts, axis) / sizes
        return cls(variances, shape)

    def over_cells(self, place: Place, rows: int, columns: int) -> np.ndarray:
        """For the 4x4 cells of a block, as (volumes or 1, components or 1, rows, columns) float32.

        It is linear between the grid's centres. Positions are shares of the whole, so that it serves the
        phases of a mosaic too.
        """
        volume, index = place.origin[:2]
        factors = self.factors[volume : volume + place.shape[0]] if len(self.factors) > 1 else self.factors
        factors = factors[:, min(index, factors.shape[1] - 1)].astype(np.float32)
        for axis, count in ((-2, rows), (-1, columns)):
            size = factors.shape[axis]
            centres = (place.origin[axis] + FACTOR_CELL * (np.arange(count) + 0.5)) / place.whole[axis]
            position = (centres * size - 0.5).clip(0, size - 1)
            before, share = (
                position.astype(int),
                (position % 1).astype(np.float32).reshape(-1, *[1] * (-1 - axis)),
            )
            first, second = factors.take(before, axis), factors.take(np.minimum(before + 1, size - 1), axis)
            factors = first + share * (second - first)
        return factors
