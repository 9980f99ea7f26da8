"""Measure the noise, and remove it."""

from collections.abc import Callable, Iterable
from typing import Any

from ..backend import Array, ChannelAxis, namespace
from ..backend.arrays import is_lazy
from ..backend.series import open_series
from ._recipe import Recipe
from ._repair import repaired
from ._run import Progress, clean_images, clean_stacks
from ._verdict import Verdict


def denoise(
    image: Any,
    *,
    noise: Any = None,
    quality: str = "balanced",
    strength: float = 1.0,
    repair: str | Iterable[str] = (),
    stack_axis: int | None = None,
    channel_axis: ChannelAxis = "auto",
    progress: Callable[[float], object] | None = None,
) -> Array:
    """Remove the noise from an image, measuring it first unless it is given.

    Channels are cleaned jointly: 16 or more in the few components that hold their scene, and a Bayer mosaic
    as its four phases. Large images and memory maps are worked on in tiles, with one noise model for the
    whole image. An image too small to measure comes back unchanged, with a warning. Another warning says so
    if rounding to an integer dtype has lost the mean, as it does at well under one count a pixel.

    Parameters
    ----------
    image : NumPy, CuPy or Dask array
        Each image of a batch is measured on its own.
    noise : None, float, one float for each channel, or NoiseModel
        None measures it. A number is the standard deviation of white noise, in the image's units.
    quality : "fast", "balanced", "best" or "learned"
        One thresholding pass; that and a Wiener pass; those and a pass over groups of similar blocks; or all
        that and a small network. The last is for grey and RGB photographs, and may brighten noisy shadows,
        so do not use it for measurements.
    strength : float
        Multiplies the noise's standard deviation. Less keeps more grain, and 0 changes nothing.
    repair : "spikes", "stripes", or a sequence of them
        Defects to mend first, with `filters.remove_spikes` and `filters.remove_stripes`. `analyze` lists
        those that it finds. Sharp stars look like spikes and fences like stripes, so neither is a default.
    stack_axis : int, optional
        An axis along which neighbouring images show the same thing: depth or time. They get one noise model,
        and are filtered along it too, wherever they do prove alike.
    channel_axis : int, "auto" or None
        With a ``stack_axis``, "auto" looks at the other axes.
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
    recipe = Recipe.checked(noise, quality, strength, repair)
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function of the share that is done, or None; got {progress!r}")
    if is_lazy(image):
        if progress is not None:
            raise ValueError(
                "a Dask array is computed later, so use Dask's progress bar instead of progress="
            )
        from ._lazy import denoise_lazily

        return denoise_lazily(image, recipe, stack_axis, channel_axis)
    return _in_memory(image, recipe, stack_axis, channel_axis, progress)


def denoise_observed(
    image: Any,
    on_verdict: Callable[[Verdict], object],
    *,
    noise: Any = None,
    quality: str = "balanced",
    strength: float = 1.0,
    repair: str | Iterable[str] = (),
    stack_axis: int | None = None,
    channel_axis: ChannelAxis = "auto",
    progress: Progress = None,
) -> Array:
    """`denoise` in memory. It tells ``on_verdict`` what `analyze` would say of each image it measures."""
    recipe = Recipe.checked(noise, quality, strength, repair, on_verdict)
    return _in_memory(image, recipe, stack_axis, channel_axis, progress)


def _in_memory(
    image: Any, recipe: Recipe, stack_axis: int | None, channel_axis: ChannelAxis, progress: Progress
) -> Array:
    if stack_axis is None:
        return clean_images(repaired(image, recipe.repair, channel_axis), recipe, channel_axis, progress)
    recipe.check_not_learned("a stack")
    if recipe.repair:
        with open_series(image, stack_axis, channel_axis) as series:
            stack, xp = series.stack, namespace(series.stack.array)
            # In front, the slices are a batch. That moves a channel axis that was before them up by one.
            axis = stack.channel_axis
            axis = None if axis is None else axis + (axis < series.axis)
            slices = xp.moveaxis(stack.masked_like(stack.array), series.axis, 0)
            image = xp.moveaxis(repaired(slices, recipe.repair, axis), 0, series.axis)
    return clean_stacks(image, recipe, stack_axis, channel_axis, progress)
