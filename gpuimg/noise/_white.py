"""The level of white noise, from the high frequencies of the blocks whose low frequencies are quietest."""

import numpy as np

from ..backend import Array, Frame, namespace, to_host
from ..kernels.dct import BLOCK
from ..kernels.power import block_power
from ._bands import ORDER
from ._sample import Sample, extreme_cells, flat_cells, narrowed, require_data, take_sample, touching

_PIXELS = 2**18
_HIGH = 12  # the noise is measured at q + s from here up, where photographs have least detail
_QUIETEST = 0.01  # the share of blocks that the search starts from, after Ponomarenko
_FEWEST = 16  # blocks, and four times as many of those that overlap
_ROUNDS = 2
_LEAST_SHARE = 0.02

_BANDS = np.array([band / band.sum() for band in ((ORDER > 0) & (ORDER < _HIGH), ORDER >= _HIGH)], "f4")


def white_sigma(frame: Frame) -> np.ndarray:
    """Each channel's standard deviation in the image's units; NaN for a channel without data."""
    sample = take_sample([frame], _PIXELS)
    require_data(sample)
    return sample_sigma(sample, step=2) * sample.scale


def sample_sigma(sample: Sample, step: int) -> np.ndarray:
    """The same in the sample's units, from blocks ``step`` pixels apart."""
    xp, channels = namespace(sample.data), len(sample.data)
    missing, flat, extreme = (
        touching(cells, step).reshape(channels, -1)
        for cells in (sample.missing, flat_cells(sample.data), extreme_cells(sample.data))
    )
    variances = np.full(channels, np.nan)
    for channel in np.flatnonzero(~to_host(missing.all(axis=1))).tolist():
        power = block_power(sample.data[channel : channel + 1], step).reshape(BLOCK**2, -1)
        low, high = xp.asarray(_BANDS) @ power
        usable = narrowed(
            narrowed(~missing[channel], flat[channel], _LEAST_SHARE), extreme[channel], _LEAST_SHARE
        )
        variances[channel] = _variance(low[usable], high[usable], _FEWEST * (1 if step == BLOCK else 4))
    return np.sqrt(variances)


def _variance(low: Array, high: Array, fewest: int) -> float:
    """Start from the quietest blocks, then admit all whose low frequencies are below the estimate."""
    xp = namespace(low)
    rank = min(max(int(_QUIETEST * len(low)), fewest), len(low)) - 1
    quietest, variance = xp.partition(low, rank)[rank], xp.float32(0)
    for _ in range(1 + _ROUNDS):
        admitted = low <= xp.maximum(quietest, variance)
        variance = (high * admitted).sum(dtype=np.float64) / admitted.sum()
    return float(variance)
