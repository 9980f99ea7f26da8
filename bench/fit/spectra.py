"""Fit the regression that tells noise from texture, and write gpuimg/noise/spectra.json.

python -m bench.fit.spectra
"""

import json
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

from gpuimg.noise._channels import decorrelation, relative_levels, varying_components
from gpuimg.noise._floors import Floors, measure_floors
from gpuimg.noise._spectra import BANDS, COEFFICIENTS, TABLE, band_profile, features, regress

from .cases import random_case
from .truth import sample_of, true_power

CASES = 14_000
MEMBERS, HIDDEN = 4, 32  # separate fits are averaged, since each is off by chance in its own way
STEPS, BATCH = 20_000, 256
DECAY = 0.05

CAMERA_EXCESS = np.array([3.2, 2.2, 2.2])
"""A real photograph differs from the mean of many by more than this simulated camera's two exposures do.

These factors on the variance of luma and chroma were chosen on the real pairs.
"""
PLAIN = 0.7  # the excess fades where the noise is less than this share of the floor, so as to spare texture

BUSYNESS = np.array([0.3, 1, 4, 16, 64])[:, None, None]  # an image's detail, over that in its flatter blocks
LEAST_ERROR = 0.02  # of the floor: what the filter does below this no longer counts
SLACK = 0.15  # noise far below the floor leaves the image alone whatever its level
INVISIBLE = 2e-3  # of an image's variance: a clean image whose floor is below this takes little harm
LEVEL_WEIGHT, VERDICT_WEIGHT = 0.6, 0.06


class Rows(NamedTuple):
    features: np.ndarray
    share: np.ndarray
    """The true noise over the middle stratum's power, in each band. NaN at scales that are missing."""
    verdicts: np.ndarray
    """Whether the noise is white, and whether it is the same as the weakest component's."""
    weight: np.ndarray


def measure(seed: int) -> Rows | None:
    case = random_case(seed)
    sample = sample_of(case.noisy)
    levels = relative_levels(sample)
    mixing = decorrelation(sample.data, levels)
    live = varying_components(sample.data, mixing)
    if not levels.all() or (floors := measure_floors(sample, mixing, live)) is None:
        return None
    return rows_of(case.kind, floors, true_power(case.noise / sample.scale, mixing[:live], len(floors.power)))


def rows_of(kind: str, floors: Floors, power: np.ndarray) -> Rows:
    truth = band_profile(power)
    share = np.exp(truth - band_profile(floors.power)[:, 1])
    if kind == "camera":
        plainness = np.minimum(share[:, 2:5].mean(axis=1) / PLAIN, 1)
        share *= (CAMERA_EXCESS[: len(share)] ** plainness)[:, None]
    share[:, 3 + 3 * len(floors.power) :] = np.nan
    finest = truth[:, :6]
    is_white = (np.ptp(finest, axis=1) < 0.3) | (kind in ("white", "none"))
    is_alike = (abs((finest - finest[-1]).mean(axis=1)) < 0.15) & (
        kind not in ("camera", "demosaiced", "none")
    )
    floor = floors.power[0, :, 1, 1:].mean(axis=1)
    weight = floor / (floor + (kind == "none") * INVISIBLE * floors.contrast[0] + 1e-30)
    return Rows(features(floors), share, np.column_stack([is_white, is_alike]), weight)


def loss_and_slope(outputs: np.ndarray, rows: Rows) -> tuple[float, np.ndarray]:
    """The logarithm of a model filter's error, and its slope with those of two more terms.

    The model keeps exp(-r - r^2) of a coefficient, where r is the estimated noise over its power.
    The other terms are a robust error in the logarithm of the noise, and the verdicts' cross-entropy.
    """
    estimate, known = np.exp(outputs[:, :BANDS].clip(None, 6)), ~np.isnan(rows.share)
    noise, energy = np.nan_to_num(rows.share), np.exp(rows.features[:, :BANDS]) * COEFFICIENTS * known
    energy /= energy.sum(axis=1, keepdims=True)
    signal = np.maximum(1 - noise, 0.1 * noise) * BUSYNESS
    ratio = estimate / (signal + noise)
    kept = np.exp(-np.minimum(ratio + ratio**2, 30))
    error = (energy * ((1 - kept) ** 2 * signal + kept**2 * noise).mean(axis=0)).sum(axis=1) + LEAST_ERROR
    slope = (2 * ((1 - kept) * signal - kept * noise) * kept * (ratio + 2 * ratio**2)).mean(axis=0)
    slope *= energy / error[:, None]

    miss = known * np.log((estimate + SLACK) / (noise + SLACK))
    slope += LEVEL_WEIGHT / BANDS * miss / np.hypot(miss, 0.3) * estimate / (estimate + SLACK)
    slope *= rows.weight[:, None]
    chances = 0.5 + 0.5 * np.tanh(outputs[:, BANDS:] / 2)
    return float(np.log(error).mean()), np.column_stack([slope, VERDICT_WEIGHT * (chances - rows.verdicts)])


def fit(rows: Rows, rng: np.random.Generator) -> list[np.ndarray]:
    """The members side by side, as one regression."""
    hidden, output = zip(*(fit_member(rows, rng) for _ in range(MEMBERS)), strict=True)
    merged = np.vstack([*(matrix[:-1] for matrix in output), sum(matrix[-1] for matrix in output)])
    return [np.hstack(hidden).round(4), (merged / MEMBERS).round(4)]


def fit_member(rows: Rows, rng: np.random.Generator) -> list[np.ndarray]:
    """By Adam with weight decay, on standardised features."""
    mean, spread = rows.features.mean(axis=0), rows.features.std(axis=0)
    inputs = np.column_stack([(rows.features - mean) / spread, np.ones(len(rows.features))])
    weights = [rng.normal(0, 0.1, (inputs.shape[1], HIDDEN)), np.zeros((HIDDEN + 1, BANDS + 2))]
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
    return [np.vstack([hidden, weights[0][-1] - mean @ hidden]), weights[1]]


def write(hidden: np.ndarray, output: np.ndarray) -> None:
    def matrix(values: np.ndarray) -> str:
        return "[\n" + ",\n".join(json.dumps(row) for row in values.tolist()) + "\n]"

    TABLE.write_text(f'{{"hidden": {matrix(hidden)}, "output": {matrix(output)}}}\n')


def gather(found: list[Rows | None]) -> Rows:
    return Rows(*map(np.concatenate, zip(*filter(None, found), strict=True)))


def main() -> None:
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(measure, range(CASES), chunksize=100))
    fitted, held_out = gather(found[CASES // 20 :]), gather(found[: CASES // 20])
    table = fit(fitted, np.random.default_rng(0))
    write(*table)
    for name, rows in (("fitted", fitted), ("held out", held_out)):
        outputs = regress(rows.features, *table)
        before, after = (loss_and_slope(values, rows)[0] for values in (0 * outputs, outputs))
        print(f"{name}: the correction lowers the model filter's error by {4.34 * (before - after):.2f} dB")


if __name__ == "__main__":
    main()
