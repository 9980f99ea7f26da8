"""Explaining the cells' log variances as a function of brightness plus a function of position.

It is a penalised least-squares fit, reweighted so that odd cells count little and steps stay sharp. What
brightness can explain is left to it, since only the differences between neighbouring places are penalised.
"""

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


def fit_levels(cells: Readings, shape: tuple[int, int], steps: tuple[float, ...]) -> Fit:
    """On a grid of that shape, in a round for each of ``steps``, the usual difference of neighbours."""
    if shape[1] > shape[0]:  # the equations' band is as wide as a row
        fit = fit_levels(cells._replace(position=cells.position[::-1]), shape[::-1], steps)
        return fit._replace(grid=fit.grid.T)
    rows, columns = (
        np.minimum((at * count).astype(int), count - 1)
        for at, count in zip(cells.position, shape, strict=True)
    )
    node, size = rows * shape[1] + columns, shape[0] * shape[1]
    design, prior = _brightness_terms(cells.brightness)
    known = np.column_stack([design, cells.level - np.average(cells.level, weights=cells.weight)])
    slots = (node[:, None] * known.shape[1] + np.arange(known.shape[1])).ravel()
    grid, weight = np.zeros(shape), cells.weight
    for step in steps:
        weighted = known * weight[:, None]
        sums = np.bincount(slots, weighted.ravel(), size * known.shape[1]).reshape(size, -1)
        smoothed = _smooth(sums, np.bincount(node, weight, size), grid, step)
        normal = weighted.T @ known - sums.T @ smoothed  # with the grid eliminated
        curve = np.linalg.solve(normal[:-1, :-1] + prior, normal[:-1, -1])
        grid = (smoothed[:, -1] - smoothed[:, :-1] @ curve).reshape(shape)
        residual = known[:, -1] - design @ curve - grid.ravel()[node]
        weight = cells.weight * (DEGREES + 1) / (DEGREES + cells.weight * residual**2)
    grid = grid - grid.ravel()[node].mean()
    return Fit(grid, grid.ravel()[node], design @ curve, residual)


def _brightness_terms(brightness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (cells, knots) weights of a piecewise linear curve for each channel, and the knots' penalty."""
    height = np.log1p((brightness - brightness.min(axis=1, keepdims=True)) / _DARK)
    place = height / np.maximum(height.max(axis=1, keepdims=True) / (_KNOTS - 1), _KNOT_SPACING)
    design = (1 - abs(place.T[..., None] - np.arange(_KNOTS))).clip(0).reshape(place.shape[1], -1)
    slopes, bends = (
        np.diff(np.eye(_KNOTS), order, axis=0) / usual for order, usual in ((1, _SLOPE), (2, _BEND))
    )
    penalty = slopes.T @ slopes + bends.T @ bends + 1 / _KNOTS  # the last term fixes the curve's mean
    return design, np.kron(np.eye(len(place)), penalty * len(place))


def _smooth(sums: np.ndarray, weights: np.ndarray, grid: np.ndarray, step: float) -> np.ndarray:
    """The grid that best fits each column of weighted sums. It may jump where ``grid`` has a step."""
    from scipy.linalg import solveh_banded

    if grid.size == 1:
        return sums / weights
    width = grid.shape[1]
    band = np.zeros((width + 1, *grid.shape))
    band[1, :, :-1] = -1 / (step**2 + np.diff(grid, axis=1) ** 2)
    band[width, :-1] = -1 / (step**2 + np.diff(grid, axis=0) ** 2)
    band = band.reshape(width + 1, -1)
    band[0] = weights
    for offset in {1, width}:
        band[0] -= band[offset] + np.roll(band[offset], offset)
    return solveh_banded(band, sums, lower=True, check_finite=False)
