"""The matrices of the estimator's network: the learned ones from their file, and a few fixed ones."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..backend import Array
from ..backend.tables import table
from ..kernels.dct import BLOCK
from ._brightness import KNOTS
from ._json import SCALES

Weights: TypeAlias = Mapping[str, Array]

WEIGHTS_FILE = Path(__file__).with_name("estimator.npz")

_FREQUENCY_KNOTS = 0, 1.5, 4, 7
_RIDGES = 2
_LOWER_HALF = np.array([np.interp(np.arange(BLOCK) / 2, np.arange(BLOCK), row) for row in np.eye(BLOCK)])
_FOR_CELLS = ("cell", "strongest", "weakest", "image", "knot_sum")  # how the names of those layers start


def fixed_weights() -> dict[str, np.ndarray]:
    """The matrices that are not learned.

    A smooth spectrum is bilinear between a 4x4 grid of frequencies, with a value of its own for DC. Its
    ripple is what that cannot express. A ridge is one of its first columns or rows, where scan lines put
    their power.
    """
    hats = np.array([np.interp(np.arange(BLOCK), _FREQUENCY_KNOTS, row) for row in np.eye(4)])
    is_dc = np.arange(BLOCK**2) == 0
    grid = np.kron(hats, hats) * ~is_dc
    smooth = np.kron(np.eye(SCALES), np.vstack([grid, is_dc]))
    ripple = (np.eye(BLOCK**2) - np.linalg.pinv(grid) @ grid)[1:]
    columns = np.tile(np.eye(BLOCK)[:_RIDGES, None], (1, BLOCK, 1))
    ridges = np.vstack([columns, columns.swapaxes(1, 2)]).reshape(-1, BLOCK**2)
    matrices = {
        "smooth": smooth,
        "unsmooth": smooth.T / smooth.sum(axis=1),
        "ridges": np.kron(np.eye(SCALES), ridges),
        "ripple": np.pad(ripple, ((0, 0), (0, (SCALES - 1) * BLOCK**2))),
        "knot_sum": np.ones((KNOTS, 1)),
    }
    return {name: matrix.astype(np.float32) for name, matrix in matrices.items()}


@cache
def shipped_weights() -> dict[str, np.ndarray]:
    with np.load(WEIGHTS_FILE) as stored:
        return {name: values.astype(np.float32) for name, values in stored.items()} | fixed_weights()


@cache
def host_weights() -> Weights:
    """For the layers that act on the pooled cells, which run in float64."""
    return {name: values.astype(np.float64) for name, values in shipped_weights().items()}


def cell_weights(xp: Any) -> Weights:
    """Those of the layers that act on each cell, sent to the backend in one piece."""
    chosen = {name: values for name, values in shipped_weights().items() if name.startswith(_FOR_CELLS)}
    whole = table(xp, np.concatenate([values.ravel() for values in chosen.values()]))
    ends = np.cumsum([values.size for values in chosen.values()]).tolist()
    return {
        name: whole[end - values.size : end].reshape(values.shape)
        for (name, values), end in zip(chosen.items(), ends, strict=True)
    }


def with_coarser_scales(variance: np.ndarray, count: int, ratio: float = 0.25) -> np.ndarray:
    """Spectra of (scales, ..., 8, 8) and ``count`` more, each read off the lower half of the one before.

    Coefficient k of a halved image has the frequency of coefficient k / 2, and a quarter of its variance.
    For a table that is no variance, give another ``ratio``.
    """
    for _ in range(count):
        variance = np.concatenate([variance, _LOWER_HALF.T @ variance[-1:] @ _LOWER_HALF * ratio])
    return variance
