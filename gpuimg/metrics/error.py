"""Mean squared error and the three PSNRs."""

from typing import Any

import numpy as np

from ..backend import Array, ChannelAxis, namespace
from ..kernels.dct import BLOCK
from ..kernels.hvs import hvs_error
from ._pair import Pair, Score, by_plane, open_pair


def mse(reference: Any, image: Any, *, channel_axis: ChannelAxis = "auto") -> Any:
    """Mean squared error, ``mean((reference - image)^2)``, in the images' units squared.

    Parameters
    ----------
    reference, image : array_like
        Of one shape, and of any real types. A sample that is no-data in either is left out.
    channel_axis : int, None or "auto"

    Returns
    -------
    float, or an array over the batch axes

    Examples
    --------
    >>> mse(np.zeros((2, 2), np.uint8), np.full((2, 2), 200, np.uint8))
    40000.0
    """
    with open_pair(reference, image, channel_axis) as pair:
        return pair.mean(_squared_error)


def psnr(
    reference: Any, image: Any, *, data_range: float | None = None, channel_axis: ChannelAxis = "auto"
) -> Any:
    """Peak signal-to-noise ratio, ``10 log10(data_range^2 / MSE)``.

    Parameters
    ----------
    reference, image : array_like
        Of one shape. A sample that is no-data in either is left out.
    data_range : float, optional
        The distance from black to white: 255 if both images are uint8, 65535 if both are uint16, and
        required otherwise.
    channel_axis : int, None or "auto"

    Returns
    -------
    float, or an array over the batch axes
        In dB; infinite for equal images.

    Examples
    --------
    >>> grey = np.full((8, 8), 100, np.uint8)
    >>> round(psnr(grey, grey + 1), 2)
    48.13
    """
    with open_pair(reference, image, channel_axis) as pair:
        return _decibels(pair, _squared_error, data_range)


def psnr_hvs(
    reference: Any, image: Any, *, data_range: float | None = None, channel_axis: ChannelAxis = "auto"
) -> Any:
    """PSNR with the error of each 8x8 DCT coefficient weighted by the eye's sensitivity to its frequency.

    The MSE is ``mean((C * D)^2)``, with D the coefficients' errors and C inversely proportional to JPEG's
    quantisation table. Whole blocks from the top left are used, unless they hold no-data.

    Parameters
    ----------
    reference, image : array_like
        Of one shape, at least 8x8. Channels are pooled; published values for colour images are of `luma`.
    data_range : float, optional
        As for `psnr`.
    channel_axis : int, None or "auto"

    Returns
    -------
    float, or an array over the batch axes
        In dB; infinite for equal images.

    References
    ----------
    Egiazarian, Astola, Ponomarenko, Lukin, Battisti, Carli, "New full-reference quality metrics based on
    HVS", VPQM 2006.

    Examples
    --------
    >>> grey = np.full((8, 8), 100, np.uint8)
    >>> round(psnr_hvs(grey, grey + 1), 4)
    44.0027
    """
    with open_pair(reference, image, channel_axis, BLOCK, BLOCK) as pair:
        return _decibels(pair, by_plane(hvs_error, False), data_range)


def psnr_hvs_m(
    reference: Any, image: Any, *, data_range: float | None = None, channel_axis: ChannelAxis = "auto"
) -> Any:
    """`psnr_hvs`, forgiving the errors that a block's own texture hides.

    Each AC error D becomes ``max(D - m / M, 0)``. The mask m grows with the texture in the busier of the two
    blocks, and M falls with the square of JPEG's quantisation step.

    Parameters
    ----------
    reference, image : array_like
        Of one shape, at least 8x8. Channels are pooled; published values for colour images are of `luma`.
    data_range : float, optional
        As for `psnr`.
    channel_axis : int, None or "auto"

    Returns
    -------
    float, or an array over the batch axes
        In dB; never below `psnr_hvs`, and infinite when no error is visible.

    References
    ----------
    Ponomarenko, Silvestri, Egiazarian, Carli, Astola, Lukin, "On between-coefficient contrast masking of
    DCT basis functions", VPQM 2007.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> texture = rng.uniform(0, 1, (64, 64))
    >>> noisy = texture + rng.normal(0, 0.02, texture.shape)
    >>> psnr_hvs_m(texture, noisy, data_range=1) > psnr_hvs(texture, noisy, data_range=1) + 5
    True
    """
    with open_pair(reference, image, channel_axis, BLOCK, BLOCK) as pair:
        return _decibels(pair, by_plane(hvs_error, True), data_range)


def _squared_error(reference: Array, image: Array) -> Array:
    # One layout, whatever the images', so that the sum is always taken in one order.
    xp = namespace(image)
    error = xp.empty(image.transpose(0, 2, 3, 1).shape, np.float64).transpose(0, 3, 1, 2)
    xp.subtract(reference, image, out=error, dtype=np.float64)
    error *= error
    return error


def _decibels(pair: Pair, error: Score, data_range: float | None) -> Any:
    peak = pair.data_range(data_range)
    mean = pair.mean(error)
    with np.errstate(divide="ignore"):
        decibels = 20 * np.log10(peak) - 10 * np.log10(mean)
    return decibels if decibels.ndim else float(decibels)
