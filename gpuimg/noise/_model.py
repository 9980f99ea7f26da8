"""What is known of an image's noise, and the form in which the filters use it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..backend import Array, namespace
from ..kernels.cells import RING
from ..kernels.dct import BLOCK, dct_matrix
from ._channels import brightness_weights, decorrelate, mix
from ._curve import Curve
from ._json import SCALES, Parts, decode, encode
from ._sample import Sample

_WHITE_BANDS = [np.isin(RING, rings) for rings in ((1, 2), (3, 4), (5, 6, 7))]
_TARGET_GAIN = 8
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
        spectrum = self.spectrum.reshape(self.channels, -1).mean(axis=0)
        bands = [spectrum[band].mean() for band in _WHITE_BANDS]
        return bool(max(bands) < _WHITE_RATIO * min(bands))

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
    speckle: Curve | None = None
    """The same as a curve, if there is one component and its noise is speckle."""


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
    is_speckle = local.is_speckle

    def gain(means: Array) -> Array:
        gains = local(mix(to_brightness, means))
        return _without_targets(gains) if is_speckle else gains

    plain = mixing.shape == (1, 1) and mixing[0, 0] == 1
    return PlaneNoise(mixing, variance, gain, local if is_speckle and plain else None)


def _without_targets(gains: Array) -> Array:
    """Limit the gain at small bright objects to a multiple of the ground's, lest they be ringed.

    The ground is the morphological opening over 3x3 cells.
    """
    xp, ground = namespace(gains), gains
    for extreme in (xp.minimum, xp.maximum):
        padded = xp.pad(ground, ((0, 0), (1, 1), (1, 1)), "edge")
        rows = extreme(extreme(padded[:, :-2], padded[:, 1:-1]), padded[:, 2:])
        ground = extreme(extreme(rows[..., :-2], rows[..., 1:-1]), rows[..., 2:])
    return xp.minimum(gains, _TARGET_GAIN * ground)


def check_channels(model: NoiseModel, channels: int) -> None:
    if model.channels != channels:
        raise ValueError(
            f"the noise model is for {model.channels} channel(s), but the image has {channels}; "
            "measure a model on an image of the same kind"
        )


def white_variance(levels: np.ndarray) -> np.ndarray:
    """The spectra of white noise that has these variances. Each halving averages four samples."""
    return np.multiply.outer(np.outer(0.25 ** np.arange(SCALES), levels), np.ones((BLOCK, BLOCK)))


def white_model(sigma: np.ndarray, sample: Sample | None) -> NoiseModel:
    """For white noise of a known level in each channel. A sample lets the components suit the image."""
    noisy = np.flatnonzero(sigma)
    live = len(noisy)
    if sample is not None:
        mixing, _, live = decorrelate(sample.data, sigma)
    else:
        mixing = np.eye(len(sigma))[np.argsort(sigma == 0, kind="stable")]
        mixing[:live, noisy] = dct_matrix(max(live, 1)) * (sigma.max() / sigma[noisy])
    levels = (np.arange(len(sigma)) < live) * (len(noisy) / max(live, 1))  # equal channels share their noise
    return NoiseModel(Parts(mixing, float(sigma.max()) or 1.0, white_variance(levels), None))
