"""Likhachov's three brightness levels, restored by the paper's method and by the default one."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from gpuimg import simulate
from gpuimg.levels import LevelErrors, level_errors, restore_levels

from ..common import best_time, print_table

LEVELS = (0, 1.0, 1.3)
PHANTOMS = {
    "shapes": {"pattern": "shapes"},
    "islands": {"pattern": "islands"},
    "bars": {"pattern": "bars"},
    "islands, 5% at 1.3": {"pattern": "islands", "proportions": (10, 9, 1)},
}
METHODS = ("fragments", "auto")
SIGMAS = (0.05, 0.1, 0.2, 0.3)
SEEDS = range(3)


class Score(NamedTuple):
    level_error: float
    """The largest. The middle level is 1, so this is the paper's relative error too."""
    wrong: int
    kinds: LevelErrors


def score(phantom: str, sigma: float, method: str, seed: int) -> Score:
    """The seed chooses both the layout and the noise. Only ``"fragments"`` is told the true areas."""
    clean = simulate.phantom(levels=LEVELS, rng=seed, **PHANTOMS[phantom])
    truth = np.searchsorted(LEVELS, clean)
    areas = np.bincount(truth.ravel()) if method == "fragments" else None
    found = restore_levels(simulate.white_noise(clean, sigma, rng=seed), proportions=areas, method=method)
    return Score(
        abs(found.levels - LEVELS).max(),
        int((found.labels != truth).sum()),
        level_errors(truth, found.labels),
    )


def run() -> None:
    print("## Three levels\n")
    rows = []
    for phantom in PHANTOMS:
        for sigma in SIGMAS:
            runs = [[score(phantom, sigma, method, seed) for seed in SEEDS] for method in METHODS]
            errors = (f"{max(each.level_error for each in scores):.3f}" for scores in runs)
            wrong = (max(each.wrong for each in scores) for scores in runs)
            rows.append((phantom, f"{sigma:g}", *errors, *wrong))
    header = 'level error, `"fragments"`', '`"auto"`', 'wrong pixels, `"fragments"`', '`"auto"`'
    print_table(("phantom", "sigma", *header), rows)

    rows = []
    for method in METHODS:
        for kind, shares in zip(("first", "second"), score("shapes", 0.2, method, 0).kinds, strict=True):
            rows.append((f'`"{method}"`', kind, *(f"{share:.3%}" for share in shares)))
    print_table(("shapes, sigma 0.2", "kind of error", *(f"level {level}" for level in LEVELS)), rows)

    noisy = simulate.white_noise(simulate.phantom(), 0.2)
    peer = best_time(partial(median_filter, noisy, 5))
    times = {method: best_time(partial(restore_levels, noisy, method=method)) for method in METHODS}
    rows = [(f'`"{method}"`', seconds, seconds / peer) for method, seconds in times.items()]
    print_table(("method", "seconds", "over SciPy's 5x5 median"), rows)
