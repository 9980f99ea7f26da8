"""The audit's cheap core, for arrays that are already on the backend."""

import numpy as np

from ..backend import Array, namespace, to_host
from ..kernels.residual import CELL, residual_moments
from . import _network as network
from ._features import Levels, describe

CERTAIN_HARM = 4.0
"""Log odds beyond which a blind call distrusts its own estimate. ``python -m bench.audit`` measures how
seldom a sound result reaches them."""


def harm_odds(noisy: Array, cleaned: Array, valid: Array | None = None) -> np.ndarray:
    """For each image, the natural log odds that ``cleaned`` is further from the truth than ``noisy`` is.

    The arrays are (images, channels, patches, height, width): the first two float32, in units of any offset
    and scale that they share, and ``valid`` false at no-data. The odds are minus infinity where nothing was
    removed, and for patches under 16 pixels a side. A device gets at most two launches and one wait.
    """
    if min(noisy.shape[-2:]) < CELL:
        return np.full(len(noisy), -np.inf)
    moments = measure_cells(noisy, cleaned, valid, CELL)
    moments = moments.reshape(len(moments), -1, moments.shape[-1])
    cells = describe(moments, Levels.of(moments))
    return np.where(cells.energy.any(axis=(1, 2)), network.judge(network.shipped_weights(), cells), -np.inf)


def measure_cells(noisy: Array, cleaned: Array, valid: Array | None, step: int) -> np.ndarray:
    """`residual_moments` on the host. Nothing counts as removed at no-data."""
    if valid is not None:
        noisy = namespace(noisy).where(valid, noisy, cleaned)
    return to_host(residual_moments(noisy, cleaned, step))
