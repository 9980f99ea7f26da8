"""The spectra of an image's flattest blocks at three scales: its noise, plus the texture that is left."""

from typing import NamedTuple

import numpy as np

from ..backend import Array, namespace, to_host
from ..kernels.dct import BLOCK
from ..kernels.power import block_power
from ..kernels.pyramid import halve
from ._bands import ORDER, RADIUS
from ._channels import brightness_weights, mix
from ._curve import Curve, fit_curve
from ._sample import CELL, Sample, extreme_cells, narrowed, touching
from ._usable import unusable_cells

SCALES = 3
"""Noise is described, and removed, at full, half and quarter resolution."""

STRATA = (0.04, 0.2, 0.5)
"""Blocks are ranked by flatness, and pooled from one of these shares up to the next."""

_SPARSE_STEPS, _DENSE_STEPS = (8, 8, 4), (4, 2, 1)  # of the blocks at each scale
_PLENTY = 2**16  # pixels, from which on the sparse steps give enough blocks
_FEWEST = 4  # blocks in a stratum

# A block is chosen by the coefficients of odd order and measured on the even ones, and the other way round.
# In stationary noise the two sets are uncorrelated, so the choice does not bias the measurement.
_ODD = ORDER % 2 == 1
_ACTIVITY = (np.array([_ODD, ~_ODD & (ORDER > 0)]) / np.maximum(RADIUS, 1)).astype(np.float32)

_GAUSSIAN_GRAIN = 0.143  # the weaker half's mean square, over that of all
_FAINT = 0.15  # of the mean gain: below it the curve is too uncertain to divide by


class Floors(NamedTuple):
    power: np.ndarray
    """(scales, channels, strata, 64) in the sample's units, at a gain of 1. Small images lack scales."""
    blocks: int
    """How many there were to choose from at the finest scale."""
    contrast: np.ndarray
    """Each channel's variance."""
    grain: np.ndarray
    """A measure of each channel's finest noise that edges and strokes hardly raise."""
    curve: Curve | None
    """With brightness in the sample's units. Its gain averages 1 over the blocks."""


def measure_floors(sample: Sample, mixing: np.ndarray, channels: int) -> Floors | None:
    """Of the first ``channels`` rows of ``mixing``. None where there is no noise to measure."""
    xp = namespace(sample.data)
    steps = _SPARSE_STEPS if sample.data[0].size >= _PLENTY else _DENSE_STEPS
    missing = sample.missing[xp.asarray(np.flatnonzero(mixing[:channels].any(axis=0)))].any(axis=0)
    data = mix(mixing[:channels], sample.data)
    to_brightness = (brightness_weights(mixing) @ np.linalg.inv(mixing))[:channels, :channels]
    power = _power(data, steps[0])
    unusable, is_sparse = unusable_cells(missing, data[0], power[0], steps[0])
    if not len(blocks := xp.flatnonzero(~touching(unusable, steps[0]))):
        return None
    curve = fit_curve(power, mix(to_brightness, power[:, 0]), blocks)
    contrast, count = to_host(power[:, 0, blocks].var(axis=1)), len(blocks)
    grain, clipped = _grain(data, unusable, is_sparse), extreme_cells(sample.data).any(axis=0)

    spectra = []
    for scale, step in enumerate(steps):
        if scale:
            if min(data.shape[2:]) < 2 * BLOCK:
                break
            data = halve(data.reshape(-1, *data.shape[2:]))
            data = data.reshape(channels, -1, *data.shape[1:])
            power = _power(data, step)
        spoilt, near_limit = (touching(c, step << scale, BLOCK << scale).ravel() for c in (unusable, clipped))
        usable = narrowed(~spoilt, near_limit, least_share=0.5)
        gain = None if curve is None else curve(mix(to_brightness, power[:, 0]))
        if gain is not None:
            usable = narrowed(usable, gain[0] < _FAINT * gain[0].mean(), least_share=0.05)
        blocks = xp.flatnonzero(usable)
        if scale and len(blocks) < _FEWEST / STRATA[1]:
            break
        if curve is not None and gain is not None and not scale:
            mean = gain[:, ~spoilt].mean(axis=1, keepdims=True)
            curve, gain = Curve(curve.brightness, curve.gain / to_host(mean)), gain / mean
        spectra.append(_strata(power, gain, blocks))
    return Floors(np.array(spectra), count, contrast, grain, curve)


def _power(data: Array, step: int) -> Array:
    return block_power(data, step).reshape(len(data), BLOCK**2, -1)


def _grain(data: Array, unusable: Array, is_sparse: bool) -> np.ndarray:
    """The mean square of the weaker half of the 2x2 diagonal differences, one in each cell."""
    xp = namespace(data)
    upper, lower = data[..., ::CELL, :], data[..., 1::CELL, :]
    across = upper[..., ::CELL] - upper[..., 1::CELL] - lower[..., ::CELL] + lower[..., 1::CELL]
    squares = across.reshape(len(data), -1).take(xp.flatnonzero(~unusable), axis=1) ** 2
    if is_sparse:  # most differences are zero, as in a drawing
        return _GAUSSIAN_GRAIN * to_host(squares.mean(axis=1))
    half = squares.shape[1] // 2
    return to_host(xp.partition(squares, half, axis=1)[:, : half + 1].mean(axis=1))


def _strata(power: Array, gain: Array | None, blocks: Array) -> np.ndarray:
    """The mean power of each stratum of the blocks, as (channels, strata, 64)."""
    xp = namespace(power)
    channels, _, total = power.shape
    inverse = xp.ones((channels, 1, total), np.float32) if gain is None else 1 / gain[:, None]
    order = blocks[((xp.asarray(_ACTIVITY) @ power) * inverse)[..., blocks].argsort(axis=-1)]
    weights = xp.zeros((channels, 2, len(STRATA), total), np.float32)
    channel, parity = xp.arange(channels)[:, None, None], xp.arange(2)[:, None]
    for stratum, (low, high) in enumerate(zip((0, *STRATA), STRATA, strict=False)):
        first = int(low * len(blocks))
        chosen = order[..., first : max(int(high * len(blocks)), first + _FEWEST)]
        weights[channel, parity, stratum, chosen] = 1 / chosen.shape[-1]
    means = to_host(power @ (weights.reshape(channels, -1, total) * inverse).swapaxes(1, 2))
    means = means.swapaxes(1, 2).reshape(channels, 2, len(STRATA), -1).astype(np.float64)
    return np.where(_ODD, means[:, 1], means[:, 0])
