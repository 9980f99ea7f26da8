"""The model behind an image of a few levels: each level's value, noise and area."""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from ..backend import Array, namespace
from ..backend.tiling import Window
from ._plane import Plane, neighbours, rough_quantile

# The noise is taken as Student's t with 31 degrees of freedom: all but normal, yet calm about an outlier.
# The density's power, (31 + 1) / 2, is then four squarings.
_FREEDOM = 31
_SQUARINGS = 4
_LEAST_LIKELY = 1e-24  # stays clear of float32's underflow when multiplied by a prior

_TRIM_QUANTILE, _TRIM_REACH = 0.85, 4  # samples beyond about 6 sigma are outliers
_CORE_SHARE = 0.2  # a level is measured away from its edges if that leaves this share of it
_FEWEST_PIXELS = 4  # in a level
_LEAST_GAP = 0.25  # between distinct levels, in standard deviations of the noise
_STANDARD_ERRORS = 6  # the same in standard errors; high, as a small level picks the pixels that suit it
_SAMPLED_ROWS = 64
_FEWEST_SQUARES = 50
_WHITE_MARGIN = 1.2  # a level that varies more than this many times its fine noise has structure
_CLIPPING_ROUNDS = 40
_NORMAL = NormalDist()


@dataclass(frozen=True)
class Mixture:
    """Host arrays with an entry for each level, in rising order and in the units of the plane."""

    levels: np.ndarray
    sigmas: np.ndarray
    areas: np.ndarray
    correlation: float = 0.0
    """Of the noise, between adjacent pixels."""

    def __len__(self) -> int:
        return len(self.levels)

    def likelihood(self, plane: Plane, where: Window | Array) -> Array:
        """(levels, ...) float32: how well each level explains the pixels of a window, or at flat indices.

        No-data favours no level.
        """

        def pick(image: Array) -> Array:
            return image[where] if isinstance(where, tuple) else image.take(where)

        data = pick(plane.data)
        xp, sigmas = namespace(data), self._working_sigmas()

        def column(values: np.ndarray | list[float]) -> Array:
            return xp.asarray(np.asarray(values, np.float32).reshape(-1, *[1] * data.ndim))

        result = data - column(self.levels)
        result *= column(1 / (sigmas * math.sqrt(_FREEDOM)))
        result *= result
        result += 1
        xp.reciprocal(result.clip(1, _LEAST_LIKELY ** -(0.5**_SQUARINGS), out=result), out=result)
        for _ in range(_SQUARINGS):
            result *= result
        result *= column(sigmas.min() / sigmas)
        # A clipped sample stands for the whole tail beyond it.
        for limit, side in ((plane.low, 1), (plane.high, -1)):
            tails = [_NORMAL.cdf(z) + _LEAST_LIKELY for z in side * (limit - self.levels) / sigmas]
            xp.copyto(result, column(tails), where=data == np.float32(limit))
        if plane.valid is not None:
            xp.copyto(result, np.float32(1), where=~pick(plane.valid))
        return result

    @property
    def sigma(self) -> float:
        """The noise at the median noisy pixel; never zero, so that every level has some reach."""
        order = np.argsort(self.sigmas)
        covered = (self.areas * (self.sigmas > 0))[order].cumsum()
        return max(self.sigmas[order][np.searchsorted(covered, covered[-1] / 2)], self.gap / 16)

    @property
    def gap(self) -> float:
        """Between the two closest levels."""
        return np.diff(self.levels).min()

    @property
    def spread(self) -> float:
        """The white noise that would be as hard to see through."""
        return self.sigma * self._redundancy

    @property
    def _redundancy(self) -> float:
        """Correlated neighbours repeat each other's evidence, so each counts for less."""
        return 1 + 2 * max(self.correlation, 0)

    def _working_sigmas(self) -> np.ndarray:
        return (
            np.where(self.sigmas > 0, self.sigmas, self.sigma).clip(self.sigma / 2, None) * self._redundancy
        )

    def with_equal_noise(self) -> "Mixture":
        return replace(self, sigmas=np.full(len(self), self.sigma))

    def without(self, unwanted: np.ndarray) -> "Mixture":
        return Mixture(
            self.levels[~unwanted], self.sigmas[~unwanted], self.areas[~unwanted], self.correlation
        )

    def distinct(self, most: int) -> "Mixture":
        """Without levels that hold next to no pixels, and with the closest merged down to ``most``."""
        keep = np.argsort(self.levels)
        keep = keep[self.areas[keep] >= min(_FEWEST_PIXELS, self.areas.max())]
        levels, sigmas, areas = self.levels[keep], self.sigmas[keep], self.areas[keep]
        while len(levels) > 1:
            gaps = np.diff(levels)
            least = np.maximum(_LEAST_GAP, _STANDARD_ERRORS / np.sqrt(np.minimum(areas[:-1], areas[1:])))
            alike = gaps <= least * np.minimum(sigmas[:-1], sigmas[1:])
            if len(levels) <= most and not alike.any():
                break
            # Ward's rule: merge the pair that adds the least squared error.
            first = int(np.argmin(np.where(alike, 0, gaps**2 / (1 / areas[:-1] + 1 / areas[1:]))))
            pair = slice(first, first + 2)
            level = np.average(levels[pair], weights=areas[pair])
            variance = np.average(sigmas[pair] ** 2 + (levels[pair] - level) ** 2, weights=areas[pair])
            levels[first], sigmas[first], areas[first] = level, math.sqrt(variance), areas[pair].sum()
            levels, sigmas, areas = (np.delete(values, first + 1) for values in (levels, sigmas, areas))
        return Mixture(levels, sigmas, areas, self.correlation)


def fit_mixture(plane: Plane, labels: Array, count: int) -> Mixture:
    """Measure each label's pixels. A label that has none gets an area of zero."""
    xp = namespace(labels)
    if plane.valid is not None:
        labels = xp.where(plane.valid, labels, np.int8(-1))
    # Whether a pixel on an edge got a label depends on its own noise, which would bias the level.
    inside = labels >= 0
    for neighbour in neighbours(labels):
        inside &= (neighbour == labels) | (neighbour < 0)
    fits, thin = np.zeros((3, count)), np.zeros(count, bool)
    for label in range(count):
        members = labels == label
        if area := int(xp.count_nonzero(members)):
            core = plane.data[members & inside]
            thin[label] = len(core) < _CORE_SHARE * area
            samples = plane.data[members] if thin[label] else core
            fits[:, label] = *_fit_normal(samples, plane.low, plane.high), area
    levels, sigmas, areas = fits
    # Blurred strokes vary more than their noise does, and a level that seemed noisier would grow bolder. Thin
    # ones were chosen for their values, and vary less. Both kinds borrow the other levels' noise.
    noisy = (sigmas > 0) & ~thin
    white = noisy & (sigmas <= _WHITE_MARGIN * _fine_noise(plane, labels, count))
    if white.any():
        sigmas = np.where(white | (sigmas == 0), sigmas, np.interp(levels, levels[white], sigmas[white]))
    elif noisy.any():
        sigmas[sigmas > 0] = sigmas[np.argmax(areas * noisy)]
    return Mixture(levels, sigmas, areas, _correlation(plane, inside))


def _fit_normal(samples: Array, low: float, high: float) -> tuple[float, float]:
    """Maximum-likelihood mean and deviation, without outliers, of samples that were clipped to a range."""
    xp = namespace(samples)
    median = rough_quantile(samples, 0.5)
    distance = abs(samples - np.float32(median))
    samples = samples[distance <= _TRIM_REACH * rough_quantile(distance, _TRIM_QUANTILE)]
    clipped = [(int(xp.count_nonzero(samples == np.float32(limit))), limit - median) for limit in (low, high)]
    offsets = samples.astype(np.float64) - median
    mean, square = float(offsets.mean()), float((offsets**2).mean())
    first, second = mean, square
    # Expectation-maximisation: move each clipped sample out to where the present fit expects it.
    for _ in range(_CLIPPING_ROUNDS):
        centre, sigma = first, math.sqrt(max(second - first**2, 0))
        first, second = mean, square
        for (number, limit), side in zip(clipped, (-1, 1), strict=True):
            if number and sigma:
                z = min(side * (limit - centre) / sigma, 6)
                excess = side * sigma * _NORMAL.pdf(z) / _NORMAL.cdf(-z)
                first += number / len(samples) * (centre + excess - limit)
                second += (
                    number / len(samples) * (centre**2 + sigma**2 + excess * (centre + limit) - limit**2)
                )
    return median + first, math.sqrt(max(second - first**2, 0))


def _fine_noise(plane: Plane, labels: Array, count: int) -> np.ndarray:
    """For each label, white noise as rough as its 2x2 squares, to which blur adds little; zero if too few."""
    step = max(len(labels) // _SAMPLED_ROWS, 1)
    corners = [(rows, columns) for rows in np.s_[:-1:step, 1::step] for columns in np.s_[:-1, 1:]]
    a, b, c, d = (plane.data[corner] for corner in corners)
    first, *others = (labels[corner] for corner in corners)
    differences, alike = (
        abs(a - b - c + d),
        (first == others[0]) & (first == others[1]) & (first == others[2]),
    )
    samples = (differences[alike & (first == label)] for label in range(count))
    typical = [rough_quantile(s, _TRIM_QUANTILE) if len(s) >= _FEWEST_SQUARES else 0 for s in samples]
    return np.array(typical) / (2 * _NORMAL.inv_cdf((1 + _TRIM_QUANTILE) / 2))


def _correlation(plane: Plane, inside: Array) -> float:
    """How much closer adjacent pixels are than pixels three apart, within regions of one level."""
    step = max(len(inside) // _SAMPLED_ROWS, 1)
    data, inside = plane.data[::step], inside[::step]
    run = inside[:, :-3] & inside[:, 3:]
    near, far = (abs(data[:, :-3] - other)[run] for other in (data[:, 1:-2], data[:, 3:]))
    near, far = (rough_quantile(distances, _TRIM_QUANTILE) for distances in (near, far))
    return 1 - (near / far) ** 2 if far else 0.0
