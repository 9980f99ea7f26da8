"""Blind estimates of the noise: its level and its spectrum, plane by plane."""

from typing import Any

import numpy as np

from ..backend import ChannelAxis, Frame, measure_planes, options
from ..kernels.dct import BLOCK
from ._measure import measure_sampled
from ._sampler import Sampler
from ._white import white_sigma
from .local import informativity_sigma, median_sigma

_SIGMA_METHODS = {"dct": white_sigma, "informativity": informativity_sigma, "median": median_sigma}


def estimate_sigma(image: Any, *, method: str = "dct", channel_axis: ChannelAxis = "auto") -> Any:
    """The standard deviation of white noise in each plane, in the image's units.

    All three methods underestimate correlated noise, such as a camera's: use `estimate_noise` for that.

    Parameters
    ----------
    image : array
    method : "dct", "informativity" or "median"
        ``"dct"`` measures the highest frequencies of the 8x8 blocks whose other frequencies are quietest.
        ``"median"`` is the root of the median local variance, and ``"informativity"`` is the same over the
        pixels of zero `informativity`. Texture raises those two.
    channel_axis : int, "auto" or None

    Returns
    -------
    float, or an array over the non-spatial axes

    Examples
    --------
    >>> round(estimate_sigma(np.random.default_rng(0).normal(100, 5, (256, 256))))
    5
    """
    return measure_planes(
        image, channel_axis, _SIGMA_METHODS[options.one_of("method", method, _SIGMA_METHODS)]
    )


def estimate_spectrum(image: Any, *, channel_axis: ChannelAxis = "auto") -> np.ndarray:
    """The noise variance of each 8x8 DCT coefficient over that of a pixel: all ones for white noise.

    Parameters
    ----------
    image : array
    channel_axis : int, "auto" or None

    Returns
    -------
    (..., 8, 8) array
        Over the non-spatial axes, then vertical and horizontal frequency. Each spectrum has a mean of 1.

    Examples
    --------
    >>> from gpuimg import simulate
    >>> spectrum = estimate_spectrum(simulate.correlated_noise(np.zeros((256, 256)), 8))
    >>> bool(spectrum[0, 1] > 5 and spectrum[7, 7] < 0.1)
    True
    """

    def spectra(frame: Frame) -> np.ndarray:
        return measure_sampled(Sampler.of([frame])).model.spectrum.reshape(-1, BLOCK, BLOCK)

    return measure_planes(image, channel_axis, spectra)
