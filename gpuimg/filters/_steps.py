"""Measuring how each column of a plane differs from the next. Planes may have axes in front of their two."""

from typing import Any, NamedTuple

import numpy as np

from ..backend import Array, namespace
from ..backend.fusion import fused
from ..backend.tables import table
from ..kernels.windows import local, mirrored
from ._profile import FEWEST_COLUMNS, Profile, column_errors

_BANDS, _MOST_ROWS, _FEWEST_ROWS = 8, 128, 2  # a column is measured in this many bands, of so many rows
_ROUNDS = 3
_BROKEN, _UNSTEADY = 6.0, 2.0  # times the usual step between the columns nearby
_CAUCHY = 2.4  # deviations at which a step's weight is halved: 95% efficient on Gaussian noise
_TINY = 1e-20
_BANDS_AND_ROWS, _ALL_STEPS = (-3, -2), (-3, -2, -1)


def is_measurable(planes: Array) -> bool:
    return planes.shape[-2] >= _BANDS * _FEWEST_ROWS and planes.shape[-1] >= FEWEST_COLUMNS


def column_figures(planes: Array, usable: Array) -> tuple[Array, ...]:
    """What `broken_columns` needs: four typical differences for each column, and whether it is constant."""
    xp, rows = namespace(planes), np.s_[..., :: -(-planes.shape[-2] // _MOST_ROWS), :]
    values = xp.ascontiguousarray(planes[rows])
    apart, padded = (values - local("median", values, (1, 5))) * usable[rows], mirrored(values, 0, 1)
    sizes = _sizes(apart, _median_down(apart)[..., None, :], padded[..., :-2], values, padded[..., 2:])
    return _median_down(xp.stack(sizes, -3)), (values == values[..., :1, :]).all(axis=-2)


@fused
def _sizes(xp: Any, apart: Array, typical: Array, left: Array, own: Array, right: Array) -> tuple[Array, ...]:
    return xp.abs(apart), xp.abs(apart - typical), xp.abs(right - own), xp.abs(right - left)


def _median_down(values: Array) -> Array:
    ordered, count = values.swapaxes(-1, -2).copy(), values.shape[-2]
    ordered.sort()
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2


def broken_columns(sizes: np.ndarray, is_constant: np.ndarray) -> np.ndarray:
    """A plane's that are stuck at one value, or mostly far from their neighbours by no steady amount."""
    from scipy.ndimage import median_filter

    far, unsteady, step, across = sizes
    usual = median_filter(step, 15, mode="mirror")
    stuck = is_constant & (unsteady > usual / 2)
    # A line in the scene spills into the columns beside it.
    spill = np.max([across / 2, np.roll(step, 2), np.roll(step, -1)], axis=0)
    erratic = (far > _BROKEN * np.maximum(usual, spill)) & (unsteady > _UNSTEADY * usual)
    broken = (stuck | erratic) & (usual > 0)
    broken[:2] = broken[-2:] = False  # where the median is one-sided, and a picture may have a frame
    return broken


class Steps(NamedTuple):
    """From each column to the next, as (..., bands, rows, columns - 1)."""

    values: Array
    variance: Array
    """What the noise and the texture around each step would give it."""
    usable: Array
    sums: Array
    """Of the two pixels."""

    @classmethod
    def of(cls, planes: Array, usable: Array) -> "Steps":
        xp, height = namespace(planes), planes.shape[-2]
        rows = min(height // _BANDS, _MOST_ROWS)
        chosen = table(xp, np.linspace(0, height - rows, _BANDS).astype(int)[:, None] + np.arange(rows))
        bands, usable = planes.take(chosen, -2), usable.take(chosen, -2)
        values, sums, usable = _pairs(bands[..., :-1], bands[..., 1:], usable[..., :-1], usable[..., 1:])
        # Changes down a column are free of its stripe. The last row takes the change from the one before.
        below = values.take(table(xp, np.r_[1:rows, rows - 2]), -2)
        variance = local("mean", _half_square(values, below), (7, 5))
        return cls(values, _floored(variance, _mean(xp.sqrt(variance), usable)), usable, sums)

    def brightness(self) -> tuple[Array, Array]:
        """That at each step, less the pivot; and the pivot, which is its mean."""
        level = local("mean", self.sums, (3, 5)) / 2
        pivot = _mean(level, self.usable)
        return level - pivot, pivot

    def regression(self, basis: Array | None = None) -> tuple[Array, ...]:
        """A robust one for each column, on the basis or on 1: what `profile` needs."""
        xp = namespace(self.values)
        basis = table(xp, [1], np.float32) if basis is None else basis
        # In the first round no residual counts, so the weights are the variances' alone.
        moment = precision = counts = table(xp, [0], np.float32)
        for _ in range(_ROUNDS + 1):
            weighted, *terms = _weighted(
                self.values, self.variance, self.usable, basis, moment, precision, counts
            )
            moment, precision = (term.sum(axis=_BANDS_AND_ROWS, keepdims=True) for term in terms)
            counts = table(xp, [1], np.float32)
        pulls = _pulls(self.values, weighted, basis, moment, precision).sum(axis=-2)
        seen = self.usable.any(axis=-2).sum(axis=-2, dtype=np.uint8)
        return moment[..., 0, 0, :], precision[..., 0, 0, :], (pulls * pulls).sum(axis=-2), seen


def profile(moment: np.ndarray, precision: np.ndarray, scatter: np.ndarray, seen: np.ndarray) -> Profile:
    """The errors of one plane's columns. The scatter of the bands gives each step's variance."""
    from scipy.ndimage import uniform_filter1d

    precision = precision.astype(float) + _TINY
    # Smoothed, or a stripe's own gain would cast doubt on it.
    scatter = uniform_filter1d(scatter.astype(float) * (_BANDS / (_BANDS - 1)), 5)
    return column_errors(moment / precision, np.where(seen > 1, np.maximum(scatter, 0.5 / precision), np.inf))


def _mean(values: Array, usable: Array) -> Array:
    total, count = (each.sum(_ALL_STEPS, np.float32, keepdims=True) for each in (values * usable, usable))
    return total / namespace(values).maximum(count, 1)


@fused
def _pairs(xp: Any, left: Array, right: Array, has_left: Array, has_right: Array) -> tuple[Array, ...]:
    return right - left, right + left, has_left & has_right


@fused
def _half_square(xp: Any, one: Array, other: Array) -> Array:
    return (one - other) * (one - other) / 2


@fused
def _floored(xp: Any, variance: Array, deviation: Array) -> Array:
    return variance + (deviation * deviation / 4 + 1e-6)


@fused
def _weighted(
    xp: Any,
    values: Array,
    variance: Array,
    usable: Array,
    basis: Array,
    moment: Array,
    precision: Array,
    counts: Array,
) -> tuple[Array, ...]:
    """Cauchy's weights for the estimate so far, times the basis; and the terms of the next estimate."""
    residual = counts * (values - moment / (precision + _TINY) * basis)
    weighted = usable * basis / (variance + residual * residual / _CAUCHY**2)
    return weighted, weighted * values, weighted * basis


@fused
def _pulls(xp: Any, values: Array, weighted: Array, basis: Array, moment: Array, precision: Array) -> Array:
    """How far each step moves its column's estimate."""
    return weighted * (values - moment / (precision + _TINY) * basis) / (precision + _TINY)
