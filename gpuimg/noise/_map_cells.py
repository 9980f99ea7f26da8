"""What each 16x16 cell says of the noise's level at its own place, and how far that can be trusted.

A cell's power is noise plus texture. A small network sees the shape of the cell's spectrum, but not its
level, and compares it with the shape that the image's noise has. ``python -m bench.fit.noise_map`` fits it by
running `guess` on PyTorch's tensors.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..backend import Array, to_host
from ..kernels.cells import BANDS, CELL, POWERS, VALUES, cell_statistics, tile_starts
from ..kernels.dct import dct_matrix
from ..kernels.mixing import mix
from ._sample import GAP_CELL

Weights = Mapping[str, Array]

WEIGHTS_FILE = Path(__file__).with_name("map.npz")

HEADS = 2

_FLAT = 1e-12  # power this far below a cell's squared values is float32's error
_LEAST_POWER = 1e-4  # of the cell's own level: it keeps logarithms finite
_LARGEST_LOGIT = 15
_LEAST_ERROR = 0.1  # of a cell's logarithm: 256 samples of white noise give a variance to about this
_PART = 2**13  # cells that the network sees at once


class Places(NamedTuple):
    """Where the pixels of some patches lie, as shares of the frame."""

    rows: np.ndarray
    """(patches, height)."""
    columns: np.ndarray

    @classmethod
    def of(cls, windows: Sequence[tuple[Any, Any]], frame: tuple[int, int]) -> "Places":
        shares = [(np.arange(length) + 0.5) / length for length in frame]
        return cls(*(np.array([shares[axis][window[axis]] for window in windows]) for axis in (0, 1)))


class Statistics(NamedTuple):
    """Of the cells that hold data which could be noisy."""

    values: np.ndarray
    """(components, cells, `POWERS.stop`) from `cell_statistics`, of the channels' mean and differences."""
    position: np.ndarray
    """(2, cells): the row and the column of each cell's centre, as shares of the frame."""


class Readings(NamedTuple):
    level: np.ndarray
    """(cells): the logarithm of the noise variance, up to a constant."""
    weight: np.ndarray
    """One over the variance of that."""
    shape: np.ndarray
    """(cells, n): logarithms of the power in some bands, less the level."""
    brightness: np.ndarray
    """(up to 3 channels, cells), in units of the typical noise."""
    position: np.ndarray
    deviation: float
    """That typical noise, in the sample's units."""


@cache
def shipped_weights() -> dict[str, np.ndarray]:
    with np.load(WEIGHTS_FILE) as stored:
        return {name: values.astype(np.float32) for name, values in stored.items()}


def measure_cells(data: Array) -> np.ndarray:
    """For (images, channels, patches, height, width), the (images, components, cells, n) on the host."""
    channels = data.shape[1]
    components = mix(dct_matrix(channels)[None, [0, 1, -1][:channels]], data)
    found = cell_statistics(components.reshape(-1, *data.shape[2:]))[..., : POWERS.stop]
    return to_host(found).reshape(*components.shape[:2], -1, POWERS.stop)


def usable_cells(values: np.ndarray, missing: Array | None, places: Places) -> Statistics:
    """From one image's `measure_cells`, and its sample's no-data."""
    down, across = (tile_starts(each.shape[1])[:, None] + (CELL // 2, CELL * 3 // 2) for each in places)
    within = np.stack(np.broadcast_arrays(down[:, None, :, None], across[:, None, :])).reshape(2, -1)
    position = np.array([shares[:, centres].ravel() for shares, centres in zip(places, within, strict=True)])
    lowest, highest, finest = values[0, :, 3], values[0, :, 4], values[0, :, POWERS.start + len(BANDS) - 3]
    usable = finest > _FLAT * (lowest**2 + highest**2) + 1e-30
    if missing is not None:
        usable &= _have_data(to_host(missing), within)
    return Statistics(values[:, usable], position[:, usable])


def _have_data(missing: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """For the cells at some (2, n) centres in each patch: whether they lack no more data than most do."""
    rows, columns = (centres[..., None] - CELL // 2) // GAP_CELL + np.arange(CELL // GAP_CELL)
    shares = missing[:, :, rows[:, :, None], columns[:, None]].mean(axis=(3, 4)).reshape(len(missing), -1)
    shares = shares[shares.min(axis=1) < 1].max(axis=0, initial=0)  # a dead band holds a constant
    return (shares < 1) & (shares <= np.median(shares[shares < 1] if shares.min() < 1 else 0))


def features_of(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The network's (cells, n) inputs, and the logarithm of the power that they are relative to."""
    ends = values[[0, -1]]  # the mean shows the detail best, and the last difference the noise
    if ends[1, :, POWERS].sum() < _LEAST_POWER**2 * ends[0, :, POWERS].sum():  # grey, as equal channels
        ends = values[[0, 0]]
    middle = ends[..., POWERS.start + 2 : POWERS.start + 6].mean(axis=-1)
    power = np.sqrt(middle[0]) * np.sqrt(middle[1] + _LEAST_POWER * middle[0]) + np.float32(1e-30)
    spectra = np.log(ends[..., POWERS] / power[:, None] + np.float32(_LEAST_POWER)) / 2
    mean, darkest, brightest, lowest, highest, *shares = ends[0, :, VALUES].T
    contrasts = np.array([highest - mean, mean - lowest, brightest - darkest]).clip(0) / np.sqrt(power)
    others = np.vstack([np.log(contrasts + np.float32(0.1)), 2 * np.sqrt(shares)])
    return np.hstack([*spectra, others.T]).clip(-8, 8), np.log(power)


def guess(xp: Any, weights: Weights, features: Array) -> tuple[Array, Array]:
    """From (..., cells, n): what to add to each cell's log power, and the variance of the sum's error."""
    hidden = layer(weights, "cell2", layer(weights, "cell1", features))
    attention = xp.exp((hidden @ weights["attention"]).clip(-_LARGEST_LOGIT, _LARGEST_LOGIT)).swapaxes(-1, -2)
    pooled = attention @ hidden / attention.sum(-1)[..., None]
    whole = layer(weights, "context", pooled.reshape(*pooled.shape[:-2], 1, -1)) @ weights["context_to_cell"]
    hidden = layer(weights, "cell4", layer(weights, "cell3", hidden, whole))
    outputs = hidden @ weights["output"] + features @ weights["output_skip"]
    return outputs[..., 0], _LEAST_ERROR**2 + xp.exp(
        outputs[..., 1].clip(-_LARGEST_LOGIT, _LARGEST_LOGIT) - 2
    )


def layer(weights: Weights, name: str, inputs: Array, addend: Any = 0) -> Array:
    return (inputs @ weights[name] + (weights[f"{name}_bias"] + addend)).clip(0, None)


def read_cells(statistics: Statistics, weights: Weights) -> Readings:
    features, power = features_of(statistics.values)
    offset, variance = np.empty((2, len(power)))
    parts = -(-len(power) // _PART)
    for part in (slice(first, None, parts) for first in range(parts)):
        offset[part], variance[part] = guess(np, weights, features[part])
    level, weight = power + offset, 1 / variance
    deviation = np.exp(np.average(power, weights=weight) / 2)
    brightness = dct_matrix(len(statistics.values)).T @ statistics.values[..., 0] / deviation
    spectra = features[:, : 2 * (POWERS.stop - POWERS.start)].reshape(len(power), 2, -1, len(BANDS))
    shape = 2 * spectra[:, :, [0, 4], :-1].reshape(len(power), -1) - offset[:, None]
    return Readings(level, weight, shape, brightness, statistics.position, float(deviation))
