"""How far an image is from smooth areas with white noise."""

from typing import Any

import numpy as np

from ..backend import Array, ChannelAxis, Frame, all_to_host, measure_planes, namespace
from ..backend.fusion import fused
from ..backend.tables import table
from ..kernels.dct import BLOCK, block_dct
from ._patches import Patches, measure_channels, stacked

_MEDIAN_TO_SIGMA = 1.483  # for the magnitudes of Gaussian values
_BLOCKS = 2**14  # of each channel, overlapping if the image is small
_LEAST_SHARE = 1 / 16  # if fewer blocks than this are whole, those with the fewest gaps join them
_MOST_GAPS = 8  # in a block, filled in from nearby
_MODE_SHARE = 0.25  # of the blocks, in the interval whose centre is the mode
_SHARPNESS = 16  # an interval 4% wider than the narrowest counts half as much
_ROUNDING = 1e-5  # a median this far below the deviation is float32's error, not noise
_LEFT_OUT = 2.0**100  # stands for a ratio that does not count, and sorts last


def complexity(image: Any, *, channel_axis: ChannelAxis = "auto") -> Any:
    """The typical ratio of an 8x8 block's standard deviation to a robust estimate of it from its DCT.

    It is the mode, over blocks, of ``std(block) / (1.483 median(|DCT(block)|))``. White noise spreads evenly
    over the coefficients and gives a little under 1. Above about 1.05 there is texture or correlated noise,
    and filtering gains less.

    Parameters
    ----------
    image : array_like
        At least 8x8. Flat blocks are left out. So are those with no-data, unless it is scattered so
        widely that few are whole.
    channel_axis : int, None or "auto"

    Returns
    -------
    float, or an array over the non-spatial axes
        Without units. It is 1 for a flat plane, and NaN for a channel without data.

    Raises
    ------
    ValueError
        If the image is too small, or holds too little data.

    References
    ----------
    Abramov, Lukin, Ponomarenko, Fevralev, "A study of the efficiency of colour image filtering with
    different metrics" (in Russian).

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=(256, 256))
    >>> 0.9 < complexity(noise) < 1, complexity(noise[1:] + noise[:-1]) > 1.1
    (True, True)
    """
    return measure_planes(image, channel_axis, frame_complexity)


def frame_complexity(frame: Frame) -> np.ndarray:
    """The `complexity` of each channel."""
    return measure_channels(frame, "complexity", BLOCK, (BLOCK, BLOCK), _BLOCKS, _typical_ratio)


def _typical_ratio(patches: Patches) -> np.ndarray:
    xp, (count, down, _, across, _) = namespace(patches.data), patches.data.shape
    levelled = patches.data - patches.data[:, :, :1, :, :1]  # flat blocks become exactly zero
    coefficients = block_dct(levelled.reshape(count, down * BLOCK, across * BLOCK), False)
    ac = abs(stacked(coefficients.reshape(levelled.shape)).reshape(count, -1, BLOCK**2)[..., 1:])
    is_whole = table(xp, np.ones((count, 1), bool))
    if patches.valid is not None:
        gaps = (~patches.valid).sum(axis=(2, 4)).reshape(count, -1)
        is_whole = gaps <= xp.sort(gaps)[:, int(_LEAST_SHARE * down * across), None].clip(0, _MOST_GAPS)
    ac = xp.ascontiguousarray(ac)
    ac.sort()
    # The median is of all 64. DC counts as the largest, as in a photograph, so an offset changes nothing.
    middle = BLOCK**2 // 2
    ratios = _ratio((ac * ac).sum(axis=-1), ac[..., middle - 1], ac[..., middle], is_whole)
    total, weight, has_data = all_to_host(*_mode(ratios), is_whole.any(axis=1))
    return np.where(has_data, np.divide(total, weight, out=np.ones(count), where=weight > 0), np.nan)


@fused
def _ratio(xp: Any, energy: Array, below: Array, above: Array, is_whole: Array) -> Array:
    deviation = xp.sqrt(energy / (BLOCK**2 - 1))  # by Parseval, the sample standard deviation of the pixels
    robust = _MEDIAN_TO_SIGMA * (below + above) / 2
    counts = is_whole & (robust > _ROUNDING * deviation)
    return xp.where(counts, deviation / xp.where(counts, robust, np.float32(1)), np.float32(_LEFT_OUT))


def _mode(values: Array) -> tuple[Array, Array]:
    """The centre of the narrowest interval that holds a set share of each row, as a sum and its weight.

    Many intervals are nearly as narrow, and chance picks among them. A weighted mean of their centres varies
    a third as much from one draw of the noise to the next.
    """
    xp, (count, length) = namespace(values), values.shape
    values.sort()
    spans = (values < _LEFT_OUT).sum(axis=1, keepdims=True) // round(1 / _MODE_SHARE)
    ends = xp.minimum(xp.arange(length) + spans, length)
    padded = xp.full((count, length + 1), _LEFT_OUT, np.float32)
    padded[:, :-1] = values
    high = padded.ravel().take(ends + table(xp, np.arange(count)[:, None] * (length + 1)))
    widths = _width(values, high)
    centres, weights = _weighted_centre(values, high, widths, widths.min(axis=1, keepdims=True))
    return centres.sum(axis=1), weights.sum(axis=1)


@fused
def _width(xp: Any, low: Array, high: Array) -> Array:
    return xp.where(high < _LEFT_OUT, xp.maximum(high - low, _ROUNDING), np.float32(_LEFT_OUT))


@fused
def _weighted_centre(xp: Any, low: Array, high: Array, width: Array, least: Array) -> tuple[Array, Array]:
    weight = (least / width).astype(np.float64) ** _SHARPNESS * (high < _LEFT_OUT)
    return weight * (low + high) / 2, weight
