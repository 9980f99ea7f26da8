"""Candidate levels: the modes of local means, over windows of several sizes and shapes.

Large windows separate levels that lie closer than the noise. Small ones see levels that occur only in thin
details. Windows that straddle an edge are left out, and a mode counts only if chance cannot explain it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..backend import Array, namespace, to_host
from ._plane import MAD_TO_SIGMA, Plane, rough_quantile

# Windows as (rows, columns), from the most trusted to the least.
_SQUARES = ((16, 16), (8, 8), (4, 4), (2, 2))
_LINES = ((8, 1), (1, 8), (4, 1), (1, 4))

_CALM = 2  # a window is uniform if its quarters vary at most this many times as much as the median window's
_BANDWIDTHS = 24  # the range of the means is at least this many bandwidths, which tells 8 even levels apart
_RAW_BANDWIDTHS = 48  # the same for single pixels
_BINS = 3  # in one bandwidth
_REACH = 4  # of the smoothing kernel, in bandwidths
_SIGNIFICANCE = 3.3  # standard deviations by which a mode must rise above its valley
_ROOT_NOISE = 2**-0.75  # the standard deviation of a difference between square roots of smoothed counts
_DIP = 0.8  # the most that the valley may reach of the mode's height

_TAIL_WINDOWS = ((8, 1), (1, 8), (4, 2), (2, 4))
_TAIL_SIZE = 8  # pixels in each of them
_TAIL_START = 3.5  # standard deviations of their means
_CLIPPED_SHARE = 0.01


class Mode(NamedTuple):
    value: float
    low: float
    high: float
    """From ``low`` to ``high``, the density is in the upper half of the mode's rise."""
    area: float
    """About how many pixels stand behind it."""


def find_modes(plane: Plane, wanted: int, squares: bool = True) -> list[Mode]:
    """Modes in rising order: those of the largest windows, and then any that only smaller ones show."""
    modes: list[Mode] = []

    def add(found: list[Mode]) -> None:
        modes.extend([new for new in found if not any(new.low <= old.value <= new.high for old in modes)])

    for rows, columns in _SQUARES + _LINES if squares else _LINES:
        means, size = _uniform_means(plane, rows, columns), rows * columns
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


def find_tails(plane: Plane, background: float) -> list[Mode]:
    """Faint strokes, too few to make a mode: a tail of the local means that noise cannot explain.

    Correlated noise would give as long a tail on the other side, and skewed noise as long a tail in means
    of pixels that lie far apart.
    """
    xp, values = namespace(plane.data), plane.values()
    means = xp.concatenate(
        [_cell_means(plane.data, *shape)[_filled(plane, *shape)] for shape in _TAIL_WINDOWS]
    )
    scattered = values[: len(values) // _TAIL_SIZE * _TAIL_SIZE].reshape(_TAIL_SIZE, -1)
    scattered = sum(xp.roll(row, shift**2) for shift, row in enumerate(scattered)) / _TAIL_SIZE
    start = _TAIL_START * MAD_TO_SIGMA * rough_quantile(abs(means - background), 0.5)
    tails = []
    for side, far_limit in ((-1, plane.high), (1, plane.low)):
        if int(xp.count_nonzero(values == far_limit)) > _CLIPPED_SHARE * len(values):
            continue  # the other side has no tail to compare with
        tail = means[side * (means - background) > start]
        opposite = int(xp.count_nonzero(side * (background - means) > start))
        by_chance = len(_TAIL_WINDOWS) * int(xp.count_nonzero(side * (scattered - background) > start))
        if math.sqrt(len(tail)) - math.sqrt(max(opposite, by_chance)) >= _SIGNIFICANCE:
            value = rough_quantile(tail, 0.5 + 0.4 * side)  # few of the windows lie wholly within a stroke
            tails.append(Mode(value, value, value, len(tail) * _TAIL_SIZE / len(_TAIL_WINDOWS)))
    return tails


def _filled(plane: Plane, rows: int, columns: int) -> Array:
    """Which windows of a shape hold data in most of their pixels."""
    if plane.valid is None:
        return namespace(plane.data).ones((len(plane.data) // rows, plane.data.shape[1] // columns), bool)
    return _cell_means(plane.valid.astype(np.float32), rows, columns) > 0.5


def _uniform_means(plane: Plane, rows: int, columns: int) -> Array:
    """The means of those windows of a shape whose four quarters look alike."""
    shape = (2, 2) if rows == columns else (1, 4) if rows == 1 else (4, 1)
    cell = rows // shape[0], columns // shape[1]
    quarters = _parts(_cell_means(plane.data, *cell), *shape)
    means = quarters.mean(axis=0)
    quarters -= means
    variation = (quarters * quarters).sum(axis=0)
    # Flat windows, as in padding, say nothing about the noise.
    noisy = variation[variation > plane.step**2 / (16 * rows * columns)]
    uniform = variation <= (_CALM * rough_quantile(noisy, 0.5) if plane.noise else 0)
    return means[uniform & _filled(plane, rows, columns)]


def _cell_means(image: Array, rows: int, columns: int) -> Array:
    """Means over cells that do not overlap."""
    whole = image[: len(image) // rows * rows, : image.shape[1] // columns * columns]
    strips = sum((whole[y::rows] for y in range(1, rows)), whole[::rows])
    return sum((strips[:, x::columns] for x in range(1, columns)), strips[:, ::columns]) / (rows * columns)


def _parts(cells: Array, rows: int, columns: int) -> Array:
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
    for top in (np.flatnonzero(tops) + 1).tolist():
        height, left, right = density[top], density[top - 1 :: -1], density[top + 1 :]
        # The valley is the lowest point on the way to higher ground, on the side where that is higher.
        paths = left[np.cumsum(left >= height) == 0], right[np.cumsum(right > height) == 0]
        valley = max(path.min() for path in paths)
        if valley <= _DIP * height and np.sqrt(height) - np.sqrt(valley) >= least_rise:
            half = (height + valley) / 2
            yield top - 1 - int(np.argmax(left < half)), top + 1 + int(np.argmax(right < half))
