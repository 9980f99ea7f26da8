"""Telling a Bayer mosaic from a grey image, and the noise of its four phases."""

from functools import cache

import numpy as np

from ..backend import Array, Frame, namespace, to_host
from ..backend.nodata import fill_gaps
from ..kernels.dct import BLOCK, dct_matrix
from ._blind import Measurement
from ._blocks import predict_gain
from ._curve import Curve
from ._direct import bounds_of, held_to_lower_limit, white_noise_of
from ._envelope import fit_envelope
from ._examined import measure_examined
from ._model import NoiseModel, white_model
from ._sample import Sample

SMALLEST_MOSAIC = 32
PHASES = ((0, 0), (0, 1), (1, 0), (1, 1))

_CELL, _CELLS = 16, 8  # the probe is a grid of up to this many cells each way
_SIGNIFICANT = 2.5  # standard errors
_GREEN_IMBALANCE = 0.2  # of the colours' difference from green, at most
_MODULATION = 1.15  # between the quartiles of that difference, in a scene
_SOME, _FEWEST = 0.08, 3  # a finding counts in this share of the cells, and this many

_PHASE_AREA, _FINE = 16, 12  # samples of a phase in a block, and the directions in which noise is measured
_CLIPPED = 2  # samples at their phase's highest value, in a block
_COST = 0.7
_ROUNDING = 1e-11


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


def measure_mosaic(sample: Sample) -> Measurement:
    """From a sample of `phase_frames`. A sensor's raw noise is white, with a variance linear in brightness.

    Within one phase, texture is aliased and looks like noise. So the noise is measured in blocks of the whole
    mosaic, less each phase's mean, at the frequencies that hold least of the scene and of its colours.
    """
    xp, half = namespace(sample.data), BLOCK // 2
    basis, bands = (xp.asarray(matrix.astype(np.float32)) for matrix in _block_basis())

    def blocks(values: Array, side: int) -> Array:
        """(blocks, phases * side * side), of two grids."""
        grids = []
        for start in (0, side // 2 * (min(values.shape[2:]) > side)):
            rows, columns = ((length - start) // side for length in values.shape[2:])
            grid = values[0, :, start : start + rows * side, start : start + columns * side]
            grid = grid.reshape(-1, len(PHASES), rows, side, columns, side).transpose(0, 2, 4, 1, 3, 5)
            grids.append(grid.reshape(-1, len(PHASES) * side**2))
        return xp.concatenate(grids)

    pixels = blocks(sample.data, half)
    fine, coarser = ((pixels @ basis) ** 2 @ bands).T
    fine *= fine > _ROUNDING * (pixels * pixels).mean(axis=1)
    phases = pixels.reshape(len(pixels), len(PHASES), -1)
    at_top = (phases == phases.max(axis=(0, 2), keepdims=True)).sum(axis=2).max(axis=1)
    if sample.missing is not None:
        fine *= ~blocks(sample.missing.repeat(half, 2).repeat(half, 3), half).any(axis=1)
    fine, coarser, means, at_top = (
        to_host(each).astype(np.float64) for each in (fine, coarser, pixels.mean(axis=1), at_top)
    )
    usable = (fine > 0) & (at_top < _CLIPPED)
    if usable.mean() < _SOME:  # a whole phase is clipped
        usable = fine > 0
    level, mixing = fit_envelope(fine * usable, coarser, means), np.eye(1)
    model = held_to_lower_limit(white_noise_of([level], mixing, sample), [level])
    bounds = bounds_of(np.array([level.limits]), mixing, sample)

    learned = measure_examined(sample)
    if learned.model.sigma < model.sigma / 2:  # texture can only have raised it, so there is hardly any noise
        return learned
    gain_db = predict_gain(_as_channels(sample), phase_model(model, sample), _COST)
    return learned._replace(model=model, gain_db=gain_db, bounds=bounds)


@cache
def _block_basis() -> tuple[np.ndarray, np.ndarray]:
    """An orthonormal basis of blocks whose phases have no mean, finest first; and two bands of it.

    Within a repeated eigenvalue the basis differs between machines, so the bands must not part one.
    """
    order = np.arange(BLOCK**2).reshape(BLOCK // 2, 2, BLOCK // 2, 2).transpose(1, 3, 0, 2).ravel()
    centring = np.kron(np.eye(len(PHASES)), np.eye(_PHASE_AREA) - 1 / _PHASE_AREA)
    dct = np.kron(dct_matrix(), dct_matrix())[:, order] @ centring
    frequency = np.outer(np.arange(BLOCK) + 1, np.arange(BLOCK) + 1).ravel()
    basis = np.linalg.eigh(dct.T * frequency @ dct)[1][:, : len(PHASES) - 1 : -1]
    is_fine = np.arange(basis.shape[1]) < _FINE
    bands = np.array([is_fine, ~is_fine])
    return basis, bands.T / bands.sum(axis=1)


def _as_channels(sample: Sample) -> Sample:
    def grouped(values: Array) -> Array:
        values = values.reshape(-1, len(PHASES), *values.shape[2:]).swapaxes(0, 1)
        return namespace(values).ascontiguousarray(values)

    missing = None if sample.missing is None else grouped(sample.missing)
    return Sample(grouped(sample.data), missing, sample.centre.repeat(len(PHASES)), sample.scale)


def phase_model(model: NoiseModel, sample: Sample) -> NoiseModel:
    """A one-channel model as one for the four phases, which are mixed to suit a sample of `phase_frames`."""
    mixing, parts = white_model(np.ones(len(PHASES)), _as_channels(sample))._parts.mixing, model._parts
    curve = None if parts.curve is None else Curve(*(values.repeat(len(PHASES), 0) for values in parts.curve))
    allowance = None if parts.allowance is None else parts.allowance.repeat(len(PHASES), 1)
    variance = parts.variance.repeat(len(PHASES), 1) / parts.mixing[0, 0] ** 2
    return NoiseModel(parts._replace(mixing=mixing, variance=variance, curve=curve, allowance=allowance))
