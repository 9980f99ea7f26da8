"""What is known of an image's noise, and the form in which the filters use it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..backend import Array
from ..kernels.dct import BLOCK
from ._bands import band_means
from ._channels import brightness_weights, mix
from ._curve import Curve
from ._floors import SCALES
from ._json import Parts, decode, encode

_WHITE_BANDS = band_means([0, 2.5, 5.2])
_WHITE_RATIO = 1.6  # a 2x2 mean, the mildest common correlation, makes it 20


class NoiseModel:
    """The noise of an image: its level, its spectrum at three scales, and how it varies with brightness.

    Get one from `gpuimg.estimate_noise` or `NoiseModel.from_json`, and pass it to `gpuimg.denoise` for images
    that were taken in the same way and are in the same units.

    Examples
    --------
    >>> import gpuimg
    >>> model = gpuimg.estimate_noise(np.random.default_rng(0).normal(100, 5, (256, 256)))
    >>> round(model.sigma), model.is_white
    (5, True)
    >>> NoiseModel.from_json(model.to_json()) == model
    True
    """

    __slots__ = ("_parts",)

    def __init__(self, parts: Parts) -> None:
        if not isinstance(parts, Parts):
            raise TypeError("get a NoiseModel from gpuimg.estimate_noise or NoiseModel.from_json")
        self._parts = parts

    @property
    def channels(self) -> int:
        """How many channels the model is for."""
        return len(self._parts.mixing)

    @property
    def sigma(self) -> Any:
        """The root of the mean noise variance, in the image's units: a float, or one for each channel."""
        sigma = np.sqrt(self._channel_variance().mean(axis=(1, 2))) * self._parts.unit
        return sigma if self.channels > 1 else float(sigma[0])

    @property
    def spectrum(self) -> np.ndarray:
        """The variance of each DCT coefficient over ``sigma**2``: (8, 8), or (channels, 8, 8)."""
        variance = self._channel_variance()
        mean = variance.mean(axis=(1, 2), keepdims=True)
        spectrum = np.divide(variance, mean, out=np.ones_like(variance), where=mean > 0)
        return spectrum if self.channels > 1 else spectrum[0]

    @property
    def is_white(self) -> bool:
        """Whether neighbouring pixels have independent noise, so that the spectrum is level."""
        bands = _WHITE_BANDS @ self.spectrum.reshape(self.channels, -1).mean(axis=0)
        return bool(bands.max() < _WHITE_RATIO * bands.min())

    @property
    def is_signal_dependent(self) -> bool:
        """Whether the noise varies with brightness, as photon noise and speckle do."""
        return self._parts.curve is not None

    def to_json(self) -> str:
        """The model as JSON text, which this and every later release can read."""
        return encode(self._parts)

    @classmethod
    def from_json(cls, text: str | bytes) -> "NoiseModel":
        """Read the text from `to_json`, or a file's bytes in UTF-8, UTF-16 or UTF-32.

        Raises ValueError if it is damaged, is no noise model, or is from a newer release.
        """
        return cls(decode(text))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NoiseModel) and self.to_json() == other.to_json()

    def __hash__(self) -> int:
        return hash(self.to_json())

    def __repr__(self) -> str:
        sigma = ", ".join(f"{value:.3g}" for value in np.ravel(self.sigma))
        kind = "white" if self.is_white else "correlated"
        return f"<NoiseModel: sigma {sigma}; {kind}{', signal-dependent' * self.is_signal_dependent}>"

    def _channel_variance(self) -> np.ndarray:
        return np.tensordot(np.linalg.inv(self._parts.mixing) ** 2, self._parts.variance[0], 1)


class PlaneNoise(NamedTuple):
    """A model in the units of one frame's planes."""

    mixing: np.ndarray
    """Takes the channels to the components that the rest describes."""
    variance: np.ndarray
    """(scales, components, 8, 8), for the DCT of each level of the pyramid. It includes the margin."""
    gain: Callable[[Array], Array] | None
    """From local means of the components to multiples of that variance."""


def plane_noise(model: NoiseModel, centre: np.ndarray, scale: float) -> PlaneNoise:
    """For planes that hold ``(pixel - centre) / scale``."""
    check_channels(model, len(centre))
    mixing, unit, variance, curve, margin, _ = model._parts
    if margin is not None:
        variance = variance * margin
    ratio = min(unit / scale, 1e15)
    variance = np.minimum(variance * ratio**2, 1e24)  # above any signal, yet safe in float32
    if curve is None:
        return PlaneNoise(mixing, variance, None)
    weights = brightness_weights(mixing)
    local = Curve((curve.brightness - (weights @ centre)[:, None]) / scale, curve.gain)
    to_brightness = weights @ np.linalg.inv(mixing)
    return PlaneNoise(mixing, variance, lambda means: local(mix(to_brightness, means)))


def check_channels(model: NoiseModel, channels: int) -> None:
    if model.channels != channels:
        raise ValueError(
            f"the noise model is for {model.channels} channel(s), but the image has {channels}; "
            "measure a model on an image of the same kind"
        )


def white_variance(levels: np.ndarray) -> np.ndarray:
    """The spectra of white noise that has these variances. Each halving averages four samples."""
    return np.multiply.outer(np.outer(0.25 ** np.arange(SCALES), levels), np.ones((BLOCK, BLOCK)))
