"""Explaining the cells' log variances as a function of brightness plus a function of position.

It is a penalised least-squares fit, reweighted so that odd cells count little and steps stay sharp. What
brightness can explain is left to it, since only the differences between neighbouring places are penalised.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ._map_cells import Readings

DEGREES = 4
"""Of Student's t, which the errors of the cells follow."""

_KNOTS = 12
_KNOT_SPACING = 0.5  # at least, on the logarithm of the brightness above the darkest
_DARK = 0.25  # of the noise's deviation: below this the brightness axis is linear
_SLOPE, _BEND = 0.6, 0.2  # the usual first and second difference of the log variance from knot to knot


class Fit(NamedTuple):
    grid: np.ndarray
    """(rows, columns): the part that depends on position. Its mean over the cells is 0."""
    by_position: np.ndarray
    """The same for each cell."""
    by_brightness: np.ndarray
    residual: np.ndarray


class Regression:
    """Of some cells' levels, on a piecewise linear curve for each channel's brightness and on a grid."""

    def __init__(self, cells: Readings) -> None:
        self.cells, (channels, count) = cells, cells.brightness.shape
        height = np.log1p((cells.brightness - cells.brightness.min(axis=1, keepdims=True)) / _DARK)
        place = height / np.maximum(height.max(axis=1, keepdims=True) / (_KNOTS - 1), _KNOT_SPACING)
        below = np.minimum(place.astype(int), _KNOTS - 2)
        knot, cell = below + _KNOTS * np.arange(channels)[:, None], np.arange(count)
        self._known = np.zeros((count, channels * _KNOTS + 1))  # each knot's weight, and then the level
        self._known[cell, knot], self._known[cell, knot + 1] = 1 - (place - below), place - below
        self._known[:, -1] = cells.level - cells.weight @ cells.level / cells.weight.sum()

    def places(self, shape: tuple[int, int]) -> np.ndarray:
        """Each cell's index in a flattened grid of that shape."""
        size = np.array(shape)[:, None]
        rows, columns = np.minimum((self.cells.position * size).astype(int), size - 1)
        return rows * shape[1] + columns

    def fit(self, shape: tuple[int, int], steps: tuple[float, ...]) -> Fit:
        """In a round for each of ``steps``, which is the usual difference between the grid's neighbours."""
        known, own_weight, place = self._known, self.cells.weight, self.places(shape)
        slots = (place[:, None] * known.shape[1] + np.arange(known.shape[1])).ravel()
        grid, weight = np.zeros(shape), own_weight
        for step in steps:
            weighted = known * weight[:, None]
            sums = np.bincount(slots, weighted.ravel(), grid.size * known.shape[1]).reshape(*shape, -1)
            smoothed = _smooth(sums, np.bincount(place, weight, grid.size).reshape(shape), grid, step)
            normal = weighted.T @ known - np.tensordot(sums, smoothed, ((0, 1), (0, 1)))  # without the grid
            curve = np.linalg.solve(normal[:-1, :-1] + _penalty(len(self.cells.brightness)), normal[:-1, -1])
            grid, by_brightness = smoothed[..., -1] - smoothed[..., :-1] @ curve, known[:, :-1] @ curve
            residual = known[:, -1] - by_brightness - grid.ravel()[place]
            weight = own_weight * (DEGREES + 1) / (DEGREES + own_weight * residual**2)
        grid = grid - grid.ravel()[place].mean()
        return Fit(grid, grid.ravel()[place], by_brightness, residual)


@cache
def _penalty(channels: int) -> np.ndarray:
    slopes, bends = np.diff(np.eye(_KNOTS), axis=0) / _SLOPE, np.diff(np.eye(_KNOTS), 2, axis=0) / _BEND
    each = slopes.T @ slopes + bends.T @ bends + 1 / _KNOTS  # the last term fixes the curve's mean
    return np.kron(np.eye(channels), each * channels)


def _smooth(sums: np.ndarray, weights: np.ndarray, grid: np.ndarray, step: float) -> np.ndarray:
    """The grids that best fit (rows, columns, n) weighted sums. They may jump where ``grid`` has a step."""
    rows, columns = grid.shape
    if grid.size == 1:
        return sums / weights
    if columns > rows:  # the band of the equations is as wide as a row
        return _smooth(sums.swapaxes(0, 1), weights.T, grid.T, step).swapaxes(0, 1)
    from scipy.linalg import solveh_banded

    ties = np.zeros((columns + 1, rows, columns))
    ties[1, :, :-1] = 1 / (step**2 + np.diff(grid, axis=1) ** 2)
    ties[columns, :-1] = 1 / (step**2 + np.diff(grid, axis=0) ** 2)
    band = -ties.reshape(columns + 1, -1)
    band[0] = weights.ravel()
    for offset in {1, columns}:
        band[0] -= band[offset] + np.roll(band[offset], offset)
    return solveh_banded(band, sums.reshape(grid.size, -1), lower=True, check_finite=False).reshape(
        sums.shape
    )
