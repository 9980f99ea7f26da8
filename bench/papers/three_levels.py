"""Likhachov's three brightness levels, restored by the paper's method and by the default one."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_opening

from gpuimg import simulate
from gpuimg.levels import LevelErrors, level_errors, restore_levels

from ..common import print_table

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


def details_kept(sigma: float, method: str, seed: int) -> float:
    """Of the pixels in bars and dots 3 pixels wide that differ from their ground by only 0.3."""
    clean = simulate.phantom(levels=LEVELS, pattern="bars", rng=seed)
    truth = np.searchsorted(LEVELS, clean)
    found = restore_levels(simulate.white_noise(clean, sigma, rng=seed), method=method).labels
    thin = (truth == 2) & ~binary_opening(truth == 2, np.ones((4, 4)))
    thin[:, : truth.shape[1] // 3 + 1] = thin[:, 2 * truth.shape[1] // 3 :] = False  # leaves the middle band
    return np.mean(found[thin] == 2)


def report_accuracy() -> None:
    rows = []
    for phantom in PHANTOMS:
        for sigma in SIGMAS:
            runs = [[score(phantom, sigma, method, seed) for seed in SEEDS] for method in METHODS]
            errors = (f"{max(each.level_error for each in scores):.3f}" for scores in runs)
            wrong = np.array([[each.wrong for each in scores] for scores in runs])
            ratio = max(wrong[1] / wrong[0].clip(1, None))
            rows.append((phantom, f"{sigma:g}", *errors, *wrong.max(axis=1), f"{ratio:.3f}"))
    print(f'Levels 0, 1.0 and 1.3 on 640x490: the worst of {len(SEEDS)} seeds. "fragments" knows the areas.')
    print("The paper: a level error under 0.03, and under 500 wrong pixels up to sigma 0.05.\n")
    header = 'level error, `"fragments"`', '`"auto"`', 'wrong pixels, `"fragments"`', '`"auto"`', "ratio"
    print_table(("phantom", "sigma", *header), rows)


def report_kinds() -> None:
    rows = []
    for method in METHODS:
        for kind, shares in zip(("first", "second"), score("shapes", 0.2, method, 0).kinds, strict=True):
            rows.append((f'`"{method}"`', kind, *(f"{share:.3%}" for share in shares)))
    print_table(("shapes, sigma 0.2", "kind of error", *(f"level {level}" for level in LEVELS)), rows)


def report_details() -> None:
    rows = [
        (f'`"{method}"`', *(f"{min(details_kept(s, method, seed) for seed in SEEDS):.1%}" for s in SIGMAS))
        for method in METHODS
    ]
    print(f"Pixels kept of 3-pixel bars and dots at 1.3 on 1.0: the worst of {len(SEEDS)} seeds.\n")
    print_table(("method", *(f"sigma {sigma:g}" for sigma in SIGMAS)), rows)


def run() -> None:
    print("## Three levels\n")
    report_accuracy()
    report_kinds()
    report_details()
