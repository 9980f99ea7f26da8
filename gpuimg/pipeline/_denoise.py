"""Measure the noise, and remove it."""

from collections.abc import Callable
from typing import Any

from ..backend import Array, ChannelAxis, Filter, Frame, filter_image
from ..backend.arrays import is_lazy
from ..noise.internal import take_sample
from ._recipe import Recipe


def denoise(
    image: Any,
    *,
    noise: Any = None,
    quality: str = "balanced",
    strength: float = 1.0,
    channel_axis: ChannelAxis = "auto",
    progress: Callable[[float], object] | None = None,
) -> Array:
    """Remove the noise from an image, measuring it first unless it is given.

    Channels are cleaned jointly. Large images and memory maps are worked on in tiles, with one noise model
    for the whole image. An image too small to measure comes back unchanged, with a warning.

    Parameters
    ----------
    image : NumPy, CuPy or Dask array
        Each image of a batch is measured on its own.
    noise : None, float, one float for each channel, or NoiseModel
        None measures it. A number is the standard deviation of white noise, in the image's units.
    quality : "fast", "balanced" or "best"
        One thresholding pass; that and a Wiener pass; or those and a pass over groups of similar blocks.
    strength : float
        Multiplies the noise's standard deviation. Less keeps more grain, and 0 changes nothing.
    channel_axis : int, "auto" or None
    progress : callable, optional
        Called with the share that is done, which rises to 1. Not for Dask arrays.

    Returns
    -------
    array
        Of the image's type, shape and dtype. A Dask array is lazy.

    Examples
    --------
    >>> from gpuimg import metrics, simulate
    >>> clean = simulate.scene()
    >>> noisy = simulate.camera_noise(clean, 10)
    >>> metrics.psnr(clean, denoise(noisy)) > metrics.psnr(clean, noisy) + 3
    True
    """
    recipe = Recipe.checked(noise, quality, strength)
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function of the share that is done, or None; got {progress!r}")
    if is_lazy(image):
        if progress is not None:
            raise ValueError(
                "a Dask array is computed later, so use Dask's progress bar instead of progress="
            )
        from ._lazy import denoise_lazily

        return denoise_lazily(image, recipe, channel_axis)

    def plan(frame: Frame) -> Filter | None:
        return recipe.filter(frame, recipe.model(frame.channels, lambda: take_sample([frame])), frame.shape)

    return filter_image(image, channel_axis, plan, progress)
