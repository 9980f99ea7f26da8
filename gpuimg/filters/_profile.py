"""From the measured steps between neighbouring columns to each column's own error. It runs on the host.

The change from one step to the next has four sources: the errors of single columns, those shared by a few,
edges in the scene, and the scene's curvature. Each is taken for Gaussian, with a variance that is fitted by
maximum likelihood, and then widened at the columns that need it, which gives it heavy tails. Their covariance
is banded, so every solution takes linear time.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

FEWEST_COLUMNS = 9

_WIDE = np.ones(4)
_KERNELS = (np.array([1.0, -2, 1]), np.convolve(_WIDE, [1, -2, 1]), np.array([-1.0, 1]), np.ones(1))
"""What one value of each source adds to the changes."""

# The logarithms of their variances, in the changes' mean square; for edges, in each step's measured variance.
_START, _LIMITS = np.array([-2.0, -5, 0.5, -6]), np.array([(-20, 2), (-20, 2), (0, 6), (-20, 2)])

_EVIDENCE = 10.0  # errors must raise the log-likelihood by this much, which chance does once in 20,000
_SUSPECT = 1.5  # times the variance that the measurement alone gives the changes
_ROUNDS = 2
_KEPT = 11  # columns
_PRICE = 4.0  # about the logarithm of how rare such a value is
_TAIL = 3.0  # a value this many deviations out sets its own variance


class Profile(NamedTuple):
    errors: np.ndarray
    evidence: float
    """How much likelier the steps are with errors than without: the logarithm, for each column."""


def column_errors(steps: np.ndarray, variance: np.ndarray) -> Profile:
    """For n columns, from n - 1 steps and the variance of each, which is infinite if it was not measured."""
    count, measured = len(steps) + 1, np.isfinite(variance)
    none = Profile(np.zeros(count), 0.0)
    unit = np.sqrt(np.mean(np.diff(steps[measured]) ** 2)) if measured.sum() >= FEWEST_COLUMNS - 1 else 0
    if not unit:
        return none
    changes = np.diff(np.where(measured, steps, 0)) / unit
    shapes = [np.ones(len(changes) + len(kernel) - 1) for kernel in _KERNELS]
    shapes[2] = np.where(measured, variance / unit**2, 1e4).clip(1e-8, 1e4)

    if np.mean(changes**2 / (shapes[2][1:] + shapes[2][:-1])) < _SUSPECT:  # spares most images the fit
        return none
    from scipy.ndimage import median_filter

    # A jump that the columns beyond it keep is an edge. Starting from those avoids a false optimum.
    jumps = (
        np.diff(median_filter(np.cumsum([0, *np.where(measured, steps, 0)]), _KEPT, mode="nearest")) / unit
    )
    edges = (jumps * (abs(jumps) > _TAIL * np.quantile(abs(changes), 0.9) / 1.645)) ** 2
    variances, likelihood = _heavy_tailed_fit(changes, shapes, edges)
    evidence = likelihood - _heavy_tailed_fit(changes, [0 * shapes[0], 0 * shapes[1], *shapes[2:]], edges)[1]
    if evidence < _EVIDENCE:
        return none
    single, shared, _, _ = _sources(changes, variances)
    return Profile((single + np.convolve(shared, _WIDE, "valid")) * unit, evidence / count)


def _heavy_tailed_fit(
    changes: np.ndarray, shapes: Sequence[np.ndarray], edges: np.ndarray
) -> tuple[list[np.ndarray], float]:
    """The variances of each source, and the log-likelihood, less a price for each value that stands out."""
    fit, least = _START, [0 * shapes[0], 0 * shapes[1], edges, 0 * shapes[3]]
    for _ in range(_ROUNDS):
        fit = _fitted(changes, shapes, least, fit)
        usual = _variances(fit, shapes, [0] * len(shapes))
        for _ in range(2):
            sources = _sources(changes, _variances(fit, shapes, least))
            least = [own**2 * (own**2 > _TAIL**2 * prior) for own, prior in zip(sources, usual, strict=True)]
    variances = _variances(fit, shapes, least)
    return variances, _solve(changes, variances)[1] - _PRICE * sum(map(np.count_nonzero, least))


def _variances(
    fit: np.ndarray, shapes: Sequence[np.ndarray], least: Sequence[np.ndarray | int]
) -> list[np.ndarray]:
    return [
        np.maximum(level * shape, low) for level, shape, low in zip(np.exp(fit), shapes, least, strict=True)
    ]


def _fitted(
    changes: np.ndarray, shapes: Sequence[np.ndarray], least: Sequence[np.ndarray], start: np.ndarray
) -> np.ndarray:
    from scipy.optimize import minimize

    def misfit(fit: np.ndarray) -> float:
        return -_solve(changes, _variances(fit, shapes, least))[1] / len(changes)

    return minimize(misfit, start, bounds=_LIMITS, tol=1e-4, options={"eps": 1e-5}).x


def _solve(changes: np.ndarray, variances: Sequence[np.ndarray]) -> tuple[np.ndarray, float]:
    """The inverse of the changes' covariance times the changes, and their log-likelihood."""
    from scipy.linalg import cho_solve_banded, cholesky_banded

    bands = np.zeros((max(map(len, _KERNELS)), len(changes)))
    for kernel, variance in zip(_KERNELS, variances, strict=True):
        for lag in range(len(kernel)):
            bands[lag] += np.correlate(variance[lag:], kernel[lag:] * kernel[: len(kernel) - lag])
    bands[0] *= 1 + 1e-12
    factor = cholesky_banded(bands, lower=True, check_finite=False)
    solution = cho_solve_banded((factor, True), changes, check_finite=False)
    return solution, -changes @ solution / 2 - np.log(factor[0]).sum()


def _sources(changes: np.ndarray, variances: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The likeliest values of each source."""
    solution = _solve(changes, variances)[0]
    return [
        variance * np.convolve(solution, kernel) for kernel, variance in zip(_KERNELS, variances, strict=True)
    ]
