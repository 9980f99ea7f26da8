"""A first look at each channel's cells: how bright and how busy they are, and which can show noise."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..backend import Array, all_to_host, namespace, to_host
from ..backend.tables import table
from ..kernels.cells import CELL, POWERS, SPECTRUM, TILE, VALUES, cell_statistics, tile_starts
from ..kernels.product import product
from ._batch import SampleBatch, quantile_where
from ._sample import GAP_CELL, require_data

_RINGS = slice(0, 3), slice(4, 7), slice(5, 7)  # of the kernel's bands: `low`, `high` and `diagonal`
_STEPS = 2**15  # between neighbouring pixels are enough for a covariance
_ROUNDING = 1e-12  # power this far below a cell's squared values is float32's error
_LEAST_SHARE = 0.1  # if fewer cells than this are free of no-data, those with the least of it join them


class Survey(NamedTuple):
    """Host arrays of (images, channels, cells), in the samples' units. The first eight are `VALUES`."""

    mean: np.ndarray
    darkest_block: np.ndarray
    brightest_block: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    at_lowest: np.ndarray
    at_highest: np.ndarray
    tied: np.ndarray
    low: np.ndarray
    """The mean power at low frequencies."""
    high: np.ndarray
    diagonal: np.ndarray
    """The same at high frequencies off the axes. It is zero in flat areas and in repeated rows or columns."""
    present: np.ndarray
    """Whether the cell holds data."""

    @property
    def usable(self) -> np.ndarray:
        """Whether the cell holds data that could be noisy."""
        return self.present & (self.diagonal > _ROUNDING * (self.lowest**2 + self.highest**2) + 1e-30)

    @property
    def span(self) -> np.ndarray:
        """From each image's dark parts to its bright ones. A few stars do not count."""
        highest, lowest, present = (v.reshape(len(v), -1) for v in (self.highest, self.lowest, self.present))
        return (quantile_where(highest, present, 0.9) - quantile_where(lowest, present, 0.1))[:, 0]


def survey(batch: SampleBatch) -> tuple[Survey, np.ndarray]:
    """Also each image's `detail_covariance`, which a device sends in the same wait.

    Raises `TooSmallError` if an image has no block of data.
    """
    xp, statistics = namespace(batch.data), statistics_of(batch.data)
    found = product(table(xp, _survey_rows()), statistics.swapaxes(-1, -2)).astype(np.float64)
    found, covariance = all_to_host(found, detail_covariance(batch.data))
    fields = np.moveaxis(found, 2, 0)
    present = np.ones(fields[0].shape, bool)
    if batch.missing is not None:
        missing = to_host(batch.missing)
        for image in np.flatnonzero(missing.any(axis=(1, 2, 3, 4))).tolist():
            require_data(batch._replace(missing=missing).sample(image))
            present[image] = _present(missing[image])
    return Survey._make([*fields, present]), covariance


def statistics_of(data: Array) -> Array:
    """The `cell_statistics` of a `SampleBatch`'s data, as (images, channels, cells, n)."""
    statistics = cell_statistics(_at_least(data.reshape(-1, *data.shape[2:]), TILE))
    return statistics.reshape(*data.shape[:2], *statistics.shape[1:])


def detail_covariance(data: Array) -> Array:
    """For data of (images, channels, ..., width), the summed products of the channels' steps along rows."""
    rows = data.reshape(*data.shape[:2], -1, data.shape[-1])
    rows = rows[:, :, :: max(rows.shape[2] * rows.shape[3] // _STEPS, 1)]
    steps = namespace(data).subtract(rows[..., 1:], rows[..., :-1], dtype=np.float64)
    steps = steps.reshape(*data.shape[:2], -1)
    return steps @ steps.swapaxes(1, 2)


@cache
def _survey_rows() -> np.ndarray:
    """Takes a cell's statistics to the fields of a `Survey`."""
    rows = np.zeros((VALUES.stop + len(_RINGS), SPECTRUM.stop), np.float32)
    rows[VALUES, VALUES] = np.eye(VALUES.stop)
    for row, rings in zip(rows[VALUES.stop :], _RINGS, strict=True):
        row[POWERS][rings] = 1 / (rings.stop - rings.start)
    return rows


def _at_least(patches: Array, side: int) -> Array:
    """Patches too small for the kernel, mirrored until they are not."""
    lacking = [(0, max(side - length, 0)) for length in patches.shape[2:]]
    if min(patches.shape[2:]) >= side:
        return patches
    return namespace(patches).pad(patches, [(0, 0), (0, 0), *lacking], "symmetric")


def _present(missing: Array) -> np.ndarray:
    missing = _at_least(missing, TILE // GAP_CELL)
    within = np.arange(TILE // GAP_CELL).reshape(2, CELL // GAP_CELL)
    rows, columns = (tile_starts(n * GAP_CELL)[:, None, None] // GAP_CELL + within for n in missing.shape[2:])
    shares = missing[:, :, rows][..., columns].mean(axis=(4, 7)).swapaxes(3, 4).reshape(len(missing), -1)
    return shares <= quantile_where(shares, shares < 1, _LEAST_SHARE)
