"""Fit the blind estimator's network, and write gpuimg/noise/estimator.npz.

python -m bench.fit.estimator
"""

import argparse
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch.nn.functional import smooth_l1_loss

from gpuimg.kernels.cells import BANDS
from gpuimg.noise import _network as network
from gpuimg.noise._brightness import KNOTS
from gpuimg.noise._features import Features
from gpuimg.noise._json import SCALES
from gpuimg.noise._weights import WEIGHTS_FILE, fixed_weights

from .examples import merged, shard
from .muon import Optimiser
from .truth import RISK_POINTS, RISK_STEP, Example

CELL_UNITS, HEAD_UNITS, ALLOWANCE_UNITS = 80, 192, 32
BATCH, DECAY = 64, 0.05

# The weights of the losses. Harm to a clean image runs to tens of decibels, and a missed gain to a few.
LOSSES = {"spectrum": 1, "sigma": 0.7, "curve": 0.7, "risk": 1.5, "allowance": 1, "bounds": 0.3}
LOSSES |= {"gain": 0.2, "deeper": 0.5, "tails": 0.15, "drift": 0.7}
HARM = 0.3

# An earlier network holds a new one to its answers where its log spectra err by at most this much more, on
# noise whose tails are lighter than this.
_AS_GOOD, _LIGHT_TAILS = 0.05, 0.7

_HIDDEN = "cell1", "strongest", "weakest", "cell2", "cell3", "image", "head1", "head2", "components", "head3"
_KEPT_CELLS = 0.5, 0.7, 1  # a batch sees a random share of its cells
_QUANTILES = torch.tensor([0.1, 0.9])
_CLEAN = np.log(network.FLOOR) + 1e-3

# Twice as quick where the processor has it, and far slower where it is emulated.
_HIDDEN_TYPE = torch.bfloat16 if torch.cpu._is_avx512_bf16_supported() else torch.float32

Tensors = dict[str, torch.Tensor]


def initial_weights(powers: int, context: int) -> Tensors:
    inputs, spectra = powers + context, len(fixed_weights()["smooth"])
    pooled = network.HEADS * (network.CELL_VALUES + network.POOLED_UNITS) + 2 * 24 + context - 1 + 16
    pooled += KNOTS * (network.CELL_VALUES + 2) + 1
    cell_outputs = network.HEADS + 2 + network.CELL_VALUES
    outputs = {"variance": spectra, "caution": spectra, "curve": KNOTS, "curve_trust": KNOTS}
    outputs |= {"trust": 1, "bounds": 2, "remaining": 1, "deeper": network.DEEPER_SCALES}
    outputs |= {"tails": SCALES, "lines": len(fixed_weights()["ridges"])}
    layers = {  # rows, columns, and the size of the first values
        "cell1": (inputs, CELL_UNITS, 0.5),
        "strongest": (inputs, CELL_UNITS, 0.3),
        "weakest": (inputs, CELL_UNITS, 0.3),
        "cell2": (CELL_UNITS, CELL_UNITS, 1.2),
        "cell3": (CELL_UNITS, CELL_UNITS, 1.2),
        "image": (CELL_UNITS, CELL_UNITS, 0.5),
        "cell4": (CELL_UNITS, cell_outputs, 0.3),
        "cell_skip": (inputs, cell_outputs, 0.05),
        "powers": (powers, 24, 0.7),
        "shape": (63, 16, 0.5),
        "head1": (pooled, HEAD_UNITS, 1),
        "head2": (HEAD_UNITS, HEAD_UNITS, 1),
        "components": (HEAD_UNITS, HEAD_UNITS, 0.5),
        "head3": (HEAD_UNITS, HEAD_UNITS, 0.5),
        "allowance1": (2 * spectra + 1 + SCALES, ALLOWANCE_UNITS, 0.5),
        "allowance2": (ALLOWANCE_UNITS, spectra, 0.05),
        "outliers": (SCALES, spectra, 0),
    } | {name: (HEAD_UNITS, count, 0.05) for name, count in outputs.items()}
    weights = {name: torch.randn(rows, n) * size / rows**0.5 for name, (rows, n, size) in layers.items()}
    for name in ("cell2", "cell3", "head1", "head2", "allowance1", "allowance2", *outputs):
        weights[f"{name}_bias"] = torch.zeros(layers[name][1])
    weights["caution_bias"] += 3
    # To begin with, a cell's guess is its mean log power, and quiet cells get the attention.
    rings = slice(2, len(BANDS) - 1)
    weights["cell_skip"][rings, network.HEADS + 2] += 1 / 5
    weights["cell_skip"][rings, : network.HEADS + 2] -= torch.tensor([1, 2, 1, 0.5, 0, -0.3, 2, 1]) / 5
    return weights


def estimate(weights: Tensors, batch: Example) -> tuple[network.Estimate, torch.Tensor]:
    """And the logarithm of its allowance."""
    cells = Features(batch.powers, batch.magnitudes**2, batch.context, batch.knots)
    found = network.conclude(torch, weights, network.pool(torch, weights, cells), batch.knots.sum(-2))
    return found, network.allowance(torch, weights, found.variance.detach(), found.tails.detach())


def losses(weights: Tensors, batch: Example, earlier: Tensors | None = None) -> Tensors:
    """Each loss, for each example."""
    found, allowance = estimate(weights, batch)
    noisy = (batch.variance.amax((1, 2)) > _CLEAN).float()
    distance = partial(smooth_l1_loss, reduction="none", beta=0.1)

    def total(variance: torch.Tensor) -> torch.Tensor:
        return variance[..., :64].exp().mean(-1, keepdim=True).log()

    error = total(found.variance) - total(batch.variance)
    trust = (batch.blocks / (batch.blocks + 6)) * noisy[:, None, None]
    curve_error = distance(found.curve, batch.curve) + distance(found.curve + error, batch.curve)
    beyond = total(batch.variance) - found.bounds + (total(found.variance) - total(found.variance).detach())

    # The spectrum answers to the truth alone. The allowance and the caution answer to the filter's error.
    assumed = (found.variance.detach().exp() - network.FLOOR).clip(1e-6).log()
    risk = _log_risk(batch, assumed + allowance.detach() + found.caution)
    remaining, deeper = batch.remaining[..., 0], batch.remaining[..., 1:] - batch.remaining[..., :1]
    return {
        "spectrum": distance(found.variance, batch.variance).mean((1, 2)),
        "sigma": distance(error, 0 * error).mean((1, 2)),
        "curve": (curve_error * trust + 0.05 * found.curve.abs() * (1 - noisy[:, None, None])).mean((1, 2)),
        "risk": risk * (noisy + HARM * (1 - noisy)),
        "allowance": _log_risk(batch, assumed + allowance) * noisy + 0.003 * (allowance**2).mean((1, 2)),
        "bounds": torch.maximum(_QUANTILES * beyond, (_QUANTILES - 1) * beyond).mean((1, 2)),
        "gain": distance(found.remaining, remaining.clip(-6, 0)).mean(1),
        "deeper": distance(found.deeper, deeper.clip(-1, 1)).mean((1, 2)),
        "tails": distance(found.tails, batch.tails).mean((1, 2)),
        "drift": 0 * noisy if earlier is None else _drift(found, allowance, earlier, batch),
    }


def _drift(
    found: network.Estimate, allowance: torch.Tensor, earlier: Tensors, batch: Example
) -> torch.Tensor:
    """How far a network has strayed from an earlier one, where that was right.

    On ordinary noise it should keep that one's answers, and on a clean image assume no more noise.
    """
    with torch.no_grad():
        then, allowed = estimate(earlier, batch)
    multiple, before = allowance + found.caution, allowed + then.caution
    error, error_then = ((each.variance - batch.variance).abs().mean((1, 2)) for each in (found, then))
    was_right = (error_then < error + _AS_GOOD) & (batch.tails.amax((1, 2)) < _LIGHT_TAILS)
    strayed = sum(
        smooth_l1_loss(*pair, reduction="none", beta=0.1).mean((1, 2))
        for pair in ((multiple, before), (found.variance, then.variance))
    )
    assumed, assumed_before = (
        ((variance.detach().exp() - network.FLOOR).clip(0) * log.exp() + network.FLOOR).log()
        for variance, log in ((found.variance, multiple), (then.variance, before))
    )
    bolder = 3 * (assumed - assumed_before).clip(0).mean((1, 2))
    return torch.where(batch.variance.amax((1, 2)) > _CLEAN, strayed * was_right, bolder)


def tensor_product(
    left: torch.Tensor, right: torch.Tensor, addend: torch.Tensor | None = None, rectified: bool = False
) -> torch.Tensor:
    """The kernel `product`, with a far quicker gradient. The cells' hidden units may have 16 bits."""
    dtype = _HIDDEN_TYPE if right.shape[-1] == CELL_UNITS and right.ndim == 2 else torch.float32
    result = left.to(dtype) @ right.to(dtype)
    result = result if addend is None else result.add_(addend.to(dtype))
    return result.relu_() if rectified else result


def _log_risk(batch: Example, assumed: torch.Tensor) -> torch.Tensor:
    """The logarithm of the filter's error, over its error at the true variance."""
    offset, fixed = batch.offsets.T
    place = ((assumed - batch.variance - offset[:, None, None]) / RISK_STEP).clip(0, RISK_POINTS - 1.001)
    index = place.detach().long()[..., None]
    below, above = (batch.risk.gather(-1, index + step)[..., 0].float() for step in (0, 1))
    return (torch.lerp(below, above, place - index[..., 0]).sum((1, 2)) / 1024 + fixed + 1e-6).log()


def draw(pool: Example, rng: np.random.Generator, count: int) -> Example:
    """Random examples, with a random part of their cells."""
    chosen = rng.choice(len(pool.powers), min(count, len(pool.powers)), replace=False)
    batch = [torch.from_numpy(values[chosen]) for values in pool]
    cells = pool.powers.shape[2]
    kept = min(round(cells * rng.choice(_KEPT_CELLS)) if cells > 40 else cells, 176)
    order = torch.from_numpy(rng.random((len(chosen), cells))) * (batch[3][:, 0].sum(-1) > 0).mul(0.1).add(
        0.9
    )
    order = order.argsort(descending=True)[:, :kept] + cells * torch.arange(len(chosen))[:, None]
    for index, values in enumerate(batch[:4]):
        rows = values.transpose(1, 2).flatten(0, 1)[order]
        batch[index] = rows.transpose(1, 2).contiguous().float()
    return Example._make(values[batch[3][:, 0].sum((1, 2)) > 0] for values in batch)


def fit(
    pools: list[Example],
    checks: list[Example],
    steps: int,
    rate: float,
    output: Path,
    start: Path | None,
    anchor: Path | None,
) -> None:
    torch.manual_seed(0)
    network.product = tensor_product
    rng = np.random.default_rng(0)
    learned = initial_weights(pools[0].powers.shape[-1], pools[0].context.shape[-1])
    if start is not None:
        learned = _loaded(start)
    fixed = {name: torch.from_numpy(values) for name, values in fixed_weights().items()}
    weights, earlier = learned | fixed, None if anchor is None else _loaded(anchor) | fixed
    optimiser = Optimiser(learned, _HIDDEN, DECAY)
    sizes = np.array([len(pool.powers) for pool in pools])
    for step in range(1, steps + 1):
        # Two shapes a step, lest it sway between them.
        for index in rng.choice(len(pools), 2, p=sizes / sizes.sum()):
            parts = losses(weights, draw(pools[index], rng, BATCH // 2), earlier)
            (sum(LOSSES[name] * loss.sum() for name, loss in parts.items()) / BATCH).backward()
        optimiser.step(rate * min(step / 200, 1.002 - step / steps))
        if step % 1000 == 0 or step == steps:
            _report(step, weights, checks)
            np.savez(output, **{name: values.detach().half().numpy() for name, values in learned.items()})


def _loaded(path: Path) -> Tensors:
    return {name: torch.from_numpy(values).float() for name, values in np.load(path).items()}


@torch.no_grad()
def _report(step: int, weights: Tensors, checks: list[Example]) -> None:
    found = [losses(weights, draw(pool, np.random.default_rng(0), len(pool.powers))) for pool in checks]
    means = (f"{name} {torch.cat([each[name] for each in found]).mean():.4f}" for name in LOSSES)
    print(time.strftime("%X"), step, *means, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.fit.estimator", description=__doc__)
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir(), "gpuimg-estimator"))
    parser.add_argument("--shards", type=int, default=53, help="thousands of cases")
    parser.add_argument("--steps", type=int, default=19_000)
    parser.add_argument("--rate", type=float, default=2e-3, help="the greatest learning rate")
    parser.add_argument("--start", type=Path, help="a checkpoint to go on from")
    parser.add_argument("--anchor", type=Path, help="weights whose right answers a short fit must keep")
    parser.add_argument("--output", type=Path, default=WEIGHTS_FILE)
    options = parser.parse_args()
    with ProcessPoolExecutor(2) as workers:
        checks, *shards = workers.map(partial(shard, options.cache), range(options.shards))
    pools = merged([batch for batches in shards for batch in batches])
    del shards
    torch.set_flush_denormal(True)
    fit(pools, checks, options.steps, options.rate, options.output, options.start, options.anchor)


if __name__ == "__main__":
    main()
