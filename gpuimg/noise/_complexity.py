"""How far an image is from smooth areas with white noise."""

import math
from typing import Any

import numpy as np

from ..backend import Array, ChannelAxis, Frame, measure_planes, namespace
from ..kernels.dct import BLOCK, block_dct
from ._patches import Patches, measure_channels, stacked

_MEDIAN_TO_SIGMA = 1.483  # for the magnitudes of Gaussian values
_BLOCKS = 2**14  # of each channel, overlapping if the image is small
_LEAST_SHARE = 1 / 16  # if fewer blocks than this are whole, those with the fewest gaps join them
_MOST_GAPS = 8  # in a block, filled in from nearby
_MODE_SHARE = 0.25  # of the blocks, in the interval whose centre is the mode
_SHARPNESS = 16  # an interval 4% wider than the narrowest counts half as much
_ROUNDING = 1e-5  # a median this far below the deviation is float32's error, not noise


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


def _typical_ratio(patches: Patches) -> float:
    xp, (down, _, across, _) = namespace(patches.data), patches.data.shape
    levelled = patches.data - patches.data[:, :1, :, :1]  # flat blocks become exactly zero
    coefficients = block_dct(levelled.reshape(1, down * BLOCK, across * BLOCK), False)
    ac = stacked(abs(coefficients).reshape(levelled.shape)).reshape(-1, BLOCK**2)[:, 1:]
    if patches.valid is not None:
        gaps = (~patches.valid).sum(axis=(1, 3)).ravel()
        ac = ac[gaps <= xp.sort(gaps)[int(_LEAST_SHARE * len(gaps))].clip(0, _MOST_GAPS)]
    if not len(ac):
        return math.nan
    ac = xp.sort(ac, axis=1)
    deviation = xp.sqrt((ac * ac).mean(axis=1))  # by Parseval, the sample standard deviation of the pixels
    # The median is of all 64. DC counts as the largest, as in a photograph, so an offset changes nothing.
    middle = BLOCK**2 // 2
    robust = _MEDIAN_TO_SIGMA * (ac[:, middle - 1] + ac[:, middle]) / 2
    noisy = robust > _ROUNDING * deviation
    ratios = deviation[noisy] / robust[noisy]
    return _mode(ratios) if len(ratios) else 1.0


def _mode(values: Array) -> float:
    """The centre of the narrowest interval that holds a set share of the values.

    Many intervals are nearly as narrow, and chance picks among them. A weighted mean of their centres varies
    a third as much from one draw of the noise to the next.
    """
    values = namespace(values).sort(values)
    span = int(_MODE_SHARE * len(values))
    low, high = values[: len(values) - span], values[span:]
    widths = (high - low).astype(np.float64).clip(_ROUNDING, None)
    weights = (widths.min() / widths) ** _SHARPNESS
    return float((weights * (low + high)).sum() / weights.sum()) / 2
