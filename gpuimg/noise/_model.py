"""What is known of an image's noise."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _display
from ..backend import options
from ..backend.units import Units
from ..backend.warning import warn
from ..kernels.cells import RING
from ..kernels.dct import BLOCK, dct_matrix
from ._block import BlockNoise, can_share_a_block
from ._channels import decorrelate
from ._curve import Curve
from ._json import SCALES, Parts, decode, encode
from ._plots import map_within, plots, sigma_by_position
from ._position import NoiseMap
from ._sample import Sample
from ._stabilisers import needs_stabilising

_IN_BAND = np.transpose([np.isin(RING, rings) for rings in ((1, 2), (3, 4), (5, 6, 7))])
_WHITE_BANDS = _IN_BAND / _IN_BAND.sum(axis=0)
_MOST_PHOTONS = 999_999  # beyond this many, the curve of `NoiseModel.photons` is level
_WHITE_RATIO = 1.6  # a 2x2 mean, the mildest common correlation, makes it 20


class NoiseModel:
    """The noise of an image: its level, its spectrum, and how it varies with brightness and position.

    Get one from `gpuimg.estimate_noise` or `NoiseModel.from_json`, and pass it to `gpuimg.denoise` for images
    that were taken in the same way and are in the same units. If you know your instrument, build one with
    `white`, `photons`, `rician` or `speckle`. Those hold for each of any number of channels.

    Examples
    --------
    >>> import gpuimg
    >>> model = gpuimg.estimate_noise(np.random.default_rng(0).normal(100, 5, (256, 256)))
    >>> round(model.sigma), model.is_white
    (5, True)
    >>> NoiseModel.from_json(model.to_json()) == model
    True
    """

    __slots__ = ("_in_channels", "_parts")

    def __init__(self, parts: Parts) -> None:
        if not isinstance(parts, Parts):
            raise TypeError(
                "get a NoiseModel from gpuimg.estimate_noise or NoiseModel.from_json, or build one with "
                "NoiseModel.white, .photons, .rician or .speckle"
            )
        self._parts = parts

    @classmethod
    def white(cls, sigma: Any) -> "NoiseModel":
        """Gaussian noise that is independent from pixel to pixel.

        ``sigma`` is its standard deviation in the image's units: one number, one for each channel, or a
        (height, width) map.
        """
        sigmas = options.non_negative_array("sigma", sigma)
        if not sigmas.size or sigmas.ndim > 2:
            raise ValueError(
                f"sigma has shape {sigmas.shape}; pass a number, one a channel, or a (height, width) map"
            )
        if sigmas.ndim == 1 and len(sigmas) > 1:
            return white_model(sigmas, None)
        model = (
            mapped_model(sigmas[None, None, ..., None])
            if sigmas.ndim == 2
            else white_model(sigmas.ravel(), None)
        )
        return cls(model._parts._replace(any_channels=True))

    @classmethod
    def photons(cls, gain: float, *, offset: float = 0, read_noise: float = 0) -> "NoiseModel":
        """Photon and read noise: a variance of ``gain * (pixel - offset) + read_noise**2``.

        All three are in the image's units: ``gain`` for each photon, ``offset`` as the value of no light,
        and ``read_noise`` as a standard deviation. The model's `sigma` is that at one photon.

        Examples
        --------
        >>> NoiseModel.photons(4, offset=100, read_noise=3)
        <NoiseModel: sigma 5; white, signal-dependent>
        """
        gain, read_noise = options.positive("gain", gain), options.non_negative("read_noise", read_noise)
        unit, photons = math.hypot(gain, read_noise), np.array([[0, _MOST_PHOTONS]])
        factors = photons * (gain / unit) ** 2 + (read_noise / unit) ** 2
        curve = Curve(options.finite("offset", offset) + gain * photons, factors)
        return cls(Parts(np.eye(1), unit, white_variance(np.ones(1)), curve, any_channels=True))

    @classmethod
    def rician(cls, sigma: Any) -> "NoiseModel":
        """The magnitude of a signal in complex Gaussian noise, as in MRI. `gpuimg.denoise` removes its bias.

        ``sigma`` is the standard deviation of the real part, as for `white`.
        """
        return cls(cls.white(sigma)._parts._replace(family="rician"))

    @classmethod
    def speckle(cls, looks: float) -> "NoiseModel":
        """Radar or ultrasound intensity: the signal times gamma noise of mean 1 and variance ``1 / looks``.

        The model's `sigma` is that of the natural logarithm. For amplitudes, pass about four times the looks.
        """
        from scipy.special import polygamma

        sigma = math.sqrt(polygamma(1, options.positive("looks", looks)))
        return cls(cls.white(sigma)._parts._replace(family="speckle"))

    @property
    def channels(self) -> int:
        """How many channels the model is for."""
        return len(self._parts.mixing)

    @property
    def sigma(self) -> Any:
        """The root of the mean noise variance, in the image's units: a float, or one for each channel."""
        sigma = np.sqrt(self._channel_variance()[1]) * self._parts.unit
        return sigma if self.channels > 1 else float(sigma[0])

    @property
    def spectrum(self) -> np.ndarray:
        """The variance of each DCT coefficient over ``sigma**2``: (8, 8), or (channels, 8, 8)."""
        variance, mean = self._channel_variance()
        mean = mean[:, None, None]
        spectrum = np.divide(variance, mean, out=np.ones_like(variance), where=mean > 0)
        return spectrum if self.channels > 1 else spectrum[0]

    @property
    def is_white(self) -> bool:
        """Whether neighbouring pixels have independent noise, so that the spectrum is level."""
        bands = (self.spectrum.reshape(self.channels, -1) @ _WHITE_BANDS).sum(axis=0)
        return bool(bands.max() < _WHITE_RATIO * bands.min())

    @property
    def is_signal_dependent(self) -> bool:
        """Whether the noise varies with brightness, as photon noise and speckle do."""
        return self._parts.curve is not None or self._parts.family in ("rician", "speckle")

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
        return "<NoiseModel: sigma {sigma}; {noise}>".format(**self._rows())

    def _repr_html_(self) -> str:
        return _display.html(self._rows(), self._plots())

    def _rows(self) -> dict[str, str]:
        rows = {
            "sigma": ", ".join(f"{value:.3g}" for value in np.ravel(self.sigma)),
            "noise": kind_in_words(self),
        }
        if (sigma := sigma_by_position(self._parts)) is not None:
            rows["by position"] = f"sigma from {sigma.min():.3g} to {sigma.max():.3g}"
        return rows

    def _plots(self) -> list[_display.Plot]:
        return plots(self._parts, self.spectrum)

    def _channel_variance(self) -> tuple[np.ndarray, np.ndarray]:
        """Each channel's spectrum, and its mean. They are kept, since every check asks for them."""
        if not hasattr(self, "_in_channels"):
            variance = np.tensordot(np.linalg.inv(self._parts.mixing) ** 2, self._parts.variance[0], 1)
            self._in_channels = variance, variance.mean(axis=(1, 2))
        return self._in_channels


def kind_in_words(model: NoiseModel) -> str:
    """Such as "white, signal-dependent"."""
    names = {"rician": "Rician", "speckle": "speckle", "speckle-db": "speckle in decibels"}
    words = [
        "white" if model.is_white else "correlated",
        names.get(model._parts.family or "", "signal-dependent" * model.is_signal_dependent),
        "uneven" * (model._parts.map is not None),
    ]
    return ", ".join(filter(None, words))


class Needs(NamedTuple):
    """What a model asks of the filter."""

    has_noise: bool
    scales: int
    stabilising: bool


def needs(model: NoiseModel) -> Needs:
    parts = model._parts
    variance = parts.variance if parts.allowance is None else parts.variance * parts.allowance
    return Needs(bool(variance.any()), max(len(variance), SCALES), needs_stabilising(parts))


def without_map(model: NoiseModel) -> NoiseModel:
    """With the lowest level of its map everywhere, so that it removes no more than the model itself would."""
    if (parts := model._parts).map is None:
        return model
    return NoiseModel(parts._replace(variance=parts.variance * parts.map.factors.min(), map=None))


def within(model: NoiseModel, window: tuple[slice, ...]) -> NoiseModel:
    """For some rows and columns of the images that it is for."""
    if (parts := model._parts).map is None:
        return model
    return NoiseModel(parts._replace(map=map_within(parts.map, window)))


def mixings(models: Sequence[NoiseModel]) -> np.ndarray:
    """Each one's matrix from the channels to components whose noise is treated as independent."""
    return np.array([model._parts.mixing for model in models])


def block_noise(models: Sequence[NoiseModel], units: Units, strength: float = 1) -> BlockNoise:
    """For blocks in these units: of one model, or of one for each image of a batch."""
    return BlockNoise.of([model._parts for model in models], units, strength)


def are_of_a_kind(one: NoiseModel, other: NoiseModel) -> bool:
    """Whether `block_noise` takes the two together."""
    return can_share_a_block(one._parts, other._parts)


def for_channels(model: NoiseModel, mixing: np.ndarray) -> NoiseModel:
    """A model of one channel as one of several, given a matrix whose rows are orthonormal."""
    parts, count = model._parts, len(mixing)
    curve = parts.curve and Curve(*(values.repeat(count, 0) for values in parts.curve))
    allowance = None if parts.allowance is None else parts.allowance.repeat(count, 1)
    variance = parts.variance.repeat(count, 1) / parts.mixing[0, 0] ** 2
    return NoiseModel(
        parts._replace(mixing=mixing, variance=variance, curve=curve, allowance=allowance, any_channels=False)
    )


def for_image(model: NoiseModel, shape: tuple[int, ...], sample: Callable[[], Sample | None]) -> NoiseModel:
    """A caller's model as one for (..., height, width, channels). A sample lets its components suit them."""
    parts, (height, width, channels) = model._parts, shape[-3:]
    check_channels(model, channels)
    if parts.map is not None and parts.map.shape != (height, width):
        warn(
            f"the noise model has a map for images of {parts.map.shape[0]}x{parts.map.shape[1]}, and this "
            f"one is {height}x{width}, so the map's lowest level is assumed everywhere; measure a model "
            "on an image of this size"
        )
        model = without_map(model)
    if model.channels == channels:
        return model
    return for_channels(model, white_model(np.ones(channels), sample())._parts.mixing)


def check_channels(model: NoiseModel, channels: int) -> None:
    if model.channels != channels and not model._parts.any_channels:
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


def mapped_model(sigma: np.ndarray, sample: Sample | None = None) -> NoiseModel:
    """For white noise of a known (volumes, slices, height, width, channels) sigma. Length 1 holds for all."""
    largest = sigma.max() or 1.0
    variances = np.moveaxis(sigma / largest, -1, 2) ** 2
    levels = variances.mean(axis=(0, 1, 3, 4))
    parts = white_model(np.sqrt(levels) * largest, sample if len(levels) > 1 else None)._parts
    cells = NoiseMap.of_variances(variances)
    shares = parts.mixing**2 / np.maximum(parts.mixing**2 @ levels, 1e-300)[:, None]
    factors = np.einsum("kc,vscyx->vskyx", shares, cells.factors)
    return NoiseModel(parts._replace(map=cells._replace(factors=factors), any_channels=len(levels) == 1))
