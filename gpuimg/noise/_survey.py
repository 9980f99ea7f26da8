"""A first look at each channel's cells: how bright and how busy they are, and which can show noise."""

from typing import NamedTuple

import numpy as np

from ..backend import Array, namespace, to_host
from ..kernels.cells import CELL, POWERS, SPECTRUM, TILE, VALUES, cell_statistics, tile_starts
from ._sample import GAP_CELL, Sample

_RINGS = slice(0, 3), slice(4, 7), slice(5, 7)  # of the kernel's bands: `low`, `high` and `diagonal`
_ROUNDING = 1e-12  # power this far below a cell's squared values is float32's error
_LEAST_SHARE = 0.1  # if fewer cells than this are free of no-data, those with the least of it join them


class Survey(NamedTuple):
    """Host arrays of (channels, cells), in the sample's units. The first eight are the kernel's `VALUES`."""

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


def survey(sample: Sample) -> Survey:
    columns = np.zeros((SPECTRUM.stop, VALUES.stop + len(_RINGS)), np.float32)
    columns[VALUES, VALUES] = np.eye(VALUES.stop)
    for column, rings in enumerate(_RINGS, VALUES.stop):
        columns[POWERS][rings, column] = 1 / (rings.stop - rings.start)
    statistics = cell_statistics(at_least_a_tile(sample.data))
    found = to_host(statistics.reshape(-1, SPECTRUM.stop) @ namespace(statistics).asarray(columns))
    found = found.T.reshape(-1, *statistics.shape[:2]).astype(np.float64)
    present = np.ones(found[0].shape, bool) if sample.missing is None else _present(to_host(sample.missing))
    return Survey._make([*found, present])


def at_least_a_tile(patches: Array, side: int = TILE) -> Array:
    """Patches too small for the kernel, mirrored until they are not."""
    lacking = [(0, max(side - length, 0)) for length in patches.shape[2:]]
    if not np.any(lacking):
        return patches
    return namespace(patches).pad(patches, [(0, 0), (0, 0), *lacking], "symmetric")


def _present(missing: np.ndarray) -> np.ndarray:
    missing = at_least_a_tile(missing, TILE // GAP_CELL)
    within = np.arange(TILE // GAP_CELL).reshape(2, CELL // GAP_CELL)
    rows, columns = (tile_starts(n * GAP_CELL)[:, None, None] // GAP_CELL + within for n in missing.shape[2:])
    shares = missing[:, :, rows][..., columns].mean(axis=(4, 7)).swapaxes(3, 4).reshape(len(missing), -1)
    limits = [np.quantile(row[row < 1], _LEAST_SHARE) if row.min() < 1 else 0 for row in shares]
    return shares <= np.array(limits)[:, None]
