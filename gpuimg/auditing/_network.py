"""The learned part of the audit: attention pooling over cells. docs/audit.md describes it.

``python -m bench.fit.audit`` fits the weights by running these same functions on PyTorch's tensors, so they
take the array module as an argument. Cells are few, so the product runs them on the host.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..backend import Array
from ._features import Cells

Weights = Mapping[str, Array]

WEIGHTS_FILE = Path(__file__).with_name("audit.npz")

HEADS = 4
"""Each weighs the cells in its own way."""

_LARGEST_LOGIT = 20


@cache
def shipped_weights() -> dict[str, np.ndarray]:
    with np.load(WEIGHTS_FILE) as stored:
        return {name: values.astype(np.float32) for name, values in stored.items()}


def judge(weights: Weights, cells: Cells) -> np.ndarray:
    """The whole network: the `log_odds` of each image."""
    encoded = encode(weights, cells)
    whole = context(np, weights, cells, encoded)
    return log_odds(np, weights, weighted_mean(cells.energy, findings(np, weights, encoded, whole)), whole)


def encode(weights: Weights, cells: Cells) -> Array:
    """What each cell shows by itself."""
    return _layer(weights, "cell2", _layer(weights, "cell1", cells.features))


def context(xp: Any, weights: Weights, cells: Cells, encoded: Array) -> Array:
    """What the cells show together, such as the level of the noise in plain areas: (..., 1, units)."""
    attention = xp.exp((encoded @ weights["attention"]).clip(-_LARGEST_LOGIT, _LARGEST_LOGIT))
    pooled = weighted_mean(attention * (cells.energy > 0), encoded)
    return _layer(weights, "context", pooled.reshape(*pooled.shape[:-2], 1, -1))


def findings(xp: Any, weights: Weights, encoded: Array, whole: Array) -> Array:
    """What each cell shows in that context: (..., cells, units).

    The last unit is the share of the energy that was removed there which was the image's own.
    """
    hidden = _layer(weights, "cell4", _layer(weights, "cell3", encoded, whole @ weights["context_to_cell"]))
    logit = (hidden @ weights["share"] + weights["share_bias"]).clip(-_LARGEST_LOGIT, _LARGEST_LOGIT)
    return xp.concatenate([hidden, 1 / (1 + xp.exp(-logit))], axis=-1)


def log_odds(xp: Any, weights: Weights, found: Array, whole: Array) -> Array:
    """That the result is further from the truth than the input was, from the `findings`' mean by energy."""
    share = found[..., -1:].clip(0.01, 0.99)
    inputs = xp.concatenate([found[..., :-1], whole, xp.log(share / (1 - share))], axis=-1)
    return (_layer(weights, "head", inputs) @ weights["odds"] + inputs @ weights["odds_skip"])[..., 0, 0]


def _layer(weights: Weights, name: str, inputs: Array, addend: Any = 0) -> Array:
    return (inputs @ weights[name] + (weights[f"{name}_bias"] + addend)).clip(0, None)


def weighted_mean(weights: Array, values: Array) -> Array:
    """Over the cells: from (..., cells, heads) and (..., cells, units) to (..., heads, units)."""
    return weights.swapaxes(-1, -2) @ values / (weights.sum(-2)[..., None] + 1e-20)
