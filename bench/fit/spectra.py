"""Fit the regression that tells noise from texture, and write gpuimg/noise/spectra.json.

python -m bench.fit.spectra
"""

import json
from typing import NamedTuple

import numpy as np

from gpuimg.backend import open_stack
from gpuimg.kernels.power import block_power
from gpuimg.kernels.pyramid import halve
from gpuimg.noise._channels import decorrelation, mix, relative_levels
from gpuimg.noise._floors import measure_floors
from gpuimg.noise._sample import Sample, take_sample
from gpuimg.noise._spectra import TABLE, band_profile, features, regress

from .cases import Case, random_case

CASES = 9000
HIDDEN = 32
STEPS, BATCH = 40_000, 256
DECAY = 0.05
SLACK = (
    0.15  # noise far below the floor leaves the image alone whatever its level, so errors there count less
)
WHITE_WEIGHT = 0.05


class Rows(NamedTuple):
    features: np.ndarray
    share: np.ndarray
    """The true noise over the middle stratum's power, in each band. NaN at scales that are missing."""
    is_white: np.ndarray


def sample_of(image: np.ndarray) -> Sample:
    with open_stack(image, -1) as stack:
        return take_sample(list(stack))


def true_power(noise: np.ndarray, mixing: np.ndarray, scales: int) -> np.ndarray:
    """The (scales, channels, 64) spectra of a (height, width, channels) field of noise."""
    planes, spectra = mix(mixing, noise.transpose(2, 0, 1).astype(np.float32)), []
    for _ in range(scales):
        spectra.append(block_power(planes[:, None], 4).mean(axis=(2, 3, 4)))
        planes = halve(planes)
    return np.array(spectra)


def rows_of(case: Case) -> Rows | None:
    sample = sample_of(case.noisy)
    levels = relative_levels(sample)
    mixing = decorrelation(sample.data, levels)
    if not levels.all() or (floors := measure_floors(sample, mixing, len(mixing))) is None:
        return None
    truth = band_profile(true_power(case.noise / sample.scale, mixing, len(floors.power)))
    share = np.exp(truth - band_profile(floors.power)[:, 1])
    share[:, 3 + 3 * len(floors.power) :] = np.nan
    is_white = (np.ptp(truth[:, :6], axis=1) < 0.3) | (case.kind in ("white", "none"))
    return Rows(features(floors), share, is_white)


def loss_and_slope(outputs: np.ndarray, rows: Rows) -> tuple[float, np.ndarray]:
    """A robust error in the logarithm of the noise, and the cross-entropy of whiteness."""
    estimate = np.exp(outputs[:, :-1].clip(None, 6))
    error = np.nan_to_num(np.log((estimate + SLACK) / (rows.share + SLACK)))
    rounded = np.sqrt(error**2 + 0.3**2)
    chance = 0.5 + 0.5 * np.tanh(outputs[:, -1] / 2)
    slope = error / rounded * estimate / (estimate + SLACK) / error.shape[1]
    return float(rounded.mean() - 0.3), np.column_stack([slope, WHITE_WEIGHT * (chance - rows.is_white)])


def fit(rows: Rows, rng: np.random.Generator) -> list[np.ndarray]:
    """By Adam with weight decay, on standardised features."""
    mean, spread = rows.features.mean(axis=0), rows.features.std(axis=0)
    inputs = np.column_stack([(rows.features - mean) / spread, np.ones(len(rows.features))])
    weights = [rng.normal(0, 0.1, (inputs.shape[1], HIDDEN)), np.zeros((HIDDEN + 1, rows.share.shape[1] + 1))]
    moments = [np.zeros((2, *matrix.shape)) for matrix in weights]
    for step in range(STEPS):
        batch = rng.integers(len(inputs), size=BATCH)
        active = np.column_stack([np.maximum(inputs[batch] @ weights[0], 0), np.ones(BATCH)])
        slope = loss_and_slope(active @ weights[1], Rows(*(column[batch] for column in rows)))[1]
        gradients = inputs[batch].T @ ((slope @ weights[1].T) * (active > 0))[:, :-1], active.T @ slope
        rate = 0.004 * min(step / 300, 1 - step / STEPS)
        for matrix, moment, gradient in zip(weights, moments, gradients, strict=True):
            moment[0] += 0.1 * (gradient - moment[0])
            moment[1] += 0.01 * (gradient**2 - moment[1])
            matrix -= rate * (moment[0] / (np.sqrt(moment[1]) + 1e-8) + DECAY * matrix)
    hidden = weights[0][:-1] / spread[:, None]
    return [np.vstack([hidden, weights[0][-1] - mean @ hidden]).round(4), weights[1].round(4)]


def write(hidden: np.ndarray, output: np.ndarray) -> None:
    def matrix(values: np.ndarray) -> str:
        return "[\n" + ",\n".join(json.dumps(row) for row in values.tolist()) + "\n]"

    TABLE.write_text(f'{{"hidden": {matrix(hidden)}, "output": {matrix(output)}}}\n')


def gather(found: list[Rows | None]) -> Rows:
    return Rows(*map(np.concatenate, zip(*filter(None, found), strict=True)))


def main() -> None:
    found = [rows_of(random_case(seed)) for seed in range(CASES)]
    fitted, held_out = gather(found[CASES // 20 :]), gather(found[: CASES // 20])
    table = fit(fitted, np.random.default_rng(0))
    write(*table)
    for name, rows in (("fitted", fitted), ("held out", held_out)):
        outputs = regress(rows.features, *table)
        before, after = (loss_and_slope(values, rows)[0] for values in (0 * outputs, outputs))
        print(f"{name}: loss {after:.3f}, against {before:.3f} without a correction")


if __name__ == "__main__":
    main()
