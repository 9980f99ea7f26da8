"""A series of volumes: where it is sampled, and which transforms make it sparse."""

import math
from typing import NamedTuple

import numpy as np

from ..backend import Array, namespace, to_host
from ..backend.source import Spot
from ..kernels.dct import BLOCK, dct_matrix
from ..kernels.mixing import mix
from ..kernels.power import block_power
from ._floor import eigenvectors
from ._sample import Sample, sample_places

_MOST_VOLUMES = 128  # that are transformed together; the cost of a sample grows with them
_SAMPLES, _FEWEST_VOXELS, _MOST_VOXELS = 2**24, 2**14, 2**17  # in all the volumes, and in each
_MOST_DEPTHS = 4

_TRIAL_SAMPLES = 2**18
_TIME_WINDOW = 8  # volumes, as the filter for stacks transforms them
_SIGNIFICANT = 3.5**2 / 0.455  # times the median power: 3.5 sigmas, which noise passes once in 2,000
# The filter along time also follows motion. That is worth about as much as this share of the coefficients.
_SPARSER = 0.7


class Series(NamedTuple):
    """How a series of volumes is to be transformed."""

    bases: tuple[np.ndarray, ...]
    """For each `volume_group`, its principal components as rows; or nothing, to filter along time instead."""
    is_smooth_in_depth: bool
    """Whether a DCT along the slices helps. It does not if they are thick or far apart."""


def volume_group(volumes: int) -> int:
    """How many volumes in a row are transformed together. The last group may be a little shorter."""
    return -(-math.ceil(volumes / math.ceil(volumes / _MOST_VOLUMES)) // BLOCK) * BLOCK


def sampled_depths(volumes: int, length: int, shape: tuple[int, int, int]) -> list[int]:
    """The first slices of the pairs that are sampled. Whole slices come before more of them."""
    count = min(
        max(_voxels(volumes, shape[2]) // (2 * shape[0] * shape[1]), 1), _MOST_DEPTHS, -(-length // 2)
    )
    return [min(int((number + 0.5) * length / count - 0.5), max(length - 2, 0)) for number in range(count)]


def series_places(volumes: int, length: int, shape: tuple[int, int, int]) -> list[Spot]:
    """The same windows in every volume, in pairs of neighbouring slices."""
    depths, steps = sampled_depths(volumes, length, shape), range(min(length, 2))
    windows = sample_places(1, shape[:2], _voxels(volumes, shape[2]) // (2 * len(depths)))
    return [
        (volume * length + depth + step, window)
        for volume in range(volumes)
        for step in steps
        for depth in depths
        for _, window in windows
    ]


def _voxels(volumes: int, channels: int) -> int:
    return min(max(_SAMPLES // (volumes * channels), _FEWEST_VOXELS), _MOST_VOXELS)


def in_strips(values: Array, volumes: int, length: int, height: int = BLOCK) -> Array:
    """A sample of `series_places` as (volumes, channels, slices of a pair, strips, height, width)."""
    return values.reshape(len(values), volumes, min(length, 2), -1, height, values.shape[-1]).swapaxes(0, 1)


def second_moments(data: Array) -> np.ndarray:
    """Between the entries of the first axis. They are summed in float64, and about the mean of all."""
    values = data.astype(np.float64, "C").reshape(len(data), -1)
    values -= values.mean()
    return to_host(values @ values.T) / values.shape[1]


def find_series(sample: Sample, volumes: int, length: int) -> Series:
    """Each transform is chosen if it leaves fewer coefficients above the noise than its rival does."""
    data, size = in_strips(sample.data, volumes, length), volume_group(volumes)
    bases = tuple(eigenvectors(second_moments(data[at : at + size]))[1] for at in range(0, volumes, size))
    trial = data[:size, :, :, :: max(data[:size].size // _TRIAL_SAMPLES, 1)]
    trial = namespace(trial).ascontiguousarray(trial)
    principal, in_time = mix(bases[0], trial), mix(_windowed_dct(len(trial)), trial)
    threshold = _SIGNIFICANT * _typical(_power(principal))

    def count(planes: Array) -> int:
        return int(np.count_nonzero(_power(planes) > threshold))

    is_low_rank = count(principal) < _SPARSER * count(in_time)
    chosen = principal if is_low_rank else in_time
    pairs = chosen.reshape(-1, *chosen.shape[2:])
    is_smooth = count(mix(dct_matrix(min(length, 2))[None], pairs).reshape(chosen.shape)) < count(chosen)
    return Series(bases if is_low_rank else (), is_smooth)


def _windowed_dct(count: int) -> np.ndarray:
    matrix = np.zeros((count, count))
    for at in range(0, count, _TIME_WINDOW):
        matrix[at : at + _TIME_WINDOW, at : at + _TIME_WINDOW] = dct_matrix(min(_TIME_WINDOW, count - at))
    return matrix


def _power(planes: Array) -> np.ndarray:
    """(volumes, 63, blocks), without the blocks' means."""
    power = block_power(planes.reshape(len(planes), -1, *planes.shape[-2:]), BLOCK)
    return to_host(power.reshape(len(planes), BLOCK**2, -1)[:, 1:])


def _typical(power: np.ndarray) -> np.ndarray:
    """The median power of the weaker components, as a spectrum times a level for each block."""
    weak = power[len(power) // 2 :][-BLOCK:]
    levels = np.median(weak, axis=(0, 1))
    if not (is_live := levels > 1e-6 * levels.mean()).any():
        return np.full_like(levels, np.inf)
    spectrum = np.median(weak[..., is_live] / levels[is_live], axis=(0, 2))
    return np.where(is_live, spectrum[:, None] * levels, np.inf)
