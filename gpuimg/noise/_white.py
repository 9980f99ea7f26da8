"""The level of white noise, from the high frequencies of the blocks whose low frequencies are quietest."""

import numpy as np

from ..backend import Array, Frame, namespace, to_host
from ..kernels.dct import BLOCK
from ..kernels.power import block_power
from ._sample import GAP_CELL, any_in_cell, require_data, take_sample, touching

_PIXELS = 2**18
_HIGH = 12  # the noise is measured at q + s from here up, where photographs have least detail
_QUIETEST = 0.01  # the share of blocks that the search starts from, after Ponomarenko
_STEP = 2  # between blocks
_FEWEST = 64  # blocks
_ROUNDS = 2
_LEAST_SHARE = 0.02

_ORDER = np.add.outer(range(BLOCK), range(BLOCK)).ravel()
_BANDS = np.array([band / band.sum() for band in ((_ORDER > 0) & (_ORDER < _HIGH), _ORDER >= _HIGH)], "f4")


def white_sigma(frame: Frame) -> np.ndarray:
    """Each channel's standard deviation in the image's units; NaN for a channel without data."""
    sample = take_sample([frame], _PIXELS)
    require_data(sample)
    xp, channels = namespace(sample.data), len(sample.data)
    flat, extreme = _flat_cells(sample.data), _extreme_cells(sample.data)
    missing = xp.zeros_like(flat) if sample.missing is None else sample.missing
    missing, flat, extreme = (
        touching(cells, _STEP).reshape(channels, -1) for cells in (missing, flat, extreme)
    )
    variances = np.full(channels, np.nan)
    for channel in np.flatnonzero(~to_host(missing.all(axis=1))).tolist():
        power = block_power(sample.data[channel : channel + 1], _STEP).reshape(BLOCK**2, -1)
        low, high = xp.asarray(_BANDS) @ power
        usable = _narrowed(_narrowed(~missing[channel], flat[channel]), extreme[channel])
        variances[channel] = _variance(low[usable], high[usable])
    return np.sqrt(variances) * sample.scale


def _variance(low: Array, high: Array) -> float:
    """Start from the quietest blocks, then admit all whose low frequencies are below the estimate."""
    xp = namespace(low)
    rank = min(max(int(_QUIETEST * len(low)), _FEWEST), len(low)) - 1
    quietest, variance = xp.partition(low, rank)[rank], xp.float32(0)
    for _ in range(1 + _ROUNDS):
        admitted = low <= xp.maximum(quietest, variance)
        variance = (high * admitted).sum(dtype=np.float64) / admitted.sum()
    return float(variance)


def _narrowed(usable: Array, suspect: Array) -> Array:
    """``usable`` without ``suspect``, unless so little would be left that it is the image's true nature."""
    rest = usable & ~suspect
    return namespace(usable).where(rest.sum() > _LEAST_SHARE * usable.sum(), rest, usable)


def _flat_cells(data: Array) -> Array:
    """Cells of equal rows or equal columns, and those next to them: padding, saturation or graphics."""
    xp = namespace(data)
    rows = data.reshape(*data.shape[:-2], -1, GAP_CELL, data.shape[-1])
    vary_down = (rows[..., 1:, :] != rows[..., :1, :]).view(np.uint32)
    vary_down = vary_down[..., 0, :] | vary_down[..., 1, :] | vary_down[..., 2, :]
    vary_across = data != xp.roll(data, 1, axis=-1)
    vary_across[..., ::GAP_CELL] = False
    flat = xp.pad((vary_down == 0) | ~any_in_cell(vary_across), [(0, 0)] * (data.ndim - 2) + [(1, 1)] * 2)
    flat = flat[..., :-2, :] | flat[..., 1:-1, :] | flat[..., 2:, :]
    return flat[..., :-2] | flat[..., 1:-1] | flat[..., 2:]


def _extreme_cells(data: Array) -> Array:
    """Cells that hold a channel's lowest or highest value, where noise may have been clipped."""
    low, high = data.min(axis=(1, 2, 3), keepdims=True), data.max(axis=(1, 2, 3), keepdims=True)
    return any_in_cell((data == low) | (data == high))
