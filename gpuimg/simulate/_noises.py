"""Adding noise of a known kind and level to an image."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..backend import Array, ChannelAxis, namespace, open_batch
from ..backend.convert import limits
from ..backend.options import non_negative_array, per_channel, whole_number
from ._poisson import poisson

Seed = int | np.random.Generator | None

# The look of a high-ISO photograph: fine grain that the channels share, under coarser blotches of colour.
_GRAIN_WIDTH = 0.55  # of a Gaussian blur, in pixels
_BLOTCH_WIDTH = 1.1
_BLOTCH_SHARE = 0.35  # of the variance
_DARK_VARIANCE = 0.25  # at the darkest pixel, relative to the brightest


def white_noise(image: Any, sigma: Any, *, rng: Seed = 0, channel_axis: ChannelAxis = "auto") -> Array:
    """Add Gaussian noise that is independent from sample to sample.

    Parameters
    ----------
    image : array
    sigma : float or sequence of float
        Standard deviation in the image's units, for all channels or for each.
    rng : int or numpy.random.Generator
    channel_axis : int, "auto" or None

    Returns
    -------
    array
        Of the input's shape and dtype. Integers are rounded and clipped; no-data comes back as it was.

    Examples
    --------
    >>> round(float(white_noise(np.zeros((200, 200)), 5).std()), 1)
    5.0
    """
    return correlated_noise(image, sigma, size=1, rng=rng, channel_axis=channel_axis)


def correlated_noise(
    image: Any, sigma: Any, *, size: int = 3, rng: Seed = 0, channel_axis: ChannelAxis = "auto"
) -> Array:
    """Add white noise that has been averaged over a square window and rescaled to ``sigma``.

    Samples ``k`` apart along an axis have correlation ``1 - k / size``. The channels are independent.

    Parameters
    ----------
    image, sigma, rng, channel_axis
        As for `white_noise`.
    size : int
        The side of the window, in pixels.

    Returns
    -------
    array
        Of the input's shape and dtype.

    Examples
    --------
    >>> noise = correlated_noise(np.zeros((200, 200)), 1)
    >>> round(float((noise[1:] * noise[:-1]).mean()), 1)
    0.7
    """
    sigma, size = non_negative_array("sigma", sigma), whole_number("size", size, 1)

    def noise(pixels: Array, valid: Array, generator: np.random.Generator) -> Array:
        field = _blurred(pixels.shape, np.ones(size), generator)
        return namespace(pixels).asarray(per_channel("sigma", sigma, pixels.shape[2]) * field)

    return _add(noise, image, rng, channel_axis)


def signal_dependent_noise(
    image: Any,
    *,
    gain: Any = 0,
    sigma: Any = 0,
    speckle: Any = 0,
    rng: Seed = 0,
    channel_axis: ChannelAxis = "auto",
) -> Array:
    """Add photon, read-out and multiplicative noise: variance ``gain * x + sigma**2 + (speckle * x)**2``.

    Parameters
    ----------
    image, rng, channel_axis
        As for `white_noise`.
    gain : float or sequence of float
        Image units per photon. A sample ``x > 0`` becomes ``gain * Poisson(x / gain)``.
    sigma : float or sequence of float
        Standard deviation of the additive Gaussian part, in the image's units.
    speckle : float or sequence of float
        Standard deviation of the multiplicative Gaussian part, as a share of the signal.

    Returns
    -------
    array
        Of the input's shape and dtype.

    Examples
    --------
    >>> noisy = signal_dependent_noise(np.full((200, 200), 32.0), gain=0.5, sigma=3)
    >>> round(float(noisy.std()), 1)
    5.0
    """
    given = {"gain": gain, "sigma": sigma, "speckle": speckle}
    options = {name: non_negative_array(name, value) for name, value in given.items()}

    def noise(pixels: Array, valid: Array, generator: np.random.Generator) -> Array:
        xp, channels = namespace(pixels), pixels.shape[2]
        gain, sigma, speckle = (
            xp.array(per_channel(name, value, channels)) for name, value in options.items()
        )
        photons = (pixels / xp.where(gain > 0, gain, np.inf)).clip(0, None)
        shot = gain * (poisson(photons, generator) - photons)
        return shot + xp.hypot(sigma, speckle * pixels) * xp.asarray(generator.standard_normal(pixels.shape))

    return _add(noise, image, rng, channel_axis)


def camera_noise(image: Any, sigma: Any, *, rng: Seed = 0, channel_axis: ChannelAxis = "auto") -> Array:
    """Add noise like that of a demosaiced photograph.

    It is correlated in space and across channels, and coarser in colour than in brightness. Its variance
    grows linearly with brightness, to four times as much at the brightest pixel as at the darkest.

    Parameters
    ----------
    image, rng, channel_axis
        As for `white_noise`.
    sigma : float or sequence of float
        Standard deviation over the whole image, in its units, before any clipping.

    Returns
    -------
    array
        Of the input's shape and dtype.

    Examples
    --------
    >>> from gpuimg.simulate import scene
    >>> clean = scene().astype(float)
    >>> round(float((camera_noise(clean, 10) - clean).std()))
    10
    """
    sigma = non_negative_array("sigma", sigma)

    def noise(pixels: Array, valid: Array, generator: np.random.Generator) -> Array:
        height, width, channels = pixels.shape
        field = _blurred((height, width, 1), _gaussian(_GRAIN_WIDTH), generator)
        if channels > 1:
            blotches = _blurred(pixels.shape, _gaussian(_BLOTCH_WIDTH), generator)
            blotches = (blotches - blotches.mean(axis=2, keepdims=True)) * np.sqrt(channels / (channels - 1))
            field = np.sqrt(1 - _BLOTCH_SHARE) * field + np.sqrt(_BLOTCH_SHARE) * blotches
        xp, low, high = namespace(pixels), float(pixels[valid].min()), float(pixels[valid].max())
        brightness = ((pixels - low) / (high - low or 1)).mean(axis=2, keepdims=True).clip(0, 1)
        variance = xp.broadcast_to(_DARK_VARIANCE + (1 - _DARK_VARIANCE) * brightness, pixels.shape)
        field = xp.asarray(per_channel("sigma", sigma, channels) * field)
        return xp.sqrt(variance / variance[valid].mean()) * field

    return _add(noise, image, rng, channel_axis)


def _add(
    noise: Callable[[Array, Array, np.random.Generator], Array],
    image: Any,
    rng: Seed,
    channel_axis: ChannelAxis,
) -> Array:
    """Add ``noise(pixels, valid, generator)`` to each (height, width, channels) image of a batch."""
    generator = np.random.default_rng(rng)
    with open_batch(image, channel_axis) as batch:
        result = batch.empty(batch.array.dtype)
        for frame, out in zip(batch, batch.images(result), strict=True):
            xp, pixels = namespace(out), frame.pixels
            valid = xp.isfinite(pixels) if frame.mask is None else xp.isfinite(pixels) & ~frame.mask
            out[...] = pixels
            if valid.any():
                clean = xp.where(valid, pixels.astype(np.float64), 0)
                noisy = clean + noise(clean, valid, generator)
                noisy = noisy.clip(*((0, 1) if out.dtype == bool else limits(out.dtype)))
                xp.copyto(out, noisy if out.dtype.kind == "f" else xp.rint(noisy), "unsafe", valid)
        return batch.masked_like(result)


def _blurred(shape: tuple[int, ...], taps: np.ndarray, generator: np.random.Generator) -> Array:
    """White noise under a separable filter, with unit variance right up to the border."""
    height, width, channels = shape
    taps = taps / np.linalg.norm(taps)
    white = generator.standard_normal((height + len(taps) - 1, width + len(taps) - 1, channels))
    rows: Array = sum(tap * white[shift : shift + height] for shift, tap in enumerate(taps))
    return sum(tap * rows[:, shift : shift + width] for shift, tap in enumerate(taps))


def _gaussian(width: float) -> np.ndarray:
    reach = int(np.ceil(3 * width))
    return np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
