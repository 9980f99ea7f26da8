"""The sliding DCT filter."""

from typing import Any

import numpy as np

from ..backend import Array, ChannelAxis, Filter, Frame, Planes, filter_image, namespace, options
from ..kernels.dct import BLOCK, dct_matrix
from ..kernels.shrink import threshold

HARD_THRESHOLD = 2.7
"""In standard deviations of the noise; from Abramov, Lukin, Ponomarenko and Fevralev."""

_HUGE = 1e50  # and yet its fourth power is finite
_LARGEST_POWER = 1e30  # a threshold above every coefficient, and still finite in float32


def dct_filter(
    image: Any,
    sigma: Any,
    *,
    spectrum: Any = None,
    beta: float = HARD_THRESHOLD,
    step: int = 1,
    joint_channels: bool = False,
    channel_axis: ChannelAxis = "auto",
) -> Array:
    """Remove noise of a known level by hard thresholding in a sliding 8x8 DCT.

    In every block, the AC coefficients with ``|c| <= beta * sigma * sqrt(spectrum[q, s])`` become zero. Each
    pixel is the plain mean of the blocks that cover it. At the defaults this is the filter of [1]_.
    `gpuimg.denoise` needs no ``sigma`` and does better.

    Parameters
    ----------
    image : array
    sigma : float, or one for each channel
        The noise's standard deviation, in the image's units.
    spectrum : (8, 8) or (channels, 8, 8) array, optional
        The noise variance of each coefficient over ``sigma**2``, as from `gpuimg.noise.estimate_spectrum`.
        The default, all ones, is white noise.
    beta : float
        The threshold, in standard deviations.
    step : int
        The spacing of the blocks, from 1 to 8. Larger is faster and a little less clean.
    joint_channels : bool
        Take a DCT across the channels too, after bringing their noise to one level. It gains about 2 dB on
        colour images whose noise is independent between channels.
    channel_axis : int, "auto" or None

    Returns
    -------
    array
        Of the image's shape and dtype.

    References
    ----------
    .. [1] S. K. Abramov, V. V. Lukin, N. N. Ponomarenko, D. V. Fevralev, a study of the efficiency of
       filtering colour images (in Russian).

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64))
    >>> bool(dct_filter(noisy, 10).std() < 3)
    True
    """
    sigmas = options.non_negative_array("sigma", sigma)
    spectra = options.non_negative_array(
        "spectrum", np.ones((BLOCK, BLOCK)) if spectrum is None else spectrum
    )
    beta = min(options.non_negative("beta", beta), _HUGE)
    step = options.whole_number("step", step, 1, BLOCK)

    def plan(frame: Frame) -> Filter | None:
        level = (
            options.per_channel("sigma", sigmas, frame.channels).clip(0, _HUGE * frame.scale) / frame.scale
        )
        shape = options.per_channel("spectrum", spectra, frame.channels, (BLOCK, BLOCK))
        if beta == 0 or not level.any():
            return None
        variance, mixing = level[:, None, None] ** 2 * shape, None
        if joint_channels:
            mixing = _across_noisy_channels(level)
            variance = np.tensordot(mixing**2, variance, 1)
        power = np.minimum(beta**2 * variance, _LARGEST_POWER)

        def apply(planes: Planes) -> Array:
            height, width = planes.data.shape[1:]
            return threshold(at_least_a_block(planes.data), power, step)[:, :height, :width]

        return Filter(apply, halo=2 * BLOCK, align=step, mixing=mixing)

    return filter_image(image, channel_axis, plan)


def at_least_a_block(planes: Array) -> Array:
    """Planes too small to hold a block, mirrored until they do."""
    xp = namespace(planes)
    while min(planes.shape[1:]) < BLOCK:
        axis = 1 if planes.shape[1] < BLOCK else 2
        planes = xp.concatenate([planes, xp.flip(planes, axis)], axis)
    return xp.ascontiguousarray(planes)


def _across_noisy_channels(sigma: np.ndarray) -> np.ndarray:
    """A DCT across the channels that have noise, each scaled to the same level. The others are left alone."""
    noisy = np.flatnonzero(sigma)
    mixing = np.eye(len(sigma))
    mixing[np.ix_(noisy, noisy)] = dct_matrix(len(noisy)) * (sigma.max() / sigma[noisy])
    return mixing
