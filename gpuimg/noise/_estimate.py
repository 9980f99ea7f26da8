"""Blind estimates of the noise: its level, its spectrum, and the whole model."""

from typing import Any, NamedTuple

import numpy as np

from ..backend import ChannelAxis, Frame, measure_planes, options
from ..kernels.dct import BLOCK, dct_matrix
from ._channels import brightness_weights, decorrelation, relative_levels, varying_components
from ._curve import Curve
from ._floors import measure_floors
from ._gain import predict_gain
from ._json import Parts
from ._model import NoiseModel, white_variance
from ._sample import Sample, require_data, take_sample
from ._spectra import noise_spectra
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
        return measure_model(take_sample([frame])).spectrum.reshape(-1, BLOCK, BLOCK)

    return measure_planes(image, channel_axis, spectra)


class Measurement(NamedTuple):
    """All that the blind estimator finds."""

    model: NoiseModel
    gain_db: float
    """What `gpuimg.denoise` is expected to gain."""
    span: float
    """From the image's darkest value to its brightest, in its units."""


def measure(sample: Sample) -> Measurement:
    model = measure_model(sample)
    span = float(sample.data.max() - sample.data.min()) * sample.scale
    return Measurement(model, predict_gain(sample, model), span)


def measure_model(sample: Sample) -> NoiseModel:
    """Decorrelate the channels, find each one's flattest blocks, and tell their noise from their texture."""
    require_data(sample)
    levels = relative_levels(sample)
    mixing = decorrelation(sample.data, levels)
    live = varying_components(sample.data, mixing[: np.count_nonzero(levels)])
    floors = measure_floors(sample, mixing, live) if live else None
    if floors is None:
        return NoiseModel(Parts(mixing, sample.scale, white_variance(np.zeros(len(levels))), None))
    dead = (0, len(levels) - live)
    variance, curve = noise_spectra(floors)
    variance = np.pad(variance, ((0, 0), dead, (0, 0), (0, 0)))
    if curve is None:
        return NoiseModel(Parts(mixing, sample.scale, variance, None))
    knots, gain = (np.pad(values, (dead, (0, 0)), constant_values=1) for values in curve)
    knots = knots * sample.scale + (brightness_weights(mixing) @ sample.centre)[:, None]
    return NoiseModel(Parts(mixing, sample.scale, variance, Curve(knots, gain)))


def white_model(sigma: np.ndarray, sample: Sample | None) -> NoiseModel:
    """For white noise of a known level in each channel. A sample lets the components suit the image."""
    noisy = np.flatnonzero(sigma)
    live = len(noisy)
    if sample is not None:
        mixing = decorrelation(sample.data, sigma)
        live = varying_components(sample.data, mixing[:live])
    else:
        mixing = np.eye(len(sigma))[np.argsort(sigma == 0, kind="stable")]
        mixing[:live, noisy] = dct_matrix(max(live, 1)) * (sigma.max() / sigma[noisy])
    levels = (np.arange(len(sigma)) < live) * (len(noisy) / max(live, 1))  # equal channels share their noise
    return NoiseModel(Parts(mixing, float(sigma.max()) or 1.0, white_variance(levels), None))
