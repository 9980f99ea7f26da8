"""The level of white noise, from the high frequencies of the blocks whose low frequencies are quietest."""

import numpy as np

from ..backend import Array, Frame, namespace, to_host
from ..kernels.dct import BLOCK
from ..kernels.power import block_power
from ._sample import TooSmallError, extreme_cells, flat_cells, take_sample, touching

_PIXELS = 2**18
_STEP = 2
_HIGH = 11  # the noise is measured at q + s from here up, where photographs have least detail
_QUIETEST = 0.01  # the share of blocks that the search starts from, after Ponomarenko
_FEWEST = 16
_ROUNDS = 2
_LEAST_SHARE = 0.05  # with fewer blocks than this left, what was set aside is the image's true nature

_ORDER = np.add.outer(np.arange(BLOCK), np.arange(BLOCK)).ravel()
_BANDS = np.array([band / band.sum() for band in ((_ORDER > 0) & (_ORDER < _HIGH), _ORDER >= _HIGH)], "f4")


def white_sigma(frame: Frame) -> np.ndarray:
    """Each channel's standard deviation in the image's units; NaN for a channel without data."""
    sample = take_sample([frame], _PIXELS)
    xp = namespace(sample.data)
    missing, flat, extreme = (
        touching(cells, _STEP).reshape(frame.channels, -1)
        for cells in (sample.missing, flat_cells(sample.data), extreme_cells(sample.data))
    )
    variances = np.full(frame.channels, np.nan)
    for channel in np.flatnonzero(~to_host(missing.all(axis=1))).tolist():
        power = block_power(sample.data[channel : channel + 1], _STEP).reshape(BLOCK**2, -1)
        low, high = xp.asarray(_BANDS) @ power
        usable = _narrow(_narrow(~missing[channel], flat[channel]), extreme[channel])
        variances[channel] = _variance(low[usable], high[usable])
    if np.isnan(variances).all():
        raise TooSmallError(
            f"the image has too little data to measure its noise: found no {BLOCK}x{BLOCK} block that is "
            "free of NaN, infinite and masked values; pass the noise level if you know it"
        )
    return np.sqrt(variances) * sample.scale


def _narrow(usable: Array, suspect: Array) -> Array:
    rest = usable & ~suspect
    return rest if int(rest.sum()) > _LEAST_SHARE * int(usable.sum()) else usable


def _variance(low: Array, high: Array) -> float:
    """Start from the quietest blocks, then admit all whose low frequencies are below the estimate."""
    rank = min(max(int(_QUIETEST * len(low)), _FEWEST), len(low)) - 1
    quietest = float(namespace(low).partition(low, rank)[rank])
    variance = 0.0
    for _ in range(1 + _ROUNDS):
        variance = float(high[low <= max(quietest, variance)].mean(dtype=np.float64))
    return variance
