"""Smoothing by multiplied estimates: the average of many piecewise polynomial fits."""

from typing import Any

import numpy as np

from ..backend import Array, Filter, Planes, filter_image, namespace
from ..backend.batch import as_real_array
from ..backend.options import whole_number
from ..backend.selection import backend_for

_MEAN_LENGTH = 16  # of an interval, in samples; the paper gives none
_STRIP_SAMPLES = 2**19  # fitted at once, in float64
_DEGENERATE = 1e-9  # a basis function with less energy than this is one that its interval cannot support


def multiplied_estimates(
    data: Any,
    *,
    axis: int = -1,
    pieces: int | None = None,
    partitions: int = 50,
    degree: int = 1,
    rng: int | np.random.Generator | None = 0,
) -> Array:
    """Smooth series, or the rows of an image, by averaging least-squares fits on random intervals.

    A series is cut at random places, and a polynomial is fitted to each interval. The result is the mean of
    many such fits. A polynomial of up to that degree passes unchanged; a step is smoothed about its middle.

    Parameters
    ----------
    data : array
        Of any number of axes. NaN, infinities and masked entries are left out of the fits.
    axis : int
        The axis along which the series run. All of them are cut at the same places.
    pieces : int, optional
        Intervals in each partition; fewer smooth more. The default is one for every 16 samples.
    partitions : int
        Fits to average.
    degree : {1, 2}
        Lines or parabolas.
    rng : int or numpy.random.Generator

    Returns
    -------
    array
        Of the input's shape and dtype.

    References
    ----------
    V. Marchuk, V. Voronin, A. Sherstobitov, "Use of the method of duplication of estimations at processing
    black-and-white images".

    Examples
    --------
    >>> clean = np.sin(np.linspace(0, 6, 1000))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 0.3, 1000)
    >>> bool((multiplied_estimates(noisy, pieces=12) - clean).std() < 0.06)
    True
    """
    array = as_real_array(data)
    if array.ndim == 0:
        raise ValueError("expected a series or an image, not a single number")
    axis = whole_number("axis", axis, -array.ndim, array.ndim - 1) % array.ndim
    degree = whole_number("degree", degree, 1, 2)
    borders = random_borders(array.shape[axis], pieces, partitions, rng)

    def apply(planes: Planes) -> Array:
        return average_fits(
            planes.data[0], None if planes.valid is None else planes.valid[0], borders, degree
        )[None]

    # The series become the rows of as few images as possible.
    array = (data if isinstance(data, np.ma.MaskedArray) else array)[..., None]
    axes = [*sorted(set(range(array.ndim)) - {axis}, key=lambda other: array.shape[other]), axis]
    smooth = filter_image(array.transpose(axes), None, lambda frame: Filter(apply))
    with backend_for(smooth):  # CuPy copies to the current device
        return smooth.transpose(np.argsort(axes).tolist())[..., 0].copy()


def random_borders(
    length: int, pieces: int | None = None, partitions: int = 50, rng: int | np.random.Generator | None = 0
) -> np.ndarray:
    """A partition in each row: where its intervals start, and then the length."""
    pieces = (
        max(round(length / _MEAN_LENGTH), 1) if pieces is None else whole_number("pieces", pieces, 1, length)
    )
    generator = np.random.default_rng(rng)
    cuts = [
        np.sort(generator.choice(length - 1, pieces - 1, replace=False)) + 1
        for _ in range(whole_number("partitions", partitions, 1))
    ]
    return np.pad(cuts, ((0, 0), (1, 1)), constant_values=(0, length))


def average_fits(rows: Array, valid: Array | None, borders: np.ndarray, degree: int) -> Array:
    """The mean over the partitions of each row's piecewise fit, as float32."""
    xp = namespace(rows)
    result, borders = xp.empty(rows.shape, np.float32), xp.asarray(borders)
    height = max(_STRIP_SAMPLES // rows.shape[1], 1)
    for top in range(0, len(rows), height):
        strip = slice(top, top + height)
        values = rows[strip].astype(np.float64)
        weights = xp.ones((1, rows.shape[1])) if valid is None else valid[strip].astype(np.float64)
        result[strip] = sum(_fit(values, weights, partition, degree) for partition in borders) / len(borders)
    return result


def _fit(values: Array, weights: Array, borders: Array, degree: int) -> Array:
    """Least squares on every interval at once, by projection on polynomials that are orthogonal there."""
    xp = namespace(values)
    position = xp.arange(values.shape[1])
    interval = xp.searchsorted(borders, position, side="right") - 1
    # Running from -1 to 1 in each interval keeps the prefix sums accurate on long series.
    local = 2 * (position + 0.5 - borders[interval]) / xp.diff(borders)[interval] - 1

    def sums(terms: Array) -> Array:
        return xp.diff(xp.pad(terms.cumsum(axis=1)[:, borders[1:] - 1], ((0, 0), (1, 0))), axis=1)

    def project(target: Array, basis: list[tuple[Array, Array]]) -> Array:
        return sum(
            (sums(target * shape) * inverse).take(interval, axis=1) * shape for shape, inverse in basis
        )

    basis: list[tuple[Array, Array]] = []  # each polynomial, and one over its energy in each interval
    for power in range(degree + 1):
        monomial = weights * local**power
        shape = monomial - project(monomial, basis)
        energy = sums(shape**2)
        basis.append((shape, (energy > _DEGENERATE) / energy.clip(_DEGENERATE, None)))
    return project(values, basis)
