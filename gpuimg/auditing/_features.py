"""What the audit's network is told of each cell. None of it depends on the image's units or offset."""

from typing import NamedTuple

import numpy as np

from ..kernels.residual import LEADING, TERMS

_FLOOR = 1e-4  # in a cell's own units: it keeps ratios and logarithms finite
_REACH = 12  # the largest logarithm of a ratio that is told apart from larger ones
_LARGEST = 8  # of a feature: a lone pixel on the border of a cell can make a ratio far larger

MOST_CELLS = 128
"""That the fit has seen at once."""


class Cells(NamedTuple):
    """Of the cells of one or more images, whose axes come first."""

    features: np.ndarray
    """(..., cells, features) float32."""
    energy: np.ndarray
    """(..., cells, 1): the mean square of what was removed, over that of all the image's cells."""


class Levels(NamedTuple):
    """Of an image as a whole, in its units. A cell is described relative to them."""

    residual: np.ndarray
    """The RMS of what was removed."""
    darkest: np.ndarray
    brightness: np.ndarray
    contrast: np.ndarray
    """The mean deviation of the cells' brightness."""
    cells: np.ndarray
    """How many cells anything was removed from."""

    @classmethod
    def of(cls, moments: np.ndarray) -> "Levels":
        """From (..., cells, moments). Padding and no-data, where nothing is removed, do not count."""
        mean, unit, _, energy = np.moveaxis(moments[..., : LEADING + 1], -1, 0).astype(np.float64)
        changed = unit > 0
        count = changed.sum(axis=-1, keepdims=True).clip(1)

        def average(values: np.ndarray) -> np.ndarray:
            return (values * changed).sum(axis=-1, keepdims=True) / count

        residual, brightness = np.sqrt(average(unit**2 * energy)) + 1e-100, average(mean)
        darkest = np.where(changed, mean, brightness).min(axis=-1, keepdims=True)
        return cls(residual, darkest, brightness, average(abs(mean - brightness)) + residual / 4, count)


class _Terms(NamedTuple):
    """The means of the kernel's `terms`. ``r`` is the residual, and ``c`` the result."""

    r2: np.ndarray
    r3: np.ndarray
    r4: np.ndarray
    r_magnitude: np.ndarray
    r: np.ndarray
    nonzero: np.ndarray
    horizontal: np.ndarray
    vertical: np.ndarray
    falling: np.ndarray
    rising: np.ndarray
    rxx: np.ndarray
    ryy: np.ndarray
    rxy: np.ndarray
    cxx: np.ndarray
    cyy: np.ndarray
    cxy: np.ndarray
    peak2: np.ndarray
    r_peak: np.ndarray
    r2_slope: np.ndarray
    r2_peak2: np.ndarray
    slope2: np.ndarray
    across: np.ndarray
    across2: np.ndarray
    along2: np.ndarray
    c2: np.ndarray
    r_c: np.ndarray
    r2_c: np.ndarray
    other2: np.ndarray
    r_other: np.ndarray
    r_other_magnitude: np.ndarray
    clustering: np.ndarray
    peak_magnitude: np.ndarray


def describe(moments: np.ndarray, levels: Levels) -> Cells:
    """From the (..., cells, moments) of `residual_moments`."""
    columns = np.ascontiguousarray(np.moveaxis(moments, -1, 0))
    mean, r_unit, c_unit = columns[:LEADING].astype(np.float64)
    scales = _Terms(*columns[LEADING:].reshape(2, TERMS, *mean.shape).swapaxes(0, 1))
    energy = (r_unit / levels.residual) ** 2 * scales.r2[0]
    relative = [
        _log(energy) / 2,
        np.sqrt(energy).clip(None, 6) - 1,
        _log(c_unit / levels.residual) / 2,
        _log(c_unit / (r_unit + 1e-100)) / 2,
        _log((mean - levels.darkest).clip(0) / levels.residual + 0.3) / 2,
        np.arcsinh((mean - levels.brightness) / levels.contrast),
        _log(levels.contrast / levels.residual) / 2,
        _log(levels.cells.clip(None, MOST_CELLS) / MOST_CELLS),
    ]
    rows = [*np.broadcast_arrays(*relative), *(row for both in _shapes(scales) for row in both)]
    features = np.moveaxis(np.array(rows, np.float32).clip(-_LARGEST, _LARGEST), 0, -1)
    return Cells(features, energy[..., None].astype(np.float32))


def offset_share(moments: np.ndarray) -> float:
    """How much of the energy that was removed from some (cells, moments) lies in their means."""
    weights, terms = moments[:, 1].astype(np.float64) ** 2, _Terms(*moments.T[LEADING : LEADING + TERMS])
    return float(weights @ terms.r**2 / (weights @ terms.r2 + 1e-300))


def _shapes(t: _Terms) -> list[np.ndarray]:
    """How the residual differs from noise that has nothing to do with the result."""
    r2, r_slope, c_slope = t.r2 + _FLOOR, t.rxx + t.ryy + _FLOOR, t.cxx + t.cyy + _FLOOR
    peak2, c2, deviation = t.peak2 + _FLOOR, t.c2 + _FLOOR, np.sqrt(t.r2 + _FLOOR)
    axes, diagonals = (t.horizontal - t.vertical) / r2, (t.falling - t.rising) / r2
    r_axes, r_diagonals = (t.rxx - t.ryy) / r_slope, 2 * t.rxy / r_slope
    c_axes, c_diagonals = (t.cxx - t.cyy) / c_slope, 2 * t.cxy / c_slope
    both = deviation * np.sqrt(t.other2 + _FLOOR)
    distribution = [
        _log(r2),
        np.arcsinh(t.r3 / (r2 * deviation)),
        _log(t.r4 / (3 * r2 * r2) + 0.1) * 2,
        (t.r_magnitude / deviation - 0.8) * 8,
        t.r / deviation * 3,
        (t.nonzero - 0.85) * 4,
        _log((t.clustering + _FLOOR) / (4 * t.r_magnitude**2 + _FLOOR) + 0.1) * 4,
    ]
    spectrum = [
        (t.horizontal + t.vertical) / r2,
        (t.falling + t.rising) / r2,
        _log(r_slope / (4 * r2)) * 2,
        axes,
        diagonals,
        np.sqrt(axes**2 + diagonals**2),
        3 * r_axes,
        4 * np.sqrt(r_axes**2 + r_diagonals**2),
    ]
    result = [
        _log(c_slope) / 3,
        _log(peak2 / c_slope),
        _log(c2) / 3,
        _log(t.slope2 / c_slope**2 + 0.1),
        t.peak_magnitude / np.sqrt(peak2) * 4 - 3,
        2 * np.sqrt(c_axes**2 + c_diagonals**2),
    ]
    shared = [
        5 * (r_axes * c_axes + r_diagonals * c_diagonals),
        axes * c_axes + diagonals * c_diagonals,
        4 * (t.across2 - t.along2) / (t.across2 + t.along2 + _FLOOR**2),
        4 * t.r_peak / (deviation * np.sqrt(peak2)),
        4 * t.across / np.sqrt(r_slope * c_slope),
        4 * t.r_c / (deviation * np.sqrt(c2)),
        2 * np.arcsinh(t.r2_c / (r2 * np.sqrt(c2))),
        2 * _log(t.r2_slope / (r2 * c_slope) + 0.1),
        2 * _log(t.r2_peak2 / (r2 * peak2) + 0.1),
        2 * t.r_other / both,
        4 * t.r_other_magnitude / both - 3,
    ]
    return distribution + spectrum + result + shared


def _log(ratio: np.ndarray) -> np.ndarray:
    return np.log(ratio.clip(np.exp(-_REACH).item(), np.exp(_REACH).item()))
