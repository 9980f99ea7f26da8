"""Time and memory of the surrogate filter and of level restoration: ``python -m bench.levels``."""

import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.ndimage import median_filter

from gpuimg import get_backend, simulate
from gpuimg.filters import surrogate_filter
from gpuimg.levels import restore_levels

from .common import best_time, print_table

SIDES = (512, 1620)  # ten times the pixels
COLUMNS = ("seconds", "over SciPy's 5x5 median", "peak MB")


def cost(work: Callable[[np.ndarray], object], image: np.ndarray, repeats: int) -> np.ndarray:
    """The three columns. The median filter's time lets figures from different machines be compared."""
    seconds = best_time(partial(work, image), repeats)
    peer = best_time(partial(median_filter, image, 5), repeats)
    tracemalloc.start()
    work(image)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return np.array([seconds, seconds / peer, peak / 1e6])


def report_surrogate() -> None:
    images = (simulate.white_noise(simulate.scene((side, side))[..., 1], 25.5) for side in SIDES)
    small, large = (cost(surrogate_filter, image, 2) for image in images)
    print("`surrogate_filter`. Targets: 512x512 under 2 s; both ratios at most 15.\n")
    rows = [(f"{side}x{side}", *costs) for side, costs in zip(SIDES, (small, large), strict=True)]
    print_table(("image", *COLUMNS), [*rows, ("ratio", large[0] / small[0], "", large[2] / small[2])])


def report_levels() -> None:
    rows = []
    for sigma in (0.05, 0.3):  # more noise takes wider windows
        noisy = simulate.white_noise(simulate.phantom(), sigma)
        for method in ("auto", "fragments"):
            rows.append((f'`"{method}"`', sigma, *cost(partial(restore_levels, method=method), noisy, 5)))
    print("`restore_levels` on the 640x490 phantom. Target: under 0.3 s.\n")
    print_table(("method", "sigma", *COLUMNS), rows)


if __name__ == "__main__":
    print(f"Backend: {get_backend().name}. Memory is the host's, as traced by Python, without the input.\n")
    report_surrogate()
    report_levels()
