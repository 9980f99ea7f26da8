"""Measure the noise, and remove it."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from ..backend import Array, ChannelAxis, StackAxis, open_source
from ..backend.complex import as_channels, from_channels, is_complex
from ..backend.costs import Cost, quicker_backend
from ..backend.executor import ALL, Progress
from ..backend.source import Source
from ..backend.tiling import Window
from ._planner import Planner
from ._recipe import Recipe
from ._repair import repaired

# Launches are counted on the virtual device. Times are those of `bench.against`, rounded.
_COSTS = {"fast": Cost(22, 7), "balanced": Cost(25, 12), "best": Cost(80, 70), "learned": Cost(200, 200)}
_MEASURING = Cost(70, 30)
_STACK_TIMES = 5


def denoise(
    image: Any,
    *,
    noise: Any = None,
    quality: str = "balanced",
    strength: float = 1.0,
    repair: str | Iterable[str] = (),
    grain: float = 0.0,
    dtype: Any = None,
    stack_axis: StackAxis = None,
    channel_axis: ChannelAxis = "auto",
    progress: Callable[[float], object] | None = None,
) -> Array:
    """Remove the noise from an image, measuring it first unless it is given.

    Channels are cleaned jointly: 16 or more in the few components that hold their scene, and a Bayer mosaic
    as its four phases. Large images and memory maps are worked on in tiles, with one noise model for the
    whole image. An image too small to measure comes back unchanged, with a warning. Another warning says so
    if rounding to an integer dtype loses the mean, as it does at well under one count a pixel.

    Parameters
    ----------
    image : NumPy, CuPy or Dask array
        Each image of a batch is measured on its own. The real and imaginary parts of a complex one are
        filtered as two channels.
    noise : None, str, float, array or NoiseModel
        None measures it. "white", "photons", "rician", "speckle" and "speckle-db" measure only the level of
        that family. A number, or one for each channel, is the standard deviation of white noise in the
        image's units. An array of two axes or more gives it for each position, with the shape of one plane
        or of the image.
    quality : "fast", "balanced", "best" or "learned"
        One thresholding pass; that and a Wiener pass; those and a pass over groups of similar blocks; or all
        that and a small network. The last is for grey and RGB photographs, and may brighten noisy shadows,
        so do not use it for measurements.
    strength : float
        Multiplies the noise's standard deviation. Less filters more gently, and 0 changes nothing.
    repair : "spikes", "stripes", "pickup", or a sequence of them
        Defects to mend first: see `filters.remove_spikes` and `filters.remove_stripes`. Pickup is a sinusoid
        that interference adds to the whole image. `analyze` lists those that it finds. Sharp stars look like
        spikes and fences like stripes, so none is a default.
    grain : float
        The share, from 0 to 1, of the removed luma noise to put back. No colour noise comes back with it.
    dtype : NumPy dtype, optional
        The result's type, if not the image's. The units stay the same.
    stack_axis : int or a pair of them, optional
        An axis along which neighbouring images show the same thing: depth or time. They get one noise model,
        and are filtered along it too, wherever they do prove alike. For a series of volumes, name the axis
        of the series and then that of depth.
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
    recipe = Recipe.checked(
        noise=noise, quality=quality, strength=strength, repair=repair, grain=grain, dtype=dtype
    )
    return clean_array(image, recipe, stack_axis, channel_axis, progress)


def clean_array(
    image: Any,
    recipe: Recipe,
    stack_axis: StackAxis,
    channel_axis: ChannelAxis,
    progress: Progress | None = None,
    wanted: Window = ALL,
) -> Array:
    """`denoise`. Of an array in memory, it can give just the ``wanted`` (volumes, slices, rows, columns)."""
    if is_complex(image):
        parts, layout = as_channels(image, stack_axis, channel_axis)
        result = clean_array(
            parts, recipe.for_complex(), layout.stack_axes, layout.channel_axis, progress, wanted
        )
        return from_channels(result, image, layout.channel_axis or 0, recipe.dtype)
    with (
        quicker_backend(image, _cost(recipe, is_stack=stack_axis is not None)),
        open_source(image, stack_axis, channel_axis, progress, wanted) as source,
    ):
        return clean(source, recipe)


def _cost(recipe: Recipe, is_stack: bool) -> Cost:
    parts = [_COSTS[recipe.quality]] + [_MEASURING] * (recipe.noise is None or isinstance(recipe.noise, str))
    launches, nanoseconds = (
        sum(values) * (_STACK_TIMES if is_stack else 1) for values in zip(*parts, strict=True)
    )
    return Cost(launches, nanoseconds)


def clean(source: Source, recipe: Recipe) -> Any:
    """The one way from pixels to their result, whether they are in memory, in a file or in a Dask graph."""
    dtype = source.dtype if recipe.dtype is None else recipe.dtype
    if dtype.kind == "c":
        raise ValueError(f"dtype {dtype} is for complex images, and this one is real; pass a real type")
    recipe = recipe.for_layout(source.layout, source.shape)
    planner = Planner(recipe, source.shape[-5:], bool(source.layout.stack_axes), dtype)
    if recipe.repair:
        source = source.each_image(partial(repaired, repair=recipe.repair, channel_axis=-1))
    return source.through(planner, dtype)
