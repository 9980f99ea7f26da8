"""Candidate levels: the modes of local means, over windows of several sizes and shapes.

Large windows separate levels that lie closer than the noise. Small ones see levels that occur only in thin
details. Windows that straddle an edge are left out, and a mode counts only if chance cannot explain it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..backend import Array, namespace, to_host
from .plane import MAD_TO_SIGMA, Plane, rough_quantile

_OCTAVES = 4  # square windows of 2, 4, 8 and 16 pixels
_CALM = 2  # a window is uniform if its quarters vary at most this many times as much as the median window's
_BANDWIDTHS = 24  # the range of the means is at least this many bandwidths, which tells 8 even levels apart
_RAW_BANDWIDTHS = 48  # the same for single pixels
_BINS = 3  # in one bandwidth
_REACH = 4  # of the smoothing kernel, in bandwidths
_SIGNIFICANCE = 3.3  # standard deviations by which a mode must rise above its valley
_ROOT_NOISE = 2**-0.75  # the standard deviation of a difference between square roots of smoothed counts
_DIP = 0.8  # the most that the valley may reach of the mode's height


class Mode(NamedTuple):
    value: float
    low: float
    high: float
    """From ``low`` to ``high``, the density is in the upper half of the mode's rise."""
    area: float
    """About how many pixels stand behind it."""


def find_modes(plane: Plane, wanted: int) -> list[Mode]:
    """Modes in rising order: those of the largest windows, and then any that only smaller ones show."""
    modes: list[Mode] = []

    def add(found: list[Mode]) -> None:
        modes.extend([new for new in found if not any(new.low <= old.value <= new.high for old in modes)])

    for means, size in reversed(list(_uniform_means(plane))):
        if len(means) > 1:
            steps = abs(namespace(means).diff(means))
            spread = MAD_TO_SIGMA * rough_quantile(steps[steps > 0], 0.5) / np.sqrt(2) if plane.noise else 0
            bandwidth = min(spread, float(means.max() - means.min()) / _BANDWIDTHS)
            add(_modes(means, max(bandwidth, plane.step / size), size))
    if len(modes) < wanted:  # a tiny image, or a pattern as fine as the pixels
        values = plane.values()
        span = rough_quantile(values, 0.999) - rough_quantile(values, 0.001)
        unclipped = values[(values > plane.low) & (values < plane.high)]
        add(_modes(unclipped, max(min(plane.noise, span / _RAW_BANDWIDTHS), plane.step), 1))
    return sorted(modes) or [Mode(rough_quantile(plane.values(), 0.5), plane.low, plane.high, 1)]


def _uniform_means(plane: Plane) -> Iterator[tuple[Array, int]]:
    """For each kind of window, smallest first: the means of the uniform ones, and their size in pixels."""
    cells, cover = plane.data, None if plane.valid is None else plane.valid.astype(np.float32)
    layouts = [(1, 4, 4), (4, 1, 4), *((2, 2, 4**octave) for octave in range(1, _OCTAVES + 1))]
    for rows, columns, size in layouts:
        quarters = _quarters(cells, rows, columns)
        means = quarters.mean(axis=0)
        variation = ((quarters - means) ** 2).sum(axis=0)
        # Flat windows, as in padding, say nothing about the noise.
        typical = rough_quantile(variation[variation > plane.step**2 / size / 16], 0.5) if plane.noise else 0
        uniform = variation <= _CALM * typical
        covered = None if cover is None else _quarters(cover, rows, columns).mean(axis=0)
        yield means[uniform if covered is None else uniform & (covered > 0.5)], size
        if rows == columns:
            cells, cover = means, covered


def _quarters(cells: Array, rows: int, columns: int) -> Array:
    """The four cells of each window, along a new first axis. The windows do not overlap."""
    whole = cells[: len(cells) // rows * rows, : cells.shape[1] // columns * columns]
    return namespace(cells).stack([whole[y::rows, x::columns] for y, x in np.ndindex(rows, columns)])


def _modes(samples: Array, bandwidth: float, size: int) -> list[Mode]:
    """The significant modes of a kernel density estimate from independent samples."""
    if not len(samples):
        return []
    xp = namespace(samples)
    samples = xp.sort(samples).astype(np.float64)
    # Closing up long gaps bounds the number of bins, however far apart the levels or the outliers are.
    gaps = xp.diff(samples).clip(0, 2 * _REACH * bandwidth)
    bins = (xp.pad(gaps.cumsum(), (1, 0)) * (_BINS / bandwidth) + 0.5).astype(np.int64)
    margin = _REACH * _BINS
    counts = np.pad(to_host(xp.bincount(bins)), margin + 1)
    density = np.convolve(counts, np.exp(-0.5 * (np.arange(-margin, margin + 1) / _BINS) ** 2), "same")
    ranks = counts.cumsum()

    modes = []
    for start, stop in _hills(density):
        hill = samples[ranks[start] : ranks[stop - 1]]
        if len(hill):
            low, high = float(hill[0]) - bandwidth, float(hill[-1]) + bandwidth
            modes.append(Mode(float(hill[len(hill) // 2]), low, high, len(hill) * size))
    return modes


def _hills(density: np.ndarray) -> Iterator[tuple[int, int]]:
    """The bins just outside the upper half of each significant peak. The density is zero at both ends."""
    inner, least_rise = density[1:-1], _SIGNIFICANCE * _ROOT_NOISE
    tops = (inner > density[:-2]) & (inner >= density[2:]) & (inner >= least_rise**2)
    for top in np.flatnonzero(tops) + 1:
        height, left, right = density[top], density[top - 1 :: -1], density[top + 1 :]
        # The valley is the lowest point on the way to higher ground, on the side where that is higher.
        paths = left[np.cumsum(left >= height) == 0], right[np.cumsum(right > height) == 0]
        valley = max(path.min() for path in paths)
        if valley <= _DIP * height and np.sqrt(height) - np.sqrt(valley) >= least_rise:
            half = (height + valley) / 2
            yield top - 1 - int(np.argmax(left < half)), top + 1 + int(np.argmax(right < half))
