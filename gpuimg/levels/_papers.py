"""The two published methods, as printed."""

from statistics import NormalDist

import numpy as np

from ..backend import Array, namespace, to_host
from ..filters.internal import average_fits, random_borders
from ._plane import Plane, count_exceeded

# Likhachov's settings. The paper leaves the number of intervals open; ten equally likely ones expect ten
# pixels each.
_SIDE = 10
_INTERVALS = 10
_CRITICAL = 14.067  # the chi-square quantile for p = 0.05 and _INTERVALS - 3 degrees of freedom
_STANDARD_ERRORS = 3


def restore_by_residual(plane: Plane, black: float) -> tuple[Array, np.ndarray]:
    """White where a pixel is above ``black`` by more than the largest residual of its row's smoothing."""
    xp = namespace(plane.data)
    residual = plane.data - average_fits(plane.data, plane.valid, random_borders(plane.data.shape[1]), 1)
    if plane.valid is not None:
        residual *= plane.valid
    white = plane.data - residual.max(axis=1, keepdims=True).clip(0, None) > np.float32(black)
    groups = [
        plane.values()[(white.ravel() if plane.valid is None else white[plane.valid]) == side]
        for side in (0, 1)
    ]
    if not all(map(len, groups)):
        raise ValueError(
            'the "residual" rule gave every pixel the same label, because it takes black to be 0; '
            'subtract the black level, or pass method="auto"'
        )
    return white.astype(np.int8), np.array([float(xp.mean(group, dtype=np.float64)) for group in groups])


def restore_by_fragments(plane: Plane, proportions: np.ndarray) -> tuple[Array, np.ndarray]:
    """Levels from the fragments that look like pure noise; labels by whole fragments or by thresholds."""
    xp = namespace(plane.data)
    fragments = _fragments(plane.data).astype(np.float64)
    means, sigmas = fragments.mean(axis=-1), fragments.std(axis=-1)
    accepted = _looks_normal(fragments, means, sigmas)
    if plane.valid is not None:
        accepted &= _fragments(plane.valid).all(axis=-1)

    ordered = np.sort(to_host(means[accepted]))
    groups = np.split(ordered, np.rint(proportions.cumsum()[:-1] * len(ordered)).astype(int))
    levels = np.array([group.mean() if len(group) else np.nan for group in groups])
    if not (np.diff(levels) > 0).all():
        raise ValueError(
            f"{len(ordered)} fragments of {_SIDE}x{_SIDE} pixels look uniform, which in these proportions "
            f'do not give {len(levels)} levels; pass the true proportions, or method="auto"'
        )

    priors, variance = proportions[1:], float(sigmas[accepted].mean()) ** 2
    thresholds = (levels[:-1] + levels[1:]) / 2 + variance * np.log((1 - priors) / priors) / np.diff(levels)
    labels = count_exceeded(plane.data, thresholds)

    group = count_exceeded(means, [group[-1] for group in groups[:-1]])
    whole = accepted & (abs(means - xp.asarray(levels)[group]) <= _STANDARD_ERRORS * sigmas / _SIDE)
    group, whole = (values.repeat(_SIDE, axis=0).repeat(_SIDE, axis=1) for values in (group, whole))
    xp.copyto(labels[: len(whole), : whole.shape[1]], group, where=whole)
    return labels, levels


def _fragments(image: Array) -> Array:
    """(rows, columns, pixels) of the whole fragments, from the top left."""
    rows, columns = len(image) // _SIDE, image.shape[1] // _SIDE
    blocks = image[: rows * _SIDE, : columns * _SIDE].reshape(rows, _SIDE, columns, _SIDE)
    return blocks.transpose(0, 2, 1, 3).reshape(rows, columns, _SIDE**2)


def _looks_normal(fragments: Array, means: Array, sigmas: Array) -> Array:
    """Pearson's test against the normal distribution of the same mean and deviation. Flat fragments pass."""
    xp = namespace(fragments)
    borders = [NormalDist().inv_cdf(index / _INTERVALS) for index in range(1, _INTERVALS)]
    below = xp.stack([(fragments < (means + z * sigmas)[..., None]).sum(axis=-1) for z in borders], axis=-1)
    counts = xp.diff(xp.pad(below, ((0, 0), (0, 0), (1, 1)), constant_values=(0, _SIDE**2)), axis=-1)
    expected = _SIDE**2 / _INTERVALS
    return (((counts - expected) ** 2).sum(axis=-1) / expected < _CRITICAL) | (sigmas == 0)
