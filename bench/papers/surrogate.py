"""Slobodyanuk and Shapovalov's surrogate-data filter: its gain, and its effect on resolution."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy.stats import binomtest

from gpuimg import metrics, simulate
from gpuimg.filters import surrogate_filter

from ..common import load, print_table

SIGMA = 25.5
SEEDS = range(3)
SCANS = ("raster", "spiral", "hilbert")

# The paper gives no size, width or separation. These blobs merge into one flat top.
SIDE, WIDTH, SEPARATION = 32, 3, 6
NOISES = (0.1, 0.5, 1.0, 1.5, 2.0, 3.0)  # the paper's q: sigma over 255
TRIALS = 400
ROOT = Path(__file__).parents[2]
PLOT = ROOT / "docs" / "images" / "resolution.png"


def gain(clean: np.ndarray, seed: int, **options: object) -> float:
    """Decibels gained at the paper's noise level."""
    noisy = simulate.white_noise(clean.astype(float), SIGMA, rng=seed)
    return 10 * np.log10(metrics.mse(clean, noisy) / metrics.mse(clean, surrogate_filter(noisy, **options)))


def fit_centres(image: np.ndarray) -> tuple[int, int]:
    """The columns of the two equal Gaussians that, with a constant, best fit the sum of the rows."""
    columns = np.arange(image.shape[1])
    bells = np.exp(-0.5 * ((columns - columns[:, None]) / WIDTH) ** 2)
    left, right = np.triu_indices(len(columns))
    models = bells[left] + bells[right]
    models -= models.mean(axis=1, keepdims=True)
    best = np.argmax(models @ image.sum(axis=0) / np.linalg.norm(models, axis=1))
    return int(left[best]), int(right[best])


def is_resolved(image: np.ndarray) -> bool:
    left, right = fit_centres(image)
    return abs(left - (SIDE - SEPARATION) // 2) + abs(right - (SIDE + SEPARATION) // 2) <= SEPARATION


def count_resolved(noise: float, trials: int) -> list[int]:
    """Successes with no filter and with each scan, all on the same noisy images."""
    clean = simulate.two_blobs((SIDE, SIDE), width=WIDTH, separation=SEPARATION)
    noisy = simulate.white_noise(np.tile(clean, (trials, 1, 1)), 255 * noise, channel_axis=None)
    filtered = (surrogate_filter(noisy, scan=scan, channel_axis=None) for scan in SCANS)
    return [sum(map(is_resolved, images)) for images in (noisy, *filtered)]


def probability(successes: int, trials: int) -> tuple[float, float, float]:
    """The estimate, and the ends of Wilson's 95% interval."""
    return successes / trials, *binomtest(successes, trials).proportion_ci(method="wilson")


def plot(names: tuple[str, ...], chances: np.ndarray) -> None:
    """Draw (noises, curves, 3) probabilities with their intervals."""
    from matplotlib.figure import Figure

    figure = Figure((6.4, 4), layout="constrained")
    axes = figure.subplots()
    for index, (name, colour, marker) in enumerate(zip(names, ("k", "C0", "C1", "C2"), "os^D", strict=True)):
        chance, low, high = chances[:, index].T
        beside = np.add(NOISES, 0.025 * (index - 1.5))  # so that the bars do not hide each other
        bars = abs(np.array([low, high]) - chance)
        axes.errorbar(beside, chance, bars, color=colour, marker=marker, ms=4, lw=1, capsize=2, label=name)
    axes.set(xlabel="noise q = sigma / 255", ylabel="probability of resolving two blobs", ylim=(0, 1.03))
    axes.legend(title=f"{TRIALS} trials, 95% intervals", loc="lower left")
    axes.grid(alpha=0.3)
    PLOT.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(PLOT, dpi=120)


def report_resolution() -> None:
    names = ("no filter", *SCANS)
    chances = np.array([[probability(n, TRIALS) for n in count_resolved(q, TRIALS)] for q in NOISES])
    cells = [["{:.2f} ({:.2f} to {:.2f})".format(*cell) for cell in row] for row in chances]
    print("Probability of resolving two blobs. The paper: raster and Hilbert alike, spiral worse.\n")
    print_table(("q", *names), [(f"{q:g}", *row) for q, row in zip(NOISES, cells, strict=True)])
    if find_spec("matplotlib"):
        plot(names, chances)
        print(f"The plot is in {PLOT.relative_to(ROOT)}\n")
    else:
        print("No plot was drawn; install gpuimg[plot] for one.\n")


def report_gain() -> None:
    settings = {scan: {"scan": scan} for scan in SCANS}
    settings |= {"10 surrogates": {"surrogates": 10}, "the paper's radius": {"radius": "mean"}}
    images = {"two blobs": simulate.two_blobs(), "Lena": load("classic/lena.png")}
    rows = [
        (name, *(np.mean([gain(clean, seed, **options) for seed in SEEDS]) for options in settings.values()))
        for name, clean in images.items()
    ]
    print(f"The mean of {len(SEEDS)} seeds, with noise that is not clipped.\n")
    print_table((f"dB gained at sigma {SIGMA}", *settings), rows)


def run() -> None:
    print("## Surrogate data\n")
    report_resolution()
    report_gain()  # last, as it alone needs the evaluation images
