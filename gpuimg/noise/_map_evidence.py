"""Whether the noise varies with position, or whether texture and brightness only make it seem to."""

import math

import numpy as np

from ..backend import Array
from ._map_cells import Readings, Weights, layer
from ._map_fit import DEGREES, Fit, Regression

FEWEST_CELLS = 24

_REGIONS = 64  # at most, in the coarse grid that the evidence is weighed on
_REGION_CELLS = 4  # at least
_STEPS = 0.5, 0.3
_LEAST_UNEXPLAINED = 0.15  # of the log variance: nearly every real map of the fit leaves more
_MOST_CELLS = 1024  # that the fit has seen at once


def odds_of_a_map(cells: Readings, frame: tuple[int, int], weights: Weights) -> float:
    """The `log_odds`; or at less cost minus infinity, if brightness leaves next to nothing to explain."""
    regression = Regression(cells)
    shape, flat = coarse_shape(cells, frame), regression.fit((1, 1), _STEPS)
    if unexplained(regression, shape, flat) < _LEAST_UNEXPLAINED:
        return -math.inf
    return float(log_odds(weights, signs(cells, flat, regression.fit(shape, _STEPS))))


def coarse_shape(cells: Readings, frame: tuple[int, int]) -> tuple[int, int]:
    regions = min(max(_places(cells) / _REGION_CELLS, 4), _REGIONS)
    rows = min(max(round(math.sqrt(regions * frame[0] / frame[1])), 1), int(regions))
    return rows, max(round(regions / rows), 1)


def _places(cells: Readings) -> int:
    """How many there are in the frame. The slices of a stack share theirs."""
    return len(np.unique(cells.position[0] + 1j * cells.position[1]))


def unexplained(regression: Regression, shape: tuple[int, int], flat: Fit) -> float:
    """The RMS over the regions of the mean residual without a map, less what chance would give."""
    weight, region = regression.cells.weight, regression.places(shape)
    sums, totals = (np.bincount(region, values) for values in (weight * flat.residual, weight))
    return math.sqrt(max(np.sum(sums[totals > 0] ** 2 / totals[totals > 0] - 1), 0) / weight.sum())


def fits(cells: Readings, frame: tuple[int, int]) -> tuple[Fit, Fit]:
    """Without a map, and with a coarse one."""
    regression = Regression(cells)
    return regression.fit((1, 1), _STEPS), regression.fit(coarse_shape(cells, frame), _STEPS)


def signs(cells: Readings, flat: Fit, fit: Fit) -> np.ndarray:
    """What `log_odds` is told: how much a coarse map explains, and whether its loud parts look like noise."""
    weight, level = cells.weight, fit.by_position
    misfit, flat_misfit = (np.log1p(weight * each.residual**2 / DEGREES) for each in (fit, flat))

    def spread(values: np.ndarray) -> float:
        return math.sqrt(weight @ (values - weight @ values / weight.sum()) ** 2 / weight.sum())

    order = level.argsort(kind="stable")
    quiet, loud, loudest = order[: len(order) // 3], order[-(len(order) // 3) :], order[-(len(order) // 10) :]
    quiet_shape, *shapes = (
        weight[part] @ cells.shape[part] / weight[part].sum() for part in (quiet, loud, loudest)
    )
    differences = abs(np.concatenate([np.diff(fit.grid, axis=axis).ravel() for axis in (0, 1)]))
    amounts = [
        level.std(),
        spread(level),
        spread(fit.by_brightness),
        spread(flat.by_brightness),
        spread(fit.residual),
        spread(flat.residual),
        *np.diff(level[order[[len(order) // 20, len(order) // 2, -1 - len(order) // 20]]]),
        differences.mean(),
        np.median(differences),
        np.sqrt(np.mean(differences**2)),
        max(flat_misfit.mean() - misfit.mean(), 0),
        *(
            np.sqrt(np.mean((part - other) ** 2))
            for each in shapes
            for part, other in zip(np.split(each, 4), np.split(quiet_shape, 4), strict=True)
        ),
    ]
    for part in (order, quiet, loud, loudest):
        amounts += [misfit[part].mean(), weight[part].mean() / 30, np.median(weight[part]) / 30]
    counts = [min(_places(cells), _MOST_CELLS) / 256, fit.grid.size / 32, len(cells.brightness)]
    return np.log(np.array(amounts + counts, np.float32) + np.float32(0.02)) + 1


def log_odds(weights: Weights, signs: Array) -> Array:
    """That the noise varies with position by enough to matter, and that the coarse map follows it."""
    hidden = layer(weights, "gate2", layer(weights, "gate1", signs))
    return (hidden @ weights["gate3"] + signs @ weights["gate_skip"])[..., 0]
