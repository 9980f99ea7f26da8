"""Marchuk, Voronin and Sherstobitov's square and outline, restored by their rule and by the default."""

import numpy as np

from gpuimg import simulate
from gpuimg.levels import restore_binary

from ..common import print_table

FIGURES = {"square": None, "outline, 3 pixels": 3, "outline, 1 pixel": 1}
SIGMAS = (0, 20, 80)
SEEDS = range(5)


def wrong_shares(outline: int | None, sigma: float, seed: int) -> list[float]:
    """Of the pixels, by the paper's rule, by the true midpoint, and by the default in two units."""
    clean = simulate.square(outline=outline).astype(float)
    noisy = simulate.white_noise(clean, sigma, rng=seed)
    results = (
        restore_binary(noisy, method="residual").labels,
        noisy > 127.5,
        restore_binary(noisy).labels,
        restore_binary(noisy / 100 - 40).labels,
    )
    return [np.mean(labels != (clean > 0)) for labels in results]


def run() -> None:
    rows = []
    for name, outline in FIGURES.items():
        for sigma in SIGMAS:
            worst = np.max([wrong_shares(outline, sigma, seed) for seed in SEEDS], axis=0)
            rows.append((name, sigma, *(f"{share:.3%}" for share in worst)))
    print("## Binary images\n")
    print(f"Wrong pixels of 256x256, at levels 0 and 255: the worst of {len(SEEDS)} seeds.\n")
    print_table(("figure", "sigma", '`"residual"`', "midpoint", '`"auto"`', "on x / 100 - 40"), rows)
