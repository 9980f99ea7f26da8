"""Telling a Bayer mosaic from a grey image, and the noise of its four phases."""

import numpy as np

from ..backend import Frame, namespace, to_host
from ..backend.nodata import fill_gaps
from ._curve import Curve
from ._model import NoiseModel, white_model
from ._sample import Sample

SMALLEST_MOSAIC = 32
PHASES = ((0, 0), (0, 1), (1, 0), (1, 1))

_CELL, _CELLS = 16, 8  # the probe is a grid of up to this many cells each way
_SIGNIFICANT = 2.5  # standard errors
_GREEN_IMBALANCE = 0.2  # of the colours' difference from green, at most
_MODULATION = 1.15  # between the quartiles of that difference, in a scene
_SOME, _FEWEST = 0.08, 3  # a finding counts in this share of the cells, and this many


def probe_window(shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of cells that are spread over an image, and start at even ones."""

    def indices(length: int) -> np.ndarray:
        count = min(length // _CELL, max(length // (2 * _CELL), 3), _CELLS)
        starts = ((np.arange(count) + 0.5) * length / count - _CELL / 2).astype(int) // 2 * 2
        return (starts[:, None] + np.arange(_CELL)).ravel()

    return indices(shape[0]), indices(shape[1])


def phase_frames(frame: Frame) -> list[Frame]:
    return [frame.crop((slice(y, None, 2), slice(x, None, 2))) for y, x in PHASES]


def is_mosaic(probe: Frame) -> bool:
    """Whether, cell by cell, the phases on one diagonal agree, as greens do, and the others differ.

    Stripes have no such diagonal. A checkerboard has, but its contrast does not follow a scene. An ordered
    dither moves a mean by less than the gap between two values, and mostly has a longer period too.
    """
    cells = _cells(Frame(to_host(probe.pixels), probe.mask, probe.backend))
    gaps = np.diff(np.unique(cells[:, ::3]))
    steps, strides = (_variogram(cells, lag) for lag in (1, 2))
    if not gaps.size or strides.sum() < 0.6 * steps.sum():
        return False

    # One taper for the whole cell, so that a slope or a curve gives every phase the same mean.
    taper = np.sin(np.pi * (np.arange(_CELL) + 0.5) / _CELL) ** 2
    weights = np.array([np.outer(taper[y::2], taper[x::2]) for y, x in PHASES]) / taper[::2].sum() ** 2
    means = np.einsum("pnyx,pyx->pn", cells, weights)
    error = _SIGNIFICANT * np.sqrt(steps * (weights[0] ** 2).sum()) + 1e-5 * abs(means).max()
    varies = (steps > 0) | (np.ptp(means, axis=0) > error)
    means, error, count = means[:, varies], error[varies], np.count_nonzero(varies)
    some, visible = max(_SOME * count, _FEWEST), np.maximum(error, np.median(gaps))

    for green, other_green, red, blue in (means[[1, 2, 0, 3]], means[[0, 3, 1, 2]]):
        tints = abs(np.array([red, blue]) - (green + other_green) / 2)
        unequal = np.count_nonzero(abs(green - other_green) > error + _GREEN_IMBALANCE * tints.max(axis=0))
        tinted = np.count_nonzero(tints > visible, axis=1)
        if unequal > _SOME * count or tinted.max() < some:
            continue
        if tinted.min() and np.count_nonzero(abs(red - blue) > visible) >= some + 3 * unequal:
            return True
        weak, strong = np.quantile(tints.mean(axis=0), [0.25, 0.75])
        if (
            tinted.min() > count / 2
            and weak > np.median(error) / 4
            and strong > _MODULATION * weak + np.median(error)
        ):
            return True
    return False


def _variogram(cells: np.ndarray, lag: int) -> np.ndarray:
    """For each cell, the mean square difference between pixels of one phase that are this far apart."""
    down, across = cells[:, :, lag:] - cells[:, :, :-lag], cells[..., lag:] - cells[..., :-lag]
    return (np.mean(down**2, axis=(0, 2, 3)) + np.mean(across**2, axis=(0, 2, 3))) / 2


def _cells(probe: Frame) -> np.ndarray:
    """(phases, cells, height, width), centred and scaled, without the cells that are mostly no-data."""

    def arranged(plane: np.ndarray) -> np.ndarray:
        grid = plane.reshape(len(plane) // _CELL, _CELL // 2, 2, -1, _CELL // 2, 2)
        return grid.transpose(2, 5, 0, 3, 1, 4).reshape(4, -1, _CELL // 2, _CELL // 2)

    valid = probe.validity()
    values = probe.pixels if valid is None else np.where(valid, probe.pixels, probe.centre)
    cells = arranged((values[..., 0] - probe.centre[0]) / probe.scale).astype(np.float32)
    if valid is None:
        return cells
    valid, side = arranged(valid[..., 0]), cells.shape[2:]
    filled = fill_gaps(cells.reshape(-1, *side), valid.reshape(-1, *side)).reshape(cells.shape)
    return filled[:, valid.mean(axis=(2, 3)).min(axis=0) > 0.5]


def phase_model(model: NoiseModel, sample: Sample) -> NoiseModel:
    """A one-channel model as one for the four phases, which are mixed to suit a sample of `phase_frames`."""
    patches = sample.data.reshape(-1, len(PHASES), *sample.data.shape[2:]).swapaxes(0, 1)
    phases = Sample(
        namespace(patches).ascontiguousarray(patches), None, sample.centre.repeat(4), sample.scale
    )
    mixing, parts = white_model(np.ones(len(PHASES)), phases)._parts.mixing, model._parts
    curve = None if parts.curve is None else Curve(*(values.repeat(len(PHASES), 0) for values in parts.curve))
    margin = None if parts.margin is None else parts.margin.repeat(len(PHASES), 1)
    variance = parts.variance.repeat(len(PHASES), 1) / parts.mixing[0, 0] ** 2
    return NoiseModel(parts._replace(mixing=mixing, variance=variance, curve=curve, margin=margin))
