"""Measuring noise directly, where the scene can be all but cancelled, as between the slices of a stack."""

from typing import NamedTuple

import numpy as np

from ..backend import Array, namespace, to_host
from ..kernels.dct import BLOCK
from ..kernels.power import block_power
from ._channels import brightness_weights, mix
from ._curve import Curve
from ._model import NoiseModel
from ._sample import Sample

_GROUPS, _GROUP_BLOCKS = 12, 160  # from dark to bright, at most; and blocks in each, at least
_QUIET, _BUSY = 0.3, 0.75  # the quantiles of texture up to which blocks are measured, and compared
_LEVEL = 0.1  # a curve whose logarithm has a smaller RMS than this makes no difference to the filter
_MOST_LEAK = 0.5
_LEAST_GAIN = 0.02

_CAP, _CAPPED_MEAN = 7.3, 0.9875  # the threshold's square, and the mean of noise's power when capped at it
_LEAST_LOAD = 0.012


class Level(NamedTuple):
    """The noise of one component, in a sample's units."""

    variance: float
    """The mean over all the blocks."""
    brightness: np.ndarray
    gain: np.ndarray
    tilt: float
    """The power in the middle band over that in the finest: 1 for white noise."""


def fit_level(fine: np.ndarray, middle: np.ndarray, coarse: np.ndarray, brightness: np.ndarray) -> Level:
    """From each block's mean power in three bands, and its brightness.

    The blocks of each brightness are ranked by the coarse band, which leaves the others unbiased. The fine
    band of the quietest is the noise, but for the scene's leak: the slope of that band on the middle one.
    """
    order = np.flatnonzero(fine > 0)
    knots = np.zeros(_GROUPS + 2)
    if len(order) < 2:
        return Level(0.0, knots, knots + 1, 1.0)
    order = order[brightness[order].argsort(kind="stable")]
    quiet, busy = [], []
    for group in np.array_split(order, np.clip(len(order) // _GROUP_BLOCKS, 1, _GROUPS)):
        ranked, count = group[coarse[group].argsort(kind="stable")], int(np.ceil(_QUIET * len(group)))
        quiet.append(ranked[:count])
        busy.append(ranked[count : max(int(_BUSY * len(group)), count + 1)])
    places, levels = (np.array([values[blocks].mean() for blocks in quiet]) for values in (brightness, fine))
    (low, low_middle), (high, high_middle) = (
        np.mean(
            [
                [fine[b].mean() / level, middle[b].mean() / level]
                for b, level in zip(each, levels, strict=True)
            ],
            axis=0,
        )
        for each in (quiet, busy)
    )
    leak = np.clip((high - low) / max(high_middle - low_middle, 1e-9), 0, _MOST_LEAK)
    share = max(1 - leak * max(low_middle, 1), 0) / (1 - leak)

    if len(levels) < 3 or np.log(levels).std() < _LEVEL:
        return Level(share * levels.mean(), knots, knots + 1, low_middle)
    # Beyond the outer groups the curve goes on as photon noise does, in a line.
    ends = np.array([brightness[order[0]], brightness[order[-1]]])
    slope = max(np.polyfit(places, levels, 1, w=1 / levels)[0], 0) if np.ptp(places) else 0
    first, last = np.maximum(levels[[0, -1]] + slope * (ends - places[[0, -1]]), _LEAST_GAIN * levels.mean())
    knots, gain = (
        np.pad(values, (0, _GROUPS - len(levels)), "edge")
        for values in ([ends[0], *places, ends[1]], [first, *levels, last])
    )
    knots = np.maximum.accumulate(knots)
    mean = np.interp(brightness[order], knots, gain).mean()
    return Level(share * mean, knots, gain / mean, low_middle)


def curve_of(levels: list[Level], mixing: np.ndarray, sample: Sample) -> Curve | None:
    """For the components that a matrix makes of a sample's channels."""
    gain = np.array([level.gain for level in levels])
    if (gain == 1).all():
        return None
    centre = brightness_weights(mixing) @ sample.centre
    return Curve(np.array([level.brightness for level in levels]) * sample.scale + centre[:, None], gain)


def whole_blocks(missing: Array | None, shape: tuple[int, ...]) -> np.ndarray:
    """(channels, blocks): whether each 8x8 block of a sample of this shape is free of no-data."""
    channels, patches, height, width = shape
    if missing is None:
        return np.ones((channels, patches * (height // BLOCK) * (width // BLOCK)), bool)
    cells = missing.reshape(channels, patches, height // BLOCK, 2, width // BLOCK, 2)
    return ~to_host(cells.any(axis=(3, 5))).reshape(channels, -1)


def predict_gain(sample: Sample, model: NoiseModel, cost: float) -> float:
    """In dB, from how much of the sample's block DCT stands out of a model's noise.

    A coefficient costs its own energy up to about the threshold, and no more beyond. The error left is about
    ``cost`` times that, a factor that is matched to each filter on the benchmark's images.
    """
    xp, parts, count = namespace(sample.data), model._parts, model.channels
    variance = parts.variance[0].reshape(count, -1, 1)[:, 1:] * (parts.unit / sample.scale) ** 2
    live = variance.any(axis=(1, 2))
    if not live.any():
        return 0.0
    power = block_power(mix(parts.mixing, sample.data), BLOCK).reshape(count, BLOCK**2, -1)
    gain = np.ones(power[:, 0].shape)
    if parts.curve is not None:
        means = np.linalg.solve(parts.mixing, to_host(power[:, 0])) * sample.scale + sample.centre[:, None]
        brightness = brightness_weights(parts.mixing) @ means
        gain = np.array([np.interp(*each) for each in zip(brightness, *parts.curve, strict=True)])
    noise = xp.asarray(variance.astype(np.float32)) * xp.asarray(gain[:, None].astype(np.float32))
    capped = to_host(xp.minimum(power[:, 1:], _CAP * noise).sum(axis=1))
    counted = whole_blocks(sample.missing, sample.data.shape).all(axis=0) & (capped > 0) & live[:, None]
    expected = (variance.sum(axis=1) * gain)[counted].sum()
    load = cost * max(capped[counted].sum() / expected - _CAPPED_MEAN, 0) if expected else np.inf
    return float(10 * np.log10(1 + 1 / (load + _LEAST_LOAD)))
