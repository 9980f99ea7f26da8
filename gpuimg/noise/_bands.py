"""Rings of DCT coefficients, by their distance from DC."""

from collections.abc import Sequence

import numpy as np

from ..kernels.dct import BLOCK

RADIUS = np.hypot.outer(np.arange(BLOCK), np.arange(BLOCK)).ravel()
ORDER = np.add.outer(np.arange(BLOCK), np.arange(BLOCK)).ravel()


def band_means(edges: Sequence[float]) -> np.ndarray:
    """The (bands, 64) matrix that averages the coefficients from beyond each edge up to the next."""
    members = np.searchsorted(edges, RADIUS) == np.arange(1, len(edges) + 1)[:, None]
    return (members / members.sum(axis=1, keepdims=True)).astype(np.float32)
