"""Fit the network of `gpuimg.audit` on simulated right and wrong results.

Each example is a random choice of one result's cells. The truth gives two targets: how much of what each cell
lost was the image's own, and whether those cells together are further from the truth than the input was.
"""

import argparse
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuimg.auditing import _network as network
from gpuimg.auditing._features import MOST_CELLS, Cells, Levels, describe
from gpuimg.kernels.residual import CELL, residual_moments

SHARD, RESULTS = 250, 4
"""Exposures in a shard, and results of each."""

BATCH, RATE, DECAY = 64, 6e-3, 0.05

_SIDES = {48: 0.06, 64: 0.12, 96: 0.32, 128: 0.36, 176: 0.14}
_UNITS, _WIDE = 48, 64
_HIDDEN = "cell1", "cell2", "cell3", "cell4", "context", "context_to_cell", "head"

# A result counts as harmful from about this loss on. The width keeps the label soft between 0 and 1 dB.
_HARM_DB, _WIDTH_DB = 0.45, 0.2
# Errors under this share of the range count for nothing. A photograph's own noise is about the first.
_CLEAN_FLOOR, _FLOOR = 1 / 150, 1 / 500


class Examples(NamedTuple):
    moments: np.ndarray
    share: np.ndarray
    gain_db: np.ndarray
    kind: np.ndarray
    method: np.ndarray


def shard(folder: Path, number: int) -> Examples:
    from .results import random_exposure, random_results

    path = folder / f"{number:03}.npz"
    if not path.exists():
        rows = []
        for seed in range(number * SHARD, (number + 1) * SHARD):
            rng = np.random.default_rng([19, seed])
            case = random_exposure(rng, int(rng.choice(list(_SIDES), p=list(_SIDES.values()))))
            floor = np.ptp(np.quantile(case.clean, (0.01, 0.99)))
            floor *= _CLEAN_FLOOR if case.kind == "none" else _FLOOR
            for method, result in random_results(rng, case, RESULTS):
                found = _example(rng, case.noisy, case.clean, result, floor)
                rows += [(*found, case.kind, method)] if found else []
        folder.mkdir(parents=True, exist_ok=True)
        np.savez(path, *map(np.array, zip(*rows, strict=True)))
    with np.load(path) as stored:
        return Examples(*stored.values())


def _example(
    rng: np.random.Generator, noisy: np.ndarray, clean: np.ndarray, result: np.ndarray, floor: float
) -> tuple[np.ndarray, np.ndarray, float] | None:
    images = np.array([noisy, clean, result], np.float32).transpose(0, 3, 1, 2)
    moments = residual_moments(images[:1, :, None], images[2:, :, None], CELL)
    moments, count = moments.reshape(-1, moments.shape[-1]), len(noisy) // CELL
    chosen = rng.permutation(len(moments))[:MOST_CELLS]

    def energy(difference: np.ndarray) -> np.ndarray:
        return (difference**2).reshape(-1, count, CELL, count, CELL).mean(axis=(2, 4)).ravel()[chosen]

    removed, noise, error = (energy(images[a] - images[b]) for a, b in ((0, 2), (0, 1), (2, 1)))
    if not removed.any() or not np.isfinite(moments).all():
        return None
    share = ((removed - noise + error) / (2 * removed + 1e-30)).clip(0, 1)
    gain_db = 10 * np.log10((max(noise.mean(), floor**2) + 1e-30) / (error.mean() + 1e-30))
    lacking = MOST_CELLS - len(chosen)
    return np.pad(moments[chosen], ((0, lacking), (0, 0))), np.pad(share, (0, lacking)), gain_db


def _described(examples: Examples) -> tuple[np.ndarray, ...]:
    features, energy = describe(examples.moments, Levels.of(examples.moments))
    return features.astype(np.float16), energy, *examples[1:]


def initial_weights(features: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    layers = {
        "cell1": (features, _WIDE),
        "cell2": (_WIDE, _UNITS),
        "context": (network.HEADS * _UNITS, _WIDE),
        "cell3": (_UNITS, _UNITS),
        "cell4": (_UNITS, _UNITS),
        "share": (_UNITS, 1),
        "head": (_UNITS + _WIDE + 1, _WIDE),
    }
    plain = {
        "attention": (_UNITS, network.HEADS),
        "context_to_cell": (_WIDE, _UNITS),
        "odds": (_WIDE, 1),
        "odds_skip": (_UNITS + _WIDE + 1, 1),
    }
    weights = {name: rng.normal(0, shape[0] ** -0.5, shape) for name, shape in (layers | plain).items()}
    return weights | {f"{name}_bias": np.zeros(shape[1]) for name, shape in layers.items()}


def fit(
    pool: list[np.ndarray], checks: list[np.ndarray], steps: int, output: Path, start: Path | None
) -> None:
    import torch
    from torch.nn.functional import binary_cross_entropy, binary_cross_entropy_with_logits

    from .muon import Optimiser

    torch.set_flush_denormal(True)
    rng = np.random.default_rng(0)
    initial = initial_weights(pool[0].shape[-1]) if start is None else np.load(start)
    weights = {name: torch.tensor(values).float() for name, values in initial.items()}
    optimiser = Optimiser(weights, _HIDDEN, DECAY)
    for step in range(1, steps + 1):
        chosen = rng.integers(len(pool[0]), size=BATCH)
        features, energy, share, gain_db = (torch.from_numpy(values[chosen]).float() for values in pool[:4])
        cells = Cells(features, energy)
        encoded = network.encode(weights, cells)
        whole = network.context(torch, weights, cells, encoded)
        found = network.findings(torch, weights, encoded, whole)
        odds = network.log_odds(torch, weights, network.weighted_mean(energy, found), whole)
        loss = binary_cross_entropy_with_logits(odds, torch.sigmoid(-(gain_db + _HARM_DB) / _WIDTH_DB))
        importance = energy[..., 0].sqrt() / energy[..., 0].sqrt().sum(-1, keepdim=True).clip(1e-6)
        (
            loss + 4 * binary_cross_entropy(found[..., -1], share, importance, reduction="sum") / BATCH
        ).backward()
        optimiser.step(RATE * min(step / 100, 1.002 - step / steps))
        if step % 1000 == 0 or step == steps:
            stored = {name: values.detach().half().numpy() for name, values in weights.items()}
            np.savez(output, **stored)
            _report(step, {name: values.astype(np.float32) for name, values in stored.items()}, checks)


def _report(step: int, weights: dict[str, np.ndarray], checks: list[np.ndarray]) -> None:
    features, energy, _, gain_db, *_ = checks
    odds = network.judge(weights, Cells(features.astype(np.float32), energy))
    failed, passed = np.mean(odds[gain_db < -1] > 0), np.mean(odds[gain_db > 0] <= 0)
    print(
        time.strftime("%X"),
        step,
        f"fails {failed:.1%} of the harmful, passes {passed:.1%} of the rest",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.fit.audit", description=__doc__)
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir(), "gpuimg-audit"))
    parser.add_argument("--shards", type=int, default=36, help="thousands of results")
    parser.add_argument("--steps", type=int, default=6000)
    parser.add_argument("--start", type=Path, help="a checkpoint to go on from")
    parser.add_argument("--output", type=Path, default=network.WEIGHTS_FILE)
    options = parser.parse_args()
    shards = [_described(shard(options.cache, number)) for number in range(options.shards)]
    checks, pool = ([*map(np.concatenate, zip(*part, strict=True))] for part in (shards[:2], shards[2:]))
    del shards
    fit(pool, checks, options.steps, options.output, options.start)


if __name__ == "__main__":
    main()
