"""UIQI and SSIM: the agreement of local mean, contrast and structure."""

from typing import Any

import numpy as np

from ..backend import Array, ChannelAxis, namespace
from ..kernels.moments import window_similarity
from ._pair import by_plane, open_pair
from ._parts import channels_last, write_planes

_UNIFORM = np.full(8, 1 / 8)  # Wang and Bovik (2002)

# Wang, Bovik, Sheikh and Simoncelli (2004): 11 taps of sigma 1.5, and the constants as shares of the range.
_BELL = np.exp(-0.5 * (np.arange(-5, 6) / 1.5) ** 2)
_GAUSSIAN = _BELL / _BELL.sum()
_K1, _K2 = 0.01, 0.03

_QUALITY_INDEX = by_plane(window_similarity, _UNIFORM, 0.0, 0.0)


def ssim(
    reference: Any, image: Any, *, data_range: float | None = None, channel_axis: ChannelAxis = "auto"
) -> Any:
    """Structural similarity: the mean of ``(2 mx my + C1)(2 cov + C2) / ((mx^2 + my^2 + C1)(vx + vy + C2))``.

    The moments are those of the population in an 11x11 Gaussian window of sigma 1.5, at every position inside
    the image that is free of no-data. ``C1 = (0.01 data_range)^2`` and ``C2 = (0.03 data_range)^2``.

    Parameters
    ----------
    reference, image : array_like
        Of one shape, at least 11x11. They are not downsampled.
    data_range : float, optional
        As for `psnr`.
    channel_axis : int, None or "auto"

    Returns
    -------
    float, or an array over the batch axes
        From -1 to 1, which equal images get.

    References
    ----------
    Wang, Bovik, Sheikh, Simoncelli, "Image quality assessment: from error visibility to structural
    similarity", IEEE Transactions on Image Processing 13(4), 2004.

    Examples
    --------
    >>> ramp = np.tile(np.arange(0, 256, 8, dtype=np.uint8), (32, 1))
    >>> ssim(ramp, ramp), round(ssim(ramp, ramp // 2), 2)
    (1.0, 0.68)
    """
    with open_pair(reference, image, channel_axis, len(_GAUSSIAN)) as pair:
        peak = pair.data_range(data_range)
        return pair.mean(by_plane(window_similarity, _GAUSSIAN, (_K1 * peak) ** 2, (_K2 * peak) ** 2))


def uiqi(reference: Any, image: Any, *, channel_axis: ChannelAxis = "auto") -> Any:
    """Universal image quality index: the mean of ``4 cov mx my / ((vx + vy)(mx^2 + my^2))``.

    The moments are taken in an 8x8 window, at every position inside the image that is free of no-data.
    There is no epsilon. Two flat windows score ``2 mx my / (mx^2 + my^2)``, or 1 if both are zero, and a flat
    window scores 0 against any other.

    Parameters
    ----------
    reference, image : array_like
        Of one shape, at least 8x8.
    channel_axis : int, None or "auto"

    Returns
    -------
    float, or an array over the batch axes
        From -1 to 1, which equal images get.

    References
    ----------
    Wang, Bovik, "A universal image quality index", IEEE Signal Processing Letters 9(3), 2002.

    Examples
    --------
    >>> ramp = np.arange(256.0).reshape(16, 16)
    >>> round(uiqi(ramp, 2 * ramp), 2)  # 0.8 for the mean, times 0.8 for the contrast
    0.64
    """
    with open_pair(reference, image, channel_axis, len(_UNIFORM)) as pair:
        return pair.mean(_QUALITY_INDEX)


def uiqi_map(reference: Any, image: Any, *, channel_axis: ChannelAxis = "auto") -> Array:
    """The `uiqi` of each 8x8 window, which shows where two images differ.

    Parameters
    ----------
    reference, image : array_like
        Of one shape, at least 8x8.
    channel_axis : int, None or "auto"

    Returns
    -------
    float32 array
        With the images' axes, but 7 shorter in height and width: entry (y, x) is the window whose top left
        pixel is (y, x). A window that holds no-data is NaN, and masked if either image is a masked array.
        The mean of the rest is `uiqi`. The map is on the device if either image is.

    Examples
    --------
    >>> ramp = np.arange(320.0).reshape(16, 20)
    >>> uiqi_map(ramp, ramp).shape
    (9, 13)
    """
    with open_pair(reference, image, channel_axis, len(_UNIFORM)) as pair:
        stack = pair.reference if namespace(pair.image.array) is np else pair.image
        xp, shape = namespace(stack.array), list(stack.array.shape)
        for axis in [axis for axis in range(len(shape)) if axis != stack.channel_axis][-2:]:
            shape[axis] -= pair.size - 1
        result = xp.empty(shape, np.float32)
        for part, scores in pair.parts(_QUALITY_INDEX):
            write_planes(channels_last(stack, result)[part], scores.values)
    masked = np.ma.isMaskedArray(reference) or np.ma.isMaskedArray(image)
    return np.ma.masked_invalid(result, copy=False) if masked and xp is np else result
