"""Eremeev and Ponomarenko's Table 1: the noise level from all windows (Std) and uninformative ones (Mod)."""

from typing import NamedTuple

import numpy as np

from gpuimg import noise, simulate

from ..common import load, print_table

SIGMAS = (7, 10, 14.1, 20)
PUBLISHED = {  # Std and Mod at each sigma
    "baboon": ((20.06, 12.113), (21.151, 14.773), (23.319, 19.039), (27.198, 24.905)),
    "barbara": ((11.061, 8.0554), (13.299, 11.092), (17.064, 15.455), (22.553, 21.524)),
    "goldhill": ((10.735, 8.9844), (12.907, 11.687), (16.457, 15.633), (21.646, 21.115)),
    "lena": ((8.6889, 7.8019), (11.381, 10.61), (15.272, 14.63), (20.855, 20.338)),
    "peppers": ((8.8136, 8.1608), (11.356, 10.774), (15.137, 14.629), (20.547, 20.105)),
}


class Levels(NamedTuple):
    std: float
    mod: float


def measure(name: str) -> list[Levels]:
    """Both estimates at each sigma, on the 8-bit noisy image."""
    clean, rng = load(f"classic/{name}.png"), np.random.default_rng(0)
    images = (simulate.white_noise(clean, sigma, rng=rng) for sigma in SIGMAS)
    return [
        Levels(*(noise.estimate_sigma(image, method=method) for method in ("median", "informativity")))
        for image in images
    ]


def run() -> None:
    rows = []
    for name, published in PUBLISHED.items():
        for sigma, paper, ours in zip(SIGMAS, published, measure(name), strict=True):
            std, mod = ((a, b, f"{b / a - 1:+.1%}") for a, b in zip(paper, ours, strict=True))
            rows.append((name.title(), f"{sigma:g}", *std, *mod))
    print("## Informativity\n")
    print_table(("image", "sigma", "Std, paper", "gpuimg", "off by", "Mod, paper", "gpuimg", "off by"), rows)
