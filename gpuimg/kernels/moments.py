"""Moments in sliding windows: the variance, and the similarity behind UIQI and SSIM.

A window is reduced in two passes, down and then across, in float64. Each pass measures its samples from the
middle one. So a flat window has a variance of exactly zero, and an offset cancels before anything is squared.

Samples are of any real type. Results are float32, and NaN where the window holds one.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..backend import Array
from ..backend.dispatch import kernel

TINY = float(np.finfo(np.float64).tiny)  # the floor of a denominator, which makes 0 / 0 zero


def _variance_examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    cases = [
        ("u1", (1, 41, 75, 3), 5),
        ("f4", (2, 41, 75, 1), 2),
        ("f8", (1, 19, 43, 2), 35),
        ("u2", (1, 1, 3, 1), 5),
    ]
    return [(xp.asarray(rng.uniform(0, 250, shape).astype(dtype)), size) for dtype, shape, size in cases]


def _similarity_examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    reference = rng.uniform(0, 200, (2, 41, 75))
    image = reference + rng.uniform(0, 50, reference.shape)
    reference[:, :20, :30], image[:, :10, :50] = 90, 0
    return [
        (xp.asarray(reference.astype("u1")), xp.asarray(image.astype("u1")), np.full(8, 1 / 8), 0.0, 0.0),
        (xp.asarray(reference.astype("f4")), xp.asarray(image), rng.dirichlet(np.ones(11)), 6.5, 58.5),
    ]


@kernel(_variance_examples)
def window_variance(images: Array, size: int) -> Array:
    """The population variance around each sample of (count, height, width, channels) images.

    The window starts ``size // 2`` before the sample. Images are mirrored about their outermost samples.
    """
    margins = (size // 2, (size - 1) // 2)
    planes = np.pad(images.transpose(0, 3, 1, 2), ((0, 0), (0, 0), margins, margins), mode="reflect")
    _, variance = _moments(planes[None].astype(np.float64, order="C"), np.full(size, 1 / size))
    return variance[0, 0].clip(0, None).transpose(0, 2, 3, 1).astype(np.float32, order="C")


@kernel(_similarity_examples)
def window_similarity(reference: Array, image: Array, weights: np.ndarray, c1: float, c2: float) -> Array:
    """``(2 mx my + c1) / (mx^2 + my^2 + c1) * (2 cov + c2) / (vx + vy + c2)`` for each window.

    Planes are (channels, height, width), and only the windows wholly inside them are scored. The window is
    the outer product of ``weights``, which sum to one. A factor of 0 / 0 counts as one.
    """
    (mx, my), ((vx, covariance), (_, vy)) = _moments(np.stack([reference, image], dtype=np.float64), weights)
    luminance = 1 - (mx - my) ** 2 / np.maximum(mx**2 + my**2 + c1, TINY)
    structure = 1 - (vx + vy - 2 * covariance) / np.maximum(vx + vy + c2, TINY)
    return (luminance * structure).astype(np.float32)


def _moments(images: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For n images: the windows' means, (n, ...), and covariance matrices, (n, n, ...)."""
    means, covariances = images, None
    for axis in (-2, -1):
        parts = _taps(means, len(weights), axis)
        middle = parts[len(weights) // 2]
        shift = np.zeros(middle.shape)
        merged = np.zeros((len(images), *middle.shape))
        # The law of total covariance: the covariance of the parts' means, plus the mean of their covariances.
        for weight, part in zip(weights, parts, strict=True):
            step = part - middle
            shift += (weighted := weight * step)
            merged += weighted[:, None] * step
        merged -= shift[:, None] * shift
        if covariances is not None:
            merged += np.einsum("k,k...", weights, _taps(covariances, len(weights), axis))
        means, covariances = middle + shift, merged
    return means, merged


def _taps(values: np.ndarray, size: int, axis: int) -> np.ndarray:
    """A view whose element k holds the k-th value of every run of ``size`` along an axis."""
    return np.moveaxis(sliding_window_view(values, size, axis), -1, 0)
