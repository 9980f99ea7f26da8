"""Fit the network of quality="learned", and write gpuimg/filters/learned.npz.

python -m bench.fit.learned
"""

import argparse
import itertools
import pickle
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch.nn import functional

from gpuimg.filters import _unet
from gpuimg.filters._correction import CELL

from .corrections import SIDE, Example, example
from .muon import Optimiser

SHARD, SHARDS, CHECKS = 500, 32, 300
HALF, QUARTER, EIGHTH, NOISE_UNITS = 48, 64, 64, 24
RATE, DECAY, WARM_UP = 1.2e-3, 0.25, 100
STEPS = 80_000

# The side of the crops, and how many make a batch. The larger ones come last, since they have less border.
_SMALL_CROPS, _LARGE_CROPS, _LARGE_FROM = (64, 12), (96, 8), 0.85
# This share of the noise's variance is added to each error, or plain crops would drown the others' gradients.
_SURE = 0.04
_BLOCKS = {
    "half_down": HALF,
    "quarter_down": QUARTER,
    "eighth": EIGHTH,
    "quarter_up": QUARTER,
    "half_up": HALF,
}

# Errors at low frequencies give two or three times the gradient, and would drown those of white noise.
_ATTENTION = {
    "sharp colour": 1.0,
    "sharp grey": 1.0,
    "processed": 0.8,
    "camera": 0.8,
    "real phone": 0.6,
    "none": 0.05,
}
_OTHER_ATTENTION = 0.4

Tensors = dict[str, torch.Tensor]


def shard(folder: Path, number: int) -> list[Example]:
    path = folder / f"{number:03}.pickle"
    if not path.exists():
        examples = [found for seed in range(number * SHARD, (number + 1) * SHARD) if (found := example(seed))]
        folder.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_bytes(pickle.dumps([tuple(each) for each in examples]))
        path.with_suffix(".part").replace(path)
    return [Example(*each) for each in pickle.loads(path.read_bytes())]


def initial_weights(first: Example) -> Tensors:
    """A layer's matrix is (outputs, side * side * inputs)."""
    layers = {  # rows, columns, and the size of the first values
        "spectrum": (NOISE_UNITS, first.spectrum.size, 0.7),
        "half_noise": (HALF, NOISE_UNITS, 0.1),
        "quarter_noise": (QUARTER, NOISE_UNITS, 0.1),
        "eighth_noise": (EIGHTH, NOISE_UNITS, 0.1),
        "enter": (HALF, 9 * 4 * first.fine.shape[-1], 0.7),
        "middle": (QUARTER, first.middle.shape[-1], 0.2),
        "coarse": (EIGHTH, first.coarse.shape[-1], 0.4),
        "to_quarter": (QUARTER, 4 * HALF, 1),
        "to_eighth": (EIGHTH, 4 * QUARTER, 1),
        "from_eighth": (4 * QUARTER, EIGHTH, 0.5),
        "from_quarter": (4 * HALF, QUARTER, 0.5),
        **{f"{name}1": (width, 9 * width, 1.2) for name, width in _BLOCKS.items()},
        **{f"{name}2": (width, 9 * width, 0.3) for name, width in _BLOCKS.items()},
        "leave": (4 * 3, 9 * HALF, 0.01),
    }
    weights = {name: torch.randn(rows, n) * size / n**0.5 for name, (rows, n, size) in layers.items()}
    return weights | {f"{name}_bias": torch.zeros(rows) for name, (rows, _, _) in layers.items()}


def layer(
    weights: Tensors, name: str, planes: torch.Tensor, skip: torch.Tensor | None = None, rectify: bool = False
) -> torch.Tensor:
    matrix, bias = weights[name].to(planes.dtype), weights[f"{name}_bias"].to(planes.dtype)
    if matrix.shape[1] == planes.shape[-1]:
        result = functional.linear(planes, matrix, bias)
    else:
        kernel = matrix.view(len(matrix), 3, 3, -1).permute(0, 3, 1, 2)
        result = functional.conv2d(planes.permute(0, 3, 1, 2), kernel, bias, padding=1).permute(0, 2, 3, 1)
    result = result.relu_() if rectify else result
    return result if skip is None else result + skip


def cropped(whole: Example, side: int, rng: np.random.Generator) -> Example:
    """And turned or mirrored."""
    (top, left), turns, mirror = rng.integers((SIDE - side) // CELL + 1, size=2), *rng.integers([4, 2])

    def crop(planes: np.ndarray) -> np.ndarray:
        cell = len(planes) * CELL // SIDE
        planes = planes[top * cell :, left * cell :][: side // CELL * cell, : side // CELL * cell]
        return np.rot90(planes[:: 1 - 2 * mirror], turns)

    fields = "fine", "middle", "coarse", "target", "weight"
    return whole._replace(**{name: crop(getattr(whole, name)) for name in fields})


def log_errors(
    weights: Tensors, batch: list[Example], precision: torch.dtype, sure: float = _SURE
) -> torch.Tensor:
    """For each example, the logarithm of its squared error over that without the network."""
    *inputs, target, weight, colours = (
        torch.from_numpy(np.stack(field)) for field in list(zip(*batch, strict=True))[1:]
    )
    change = _unet.unet(partial(layer, weights), *(each.to(precision) for each in inputs)).float()
    target = target.float()
    after, before = (
        (weight * error**2).mean((1, 2, 3)) + sure for error in (change * colours - target, target)
    )
    return (after / before).log()


def fit(
    examples: list[Example], checks: list[Example], share_done: Callable[[int], float], output: Path
) -> None:
    """The learning rate falls in a line to 0, as ``share_done(step)`` rises to 1."""
    torch.manual_seed(0)
    rng, weights = np.random.default_rng(0), initial_weights(examples[0])
    precision = torch.bfloat16 if torch.cpu._is_avx512_bf16_supported() else torch.float32
    hidden = [name for name, values in weights.items() if values.ndim == 2 and min(values.shape) >= HALF]
    optimiser, reported = Optimiser(weights, hidden, DECAY, precision), 0
    for step in itertools.count(1):
        done = min(share_done(step), 1)
        side, count = _SMALL_CROPS if done < _LARGE_FROM else _LARGE_CROPS
        batch = [cropped(examples[index], side, rng) for index in rng.integers(len(examples), size=count)]
        attention = torch.tensor([_attention(each) for each in batch])
        (attention * log_errors(weights, batch, precision)).mean().backward()
        optimiser.step(RATE * min(step / WARM_UP, 1.002 - done))
        if int(10 * done) > reported:
            reported = int(10 * done)
            np.savez(output, **{name: values.detach().half().numpy() for name, values in weights.items()})
            print(time.strftime("%X"), step, *_gains(weights, checks, precision), flush=True)
        if done == 1:
            return


def _attention(crop: Example) -> float:
    """Less for a crop whose detail is far above its noise, since the gradient grows with the inputs."""
    size = float(np.sqrt(np.mean(np.square(crop.fine[::4, ::4], dtype=np.float32))))
    return _ATTENTION.get(crop.kind, _OTHER_ATTENTION) / max(size, 1)


@torch.no_grad()
def _gains(weights: Tensors, checks: list[Example], precision: torch.dtype) -> list[str]:
    """Over the filter that it corrects, in dB, for each kind of noise."""
    gains = np.array(
        [-10 / np.log(10) * log_errors(weights, [each], precision, 1e-3).item() for each in checks]
    )
    kinds = np.array([each.kind for each in checks])
    return [f"{kind} {gains[kinds == kind].mean():+.2f}" for kind in np.unique(kinds)]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.fit.learned", description=__doc__)
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir(), "gpuimg-learned"))
    parser.add_argument("--shards", type=int, default=SHARDS, help=f"of {SHARD} cases")
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--minutes", type=float, help="fit for this long, in place of a number of steps")
    parser.add_argument("--workers", type=int, default=2, help="processes that make the cases")
    parser.add_argument("--output", type=Path, default=_unet.WEIGHTS_FILE)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.workers) as workers:
        shards = workers.map(partial(shard, options.cache), range(options.shards))
        examples = [each for found in shards for each in found]
    torch.set_flush_denormal(True)
    start = time.monotonic()

    def share_done(step: int) -> float:
        return (time.monotonic() - start) / 60 / options.minutes if options.minutes else step / options.steps

    fit(examples[CHECKS:], examples[:CHECKS], share_done, options.output)


if __name__ == "__main__":
    main()
