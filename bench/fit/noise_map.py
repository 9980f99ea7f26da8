"""Fit the two small networks behind the map of the noise, on simulated even and uneven noise.

The first reads the level of the noise in each cell. The second is then shown what a coarse fit makes of those
readings, and learns when the map is real.
"""

import argparse
import pickle
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpuimg.kernels.cells import CELL
from gpuimg.noise import _map_cells, _map_evidence
from gpuimg.noise._map_cells import Statistics
from gpuimg.noise._map_fit import DEGREES

from .anatomy import anatomy, magnitude
from .cases import Case, random_case
from .tools import clouds, compressed, log_uniform, to_bytes

SHARD = 250
"""Exposures in a shard. Most give two examples: one with even noise, and one with uneven."""

_SIDES = {96: 0.1, 128: 0.2, 192: 0.35, 256: 0.27, 384: 0.08}
_KINDS = {
    "none": 0.17,
    "white": 0.24,
    "correlated": 0.14,
    "photons": 0.19,
    "speckle": 0.03,
    "phone": 0.05,
    "camera": 0.07,
    "processed": 0.06,
    "real phone": 0.03,
    "phone residual": 0.02,
}
_COMPRESSED = 0.25
_CELLS, _BATCH, _UNITS = 96, 48, 48
_LEAST_SPREAD = 0.3  # of the log variance: a map with less gains next to nothing
_ALIKE = 0.7  # the correlation of a measured map with the true one, at least
_FALSE_MAP_COST = 2  # against a missed one


class Example(NamedTuple):
    statistics: Statistics
    side: int
    level: np.ndarray
    """The logarithm of the noise's true power in each cell."""
    by_position: np.ndarray
    """The part of that which a map should hold."""
    kind: str


def random_map(rng: np.random.Generator, side: int) -> np.ndarray:
    """(side, side, 1) logarithms of the variance: a slope, a bump, a vignette, clouds or tiles."""
    y, x = np.mgrid[:side, :side, :1][:2] / side
    kind, angle = rng.integers(6), rng.choice([0, np.pi / 2, rng.uniform(0, 7)])
    if kind == 0:
        field = np.tanh((x * np.cos(angle) + y * np.sin(angle) - rng.uniform(0.2, 0.7)) * rng.uniform(1, 8))
    elif kind == 1:
        distance = np.hypot(y - rng.uniform(0.2, 0.8), x - rng.uniform(0.2, 0.8))
        field = np.log1p(2 * np.exp(-((distance / rng.uniform(0.15, 0.5)) ** 2)))
    elif kind == 2:
        field = -(np.hypot(y - rng.normal(0.5, 0.05), x - rng.normal(0.5, 0.05)) ** rng.uniform(1.5, 3))
    elif kind == 3:
        field = clouds(rng, side, side / rng.uniform(2, 4))
    else:
        rows, columns = (
            np.searchsorted(np.sort(rng.uniform(0.15, 0.85, rng.integers(1, 3))), z) for z in (y, x)
        )
        field = rng.normal(size=(3, 3))[rows, columns * (rng.random() < 0.8)]
    sign = rng.choice([1, -1], p=[0.3, 0.7] if kind == 2 else [0.8, 0.2])
    return (sign * (field - field.mean()) / field.std() * log_uniform(rng, 0.3, 1.7)).clip(-3.5, 3.5)


def shard(folder: Path, number: int) -> list[Example]:
    path = folder / f"{number:03}.pickle"
    if not path.exists():
        examples = []
        for seed in range(number * SHARD, (number + 1) * SHARD):
            rng = np.random.default_rng([21, seed])
            side = int(rng.choice(list(_SIDES), p=list(_SIDES.values())))
            case = _scan(rng, side) if rng.random() < 0.06 else random_case(rng, side, _KINDS)
            maps = [np.zeros((side, side, 1)), random_map(rng, side)][: 1 + (case.kind != "none")]
            quality = int(100 - log_uniform(rng, 3, 30)) if rng.random() < _COMPRESSED else None
            examples += [_example(case, each, quality) for each in maps]
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(
            pickle.dumps([tuple(e) for e in examples if len(e.level) >= _map_evidence.FEWEST_CELLS])
        )
    return [Example(*fields) for fields in pickle.loads(path.read_bytes())]


def _scan(rng: np.random.Generator, side: int) -> Case:
    clean, sigma = anatomy(rng, side) * 200, log_uniform(rng, 1, 40)
    noisy, mean = magnitude(rng, clean, sigma), np.hypot(clean, sigma * 1.2)
    return Case("scan", noisy, mean, noisy - mean)


def _example(case: Case, log_map: np.ndarray, quality: int | None) -> Example:
    """An image of 8 bits stays one, and is saved as a JPEG if a ``quality`` is given."""
    side = len(log_map)
    noisy = case.clean + (case.noisy - case.clean) * np.exp(log_map / 2)
    if (case.noisy == to_bytes(case.noisy)).all():
        noisy = compressed(noisy, quality, 2) if quality and noisy.shape[2] in (1, 3) else to_bytes(noisy)
    noisy = noisy.astype(np.float32)
    data = np.ascontiguousarray((noisy - np.median(noisy[::8, ::8])).transpose(2, 0, 1)[:, None])
    places = _map_cells.Places.of([np.s_[:, :]], (side, side))
    statistics = _map_cells.usable_cells(_map_cells.measure_cells(data[None])[0], None, places)
    rows, columns = (statistics.position * side / CELL).astype(int)

    def in_cells(values: np.ndarray) -> np.ndarray:
        return values.reshape(side // CELL, CELL, side // CELL, -1).mean(axis=(1, 3))[rows, columns]

    level = np.log(in_cells((noisy - case.clean) ** 2) + 1e-6 * noisy.var() + 1e-30)
    return Example(statistics, side, level, np.log(in_cells(np.exp(log_map))), case.kind)


def _initial(
    layers: Mapping[str, tuple[int, int]], plain: Mapping[str, tuple[int, int]]
) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    weights = {name: rng.normal(0, shape[0] ** -0.5, shape) for name, shape in layers.items()}
    weights |= {name: rng.normal(0, 0.1 * shape[0] ** -0.5, shape) for name, shape in plain.items()}
    return weights | {f"{name}_bias": np.zeros(shape[1]) for name, shape in layers.items()}


def _descend(initial: Mapping[str, np.ndarray], loss: Callable[[Any], Any], steps: int, decay: float) -> dict:
    import torch

    from .muon import Optimiser

    torch.set_flush_denormal(True)
    weights = {name: torch.tensor(values).float() for name, values in initial.items()}
    hidden = [name for name, values in initial.items() if values.ndim == 2 and values.shape[1] > 8]
    optimiser, recent = Optimiser(weights, hidden, decay), []
    for step in range(1, steps + 1):
        (value := loss(weights)).backward()
        recent.append(value.item())
        optimiser.step(6e-3 * min(step / 50, 1.002 - step / steps))
        if step % 500 == 0:
            print(time.strftime("%X"), step, f"{np.mean(recent[-500:]):.4f}", flush=True)
    return {name: values.detach().half().float().numpy() for name, values in weights.items()}


def fit_cells(examples: list[Example], steps: int) -> dict[str, np.ndarray]:
    """By the likelihood of the true levels, whatever constant each image's are off by."""
    import torch

    rng, described = np.random.default_rng(0), []
    for example in examples:
        features, power = _map_cells.features_of(example.statistics.values)
        described.append(np.column_stack([features, example.level - power]).astype(np.float16))

    def loss(weights: Any) -> Any:
        chosen = [described[index] for index in rng.integers(len(described), size=_BATCH)]
        batch = torch.from_numpy(
            np.array([each[rng.integers(len(each), size=_CELLS)] for each in chosen])
        ).float()
        offset, variance = _map_cells.guess(torch, weights, batch[..., :-1])
        error = offset - batch[..., -1]
        error = error - (error / variance).sum(-1, keepdim=True) / (1 / variance).sum(-1, keepdim=True)
        return (variance.log() + (DEGREES + 1) * (error**2 / variance / DEGREES).log1p()).mean()

    inputs = described[0].shape[1] - 1
    layers = {"cell1": (inputs, _UNITS), "context": (_map_cells.HEADS * _UNITS, _UNITS)}
    layers |= dict.fromkeys(("cell2", "cell3", "cell4"), (_UNITS, _UNITS))
    plain = {"attention": (_UNITS, _map_cells.HEADS), "context_to_cell": (_UNITS, _UNITS)}
    plain |= {"output": (_UNITS, 2), "output_skip": (inputs, 2)}
    return _descend(_initial(layers, plain), loss, steps, 0.05)


def evidence(examples: list[Example], weights: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each example's signs, and whether its coarse map follows a true one that matters."""
    found = []
    for example in examples:
        cells = _map_cells.read_cells(example.statistics, weights)
        flat, fit = _map_evidence.fits(cells, (example.side, example.side))
        signs = _map_evidence.signs(cells, flat, fit)
        is_real = example.by_position.std() > _LEAST_SPREAD and fit.by_position.std() > _LEAST_SPREAD / 2
        found.append((signs, is_real and np.corrcoef(fit.by_position, example.by_position)[0, 1] > _ALIKE))
    return np.array([signs for signs, _ in found]), np.array([label for _, label in found])


def fit_gate(examples: list[Example], weights: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    import torch

    rng, (signs, labels) = (
        np.random.default_rng(0),
        (torch.tensor(v).float() for v in evidence(examples, weights)),
    )
    cost = torch.tensor([1.0 if example.by_position.any() else _FALSE_MAP_COST for example in examples])

    def loss(gate: Any) -> Any:
        chosen = rng.integers(len(signs), size=256)
        odds = _map_evidence.log_odds(gate, signs[chosen] + 0.05 * torch.randn(256, signs.shape[1]))
        return torch.nn.functional.binary_cross_entropy_with_logits(odds, labels[chosen], cost[chosen])

    torch.manual_seed(0)
    layers = {"gate1": (signs.shape[1], 32), "gate2": (32, 32)}
    return _descend(_initial(layers, {"gate3": (32, 1), "gate_skip": (signs.shape[1], 1)}), loss, 1000, 0.3)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.fit.noise_map", description=__doc__)
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir(), "gpuimg-map"))
    parser.add_argument("--shards", type=int, default=24)
    parser.add_argument("--steps", type=int, default=4500, help="0 fits only the second network again")
    parser.add_argument("--output", type=Path, default=_map_cells.WEIGHTS_FILE)
    options = parser.parse_args()
    checks, *shards = (shard(options.cache, number) for number in range(options.shards))
    examples = [example for each in shards for example in each]
    if options.steps:
        np.savez(options.cache / "cells.npz", **fit_cells(examples, options.steps))
    weights = dict(np.load(options.cache / "cells.npz"))
    weights |= fit_gate(examples, weights)
    np.savez(options.output, **{name: values.astype(np.float16) for name, values in weights.items()})
    signs, is_real = evidence(checks, weights)
    mapped, is_even = _map_evidence.log_odds(weights, signs) > 0, [not e.by_position.any() for e in checks]
    print(
        f"maps {mapped[is_real].mean():.1%} of the real maps, and {mapped[is_even].mean():.1%} of even noise"
    )


if __name__ == "__main__":
    main()
