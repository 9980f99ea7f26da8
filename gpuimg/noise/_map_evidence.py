"""Whether the noise varies with position, or whether texture and brightness only make it seem to."""

import math

import numpy as np

from ..backend import Array
from ._map_cells import Readings, Weights, layer
from ._map_fit import DEGREES, Fit, fit_levels

FEWEST_CELLS = 24

_REGIONS = 64  # at most, in the coarse grid that the evidence is weighed on
_REGION_CELLS = 4  # at least
_STEPS = 0.5, 0.3
_MOST_CELLS = 1024  # that the fit has seen at once


def signs(cells: Readings, frame: tuple[int, int]) -> tuple[np.ndarray, Fit]:
    """What `log_odds` is told: how much a coarse map explains, and whether its loud parts look like noise."""
    places = len(np.unique(cells.position[0] + 1j * cells.position[1]))
    regions = min(max(places / _REGION_CELLS, 4), _REGIONS)
    rows = min(max(round(math.sqrt(regions * frame[0] / frame[1])), 1), int(regions))
    shape = rows, max(round(regions / rows), 1)
    fit, flat = fit_levels(cells, shape, _STEPS), fit_levels(cells, (1, 1), _STEPS)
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
    counts = [min(len(order), _MOST_CELLS) / 256, regions / 32, len(cells.brightness)]
    return np.log(np.array(amounts + counts, np.float32) + np.float32(0.02)) + 1, fit


def log_odds(weights: Weights, signs: Array) -> Array:
    """That the noise varies with position by enough to matter, and that the coarse map follows it."""
    hidden = layer(weights, "gate2", layer(weights, "gate1", signs))
    return (hidden @ weights["gate3"] + signs @ weights["gate_skip"])[..., 0]
