"""Fit the network of quality="learned", and write gpuimg/filters/learned.npz.

python -m bench.fit.learned
"""

import argparse
import pickle
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

import gpuimg
from gpuimg.filters import _unet
from gpuimg.filters._correction import CELL, inputs, opponents
from gpuimg.kernels.pyramid import halve
from gpuimg.noise.internal import mix, plane_noise

from .cases import random_case
from .muon import Optimiser

KINDS = {
    "white": 0.27,
    "correlated": 0.04,
    "phone": 0.17,
    "camera": 0.08,
    "processed": 0.15,
    "real phone": 0.24,
    "phone residual": 0.02,
    "none": 0.03,
}
SHARD, SIDE, CROP = 500, 160, 96
HALF, QUARTER, EIGHTH, NOISE_UNITS = 32, 48, 64, 24
BATCH, RATE, DECAY = 6, 2e-3, 0.03

_HIDDEN = *_unet.LAYERS, "up1", "up2"
# The phones' gains are large and soon learned. White noise, above all in grey, needs most of the steps.
_ATTENTION = {"white": 2, "real phone": 0.5, "phone": 0.7}
_SURE = 0.003  # an error this far below the noise's variance no longer counts

Tensors = dict[str, torch.Tensor]


class Example(NamedTuple):
    """As the network's `Inputs`, with the channels last, and the right correction."""

    kind: str
    fine: np.ndarray
    coarse: np.ndarray
    spectrum: np.ndarray
    target: np.ndarray
    colours: np.ndarray
    """1 for those that count."""


def example(seed: int) -> Example | None:
    """None for a case that is no photograph, or that the filter leaves alone."""
    rng = np.random.default_rng([3, seed])
    kind, noisy, clean, _ = random_case(rng, SIDE, KINDS)
    channels = noisy.shape[2]
    if channels not in (1, 3):
        return None
    model = gpuimg.estimate_noise(noisy)
    noise = plane_noise(model, np.zeros(channels), 1)
    if not noise.variance.any() or noise.speckle is not None:
        return None
    cleaned = gpuimg.denoise(noisy, noise=model, quality="best")
    noisy, cleaned, clean = (
        np.ascontiguousarray(each.transpose(2, 0, 1)) for each in (noisy, cleaned, clean)
    )
    factors = None if noise.gain is None else noise.gain(halve(halve(mix(noise.mixing, noisy))))
    found, colours = inputs(noisy, cleaned, noise.variance, factors, noise.mixing), opponents(channels)
    target = mix(colours / found.level, clean - cleaned).clip(-100, 100)
    fine, coarse, target = (each.transpose(1, 2, 0).astype("f2", "C") for each in (*found[:2], target))
    return Example(kind, fine, coarse, found.spectrum, target, colours.any(axis=1).astype("f4")[None, None])


def shard(folder: Path, number: int) -> list[Example]:
    path = folder / f"{number:03}.pickle"
    if not path.exists():
        examples = [found for seed in range(number * SHARD, (number + 1) * SHARD) if (found := example(seed))]
        folder.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_bytes(pickle.dumps([tuple(each) for each in examples]))
        path.with_suffix(".part").replace(path)
    return [Example(*each) for each in pickle.loads(path.read_bytes())]


def initial_weights(first: Example) -> Tensors:
    layers = {  # rows, columns, and the size of the first values
        "spectrum": (first.spectrum.size, NOISE_UNITS, 0.7),
        "enter": (9 * 4 * first.fine.shape[-1], HALF, 1),
        "fine": (4 * HALF, QUARTER, 1),
        "middle": (9 * QUARTER, QUARTER, 0.7),
        "down": (4 * QUARTER, EIGHTH, 0.7),
        "coarse": (first.coarse.shape[-1], EIGHTH, 0.7),
        **{f"bottom{number}": (9 * EIGHTH, EIGHTH, 0.5) for number in (1, 2, 3)},
        "up1": (EIGHTH, 4 * QUARTER, 0.5),
        "rise": (9 * QUARTER, QUARTER, 1),
        "up2": (QUARTER, 4 * HALF, 0.7),
        "leave": (9 * HALF, HALF, 1),
        "out": (9 * HALF, 4 * 3, 0.01),
    }
    layers |= {f"{name}_noise": (NOISE_UNITS, layers[name][1], 0.1) for name in _unet.LAYERS}
    weights = {name: torch.randn(rows, n) * size / rows**0.5 for name, (rows, n, size) in layers.items()}
    return weights | {f"{name}_bias": torch.zeros(layers[name][1]) for name in ("spectrum", *_unet.LAYERS)}


def convolve(planes: torch.Tensor, matrix: torch.Tensor, bias: torch.Tensor | None) -> torch.Tensor:
    kernel = matrix.T.contiguous().view(-1, 3, 3, planes.shape[-1]).permute(0, 3, 1, 2)
    result = torch.nn.functional.conv2d(planes.permute(0, 3, 1, 2), kernel, padding=1).permute(0, 2, 3, 1)
    return result if bias is None else (result + bias).relu_()


def cropped(whole: Example, rng: np.random.Generator) -> Example:
    """And turned or mirrored."""
    (top, left), turns, mirror = rng.integers((SIDE - CROP) // CELL + 1, size=2), *rng.integers([4, 2])

    def crop(planes: np.ndarray, cell: int) -> np.ndarray:
        planes = planes[top * cell :, left * cell :][: CROP // CELL * cell, : CROP // CELL * cell]
        return np.rot90(planes[:: 1 - 2 * mirror], turns)

    return whole._replace(
        fine=crop(whole.fine, CELL), coarse=crop(whole.coarse, 1), target=crop(whole.target, CELL)
    )


def log_errors(weights: Tensors, batch: list[Example]) -> torch.Tensor:
    """For each example, the logarithm of its squared error over that without the network."""
    fine, coarse, spectrum, target, colours = (
        torch.from_numpy(np.stack(field)).float() for field in list(zip(*batch, strict=True))[1:]
    )
    change = _unet.scattered(_unet.correction(weights, _unet.gathered(fine), coarse, spectrum, convolve))
    after, before = ((error**2).mean((1, 2, 3)) + _SURE for error in (change * colours - target, target))
    return (after / before).log()


def fit(examples: list[Example], checks: list[Example], steps: int, output: Path, start: Path | None) -> None:
    torch.manual_seed(0)
    rng, weights = np.random.default_rng(0), initial_weights(examples[0])
    if start is not None:
        weights = {name: torch.from_numpy(values).float() for name, values in np.load(start).items()}
    odds = np.array([_ATTENTION.get(each.kind, 1) * (1 if each.colours.all() else 2) for each in examples])
    optimiser = Optimiser(weights, _HIDDEN, DECAY)
    for step in range(1, steps + 1):
        batch = [
            cropped(examples[index], rng) for index in rng.choice(len(examples), BATCH, p=odds / odds.sum())
        ]
        log_errors(weights, batch).mean().backward()
        optimiser.step(RATE * min(step / 200, 1.002 - step / steps))
        if step % 2000 == 0 or step == steps:
            np.savez(output, **{name: values.detach().half().numpy() for name, values in weights.items()})
            with torch.no_grad():
                gains = np.array([-10 / np.log(10) * log_errors(weights, [each]).item() for each in checks])
            kinds = np.array([each.kind for each in checks])
            means = (f"{kind} {gains[kinds == kind].mean():+.2f}" for kind in np.unique(kinds))
            print(time.strftime("%X"), step, *means, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.fit.learned", description=__doc__)
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir(), "gpuimg-learned"))
    parser.add_argument("--shards", type=int, default=13, help=f"of {SHARD} cases")
    parser.add_argument("--steps", type=int, default=24_000)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--start", type=Path, help="a checkpoint to go on from")
    parser.add_argument("--output", type=Path, default=_unet.WEIGHTS_FILE)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.workers) as workers:
        checks, *shards = workers.map(partial(shard, options.cache), range(options.shards))
    torch.set_flush_denormal(True)
    fit(
        [each for examples in shards for each in examples],
        checks[:300],
        options.steps,
        options.output,
        options.start,
    )


if __name__ == "__main__":
    main()
