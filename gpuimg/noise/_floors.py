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
from ._sample import CELL, Sample, count_in_cell, extreme_cells, flat_cells, narrowed, touching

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

_DRAWN_TIES = 0.35  # of a block's pixels equal their neighbour in text and line art
_DRAWN_CONTRAST = 0.03  # of the image's range, as the block's standard deviation
_LEAST_SHARE = 0.02  # of the blocks: what is rarer than this is not the image's noise
_WHITE_TILT = 2  # sparse photons also leave flat cells, but their spectrum is level to within this


class Floors(NamedTuple):
    power: np.ndarray
    """(scales, channels, strata, 64) in the sample's units, at a gain of 1. Small images have fewer scales."""
    blocks: int
    """How many there were to choose from at the finest scale."""
    contrast: np.ndarray
    """Each channel's variance."""
    curve: Curve | None
    """With brightness in the sample's units. Its gain averages 1 over the blocks."""


def measure_floors(sample: Sample, mixing: np.ndarray, channels: int) -> Floors | None:
    """Of the first ``channels`` rows of ``mixing``. None where there is no noise to measure."""
    xp = namespace(sample.data)
    steps = _SPARSE_STEPS if sample.data[0].size >= _PLENTY else _DENSE_STEPS
    sample = sample._replace(
        missing=sample.missing[xp.asarray(np.flatnonzero(mixing[:channels].any(axis=0)))]
    )
    data = mix(mixing[:channels], sample.data)
    to_brightness = (brightness_weights(mixing) @ np.linalg.inv(mixing))[:channels, :channels]
    power = _power(data, steps[0])
    unusable = _unusable_cells(sample, data[:1], power[0], steps[0])
    if not len(blocks := xp.flatnonzero(~touching(unusable, steps[0]))):
        return None
    curve = fit_curve(power, mix(to_brightness, power[:, 0]), blocks)
    contrast, count = to_host(power[:, 0, blocks].var(axis=1)), len(blocks)
    clipped = extreme_cells(sample.data).any(axis=0)

    spectra = []
    for scale, step in enumerate(steps):
        if scale:
            if min(data.shape[2:]) < 2 * BLOCK:
                break
            data = halve(data.reshape(-1, *data.shape[2:]))
            data = data.reshape(channels, -1, *data.shape[1:])
            power = _power(data, step)
        spoilt, near_limit = (touching(c, step << scale, BLOCK << scale).ravel() for c in (unusable, clipped))
        blocks = xp.flatnonzero(narrowed(~spoilt, near_limit, least_share=0.5))
        if scale and len(blocks) < _FEWEST / STRATA[1]:
            break
        gain = None if curve is None else curve(mix(to_brightness, power[:, 0]))
        if curve is not None and gain is not None and not scale:
            mean = gain[:, blocks].mean(axis=1, keepdims=True)
            curve, gain = Curve(curve.brightness, curve.gain / to_host(mean)), gain / mean
        spectra.append(_strata(power, gain, blocks))
    return Floors(np.array(spectra), count, contrast, curve)


def _power(data: Array, step: int) -> Array:
    return block_power(data, step).reshape(len(data), BLOCK**2, -1)


def _unusable_cells(sample: Sample, plane: Array, power: Array, step: int) -> Array:
    """No-data, flat areas, text and line art, from the strongest component and its blocks' power."""
    xp = namespace(plane)
    missing, skip = sample.missing.any(axis=0), step // CELL
    ties = count_in_cell(plane == xp.roll(plane, 1, axis=-1))[0]
    ties = ties[:, 1::skip] + ties[:, :-1:skip]
    ties = ties[..., 1::skip] + ties[..., :-1:skip]
    variance = power[1:].mean(axis=0).reshape(ties.shape)
    contrast = (_DRAWN_CONTRAST * (plane.max() - plane.min())) ** 2
    unusable = missing | flat_cells(plane)[0]
    unusable[:, :-1:skip, :-1:skip] |= (ties > _DRAWN_TIES * BLOCK**2) & (variance > contrast)
    if float((~touching(unusable, step)).mean() - _LEAST_SHARE * (~missing).mean()) > 0:
        return unusable
    spectrum = to_host(power @ (~touching(missing, step)).ravel().astype(np.float32))
    is_white = spectrum[(ORDER > 0) & (ORDER < 6)].mean() < _WHITE_TILT * spectrum[ORDER > 8].mean()
    return missing if is_white else xp.ones_like(missing)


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
