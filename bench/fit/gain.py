"""Fit the prediction of what `denoise` gains, and print the weights for gpuimg.noise._gain.py.

python -m bench.fit.gain
"""

import numpy as np
from scipy.optimize import least_squares

import gpuimg
from gpuimg.noise._estimate import measure_model
from gpuimg.noise._gain import gain_features, gain_from

from .cases import Case, random_case
from .truth import sample_of

SEEDS = range(100_000, 102_400)  # not those of the spectra
SMALLEST = 200
LARGEST_GAIN = 15  # beyond it the figure no longer matters


def row_of(case: Case) -> tuple[np.ndarray, float] | None:
    """The features, and the real gain."""
    if case.clean is None or case.kind == "none" or len(case.noisy) < SMALLEST:
        return None
    sample = sample_of(case.noisy)
    model = measure_model(sample)
    cleaned = gpuimg.denoise(case.noisy, noise=model, channel_axis=-1)
    gain = 10 * np.log10(np.mean((case.noisy - case.clean) ** 2) / np.mean((cleaned - case.clean) ** 2))
    features = gain_features(sample, model)
    return None if features is None or not 0 < gain < LARGEST_GAIN else (features, gain)


def main() -> None:
    rows = [row for seed in SEEDS if (row := row_of(random_case(seed))) is not None]
    features, gains = map(np.array, zip(*rows, strict=True))
    start = np.full(features.shape[1], 0.1)
    fit = least_squares(
        lambda weights: gain_from(features, weights) - gains, start, loss="soft_l1", f_scale=0.5
    )
    print(f"_WEIGHTS = np.array({fit.x.round(3).tolist()})")
    print(f"Median error on these {len(gains)} cases: {np.median(abs(fit.fun)):.2f} dB")


if __name__ == "__main__":
    main()
