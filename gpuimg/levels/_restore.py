"""The public functions: from a caller's array to labels, levels and the restored image."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backend import Array, Batch, ChannelAxis, Frame, namespace, open_batch, to_host
from ..backend.arrays import on_device
from ..backend.convert import limits
from ..backend.options import one_of, whole_number
from ..backend.tiling import TILE_SAMPLES, WHOLE
from ..simulate.internal import checked_proportions
from ._blind import TooFewLevels, find_mixture, restore_blind
from ._papers import restore_by_fragments, restore_by_residual
from ._plane import Plane

MOST_LEVELS = 8
NO_DATA = -1

_TILE_SHARE = 32  # labelling makes many light passes over a tile, which pay only while it stays in the cache

_Method = Callable[[Plane, float], tuple[Array, np.ndarray]]
"""From a plane, and the sample that stands for the image's zero, to labels and levels."""


@dataclass(frozen=True, eq=False)
class Restoration:
    """An image reduced to its levels. Each channel, and each image of a batch, has levels of its own.

    Attributes
    ----------
    labels : array
        int8, of the input's shape: 0 for the darkest level, and -1 where there is no data.
    levels : numpy.ndarray
        float64, rising, in the image's units. Its shape is the non-spatial axes, then the level count.
    image : array
        Each pixel's level, in the input's shape and dtype. No-data comes back as it was.
    """

    labels: Array
    levels: np.ndarray
    image: Array


def restore_levels(
    image: Any,
    count: int = 3,
    *,
    proportions: Sequence[float] | None = None,
    method: str = "auto",
    channel_axis: ChannelAxis = "auto",
) -> Restoration:
    """Restore a noisy image that truly has only a few brightness levels, whose values are unknown.

    Parameters
    ----------
    image : array
        If it has exactly ``count`` distinct values, it is taken as noise-free and returned exactly.
    count : int
        From 2 to 8. If the image shows more levels, the closest are merged.
    proportions : sequence of float, optional
        The levels' relative areas, darkest first; equal by default. Only ``"fragments"`` uses them.
    method : {"auto", "fragments"}
        ``"auto"`` takes the levels from the modes of local means, and labels each pixel with the help of its
        neighbours. ``"fragments"`` is the paper's method.
    channel_axis : int, "auto" or None

    Returns
    -------
    Restoration

    Raises
    ------
    ValueError
        If fewer than ``count`` levels can be told apart. Its ``found`` attribute says how many can.

    References
    ----------
    A. V. Likhachov, "Allocation of three brightness levels on a noisy image", 2020.

    Examples
    --------
    >>> from gpuimg.simulate import phantom, white_noise
    >>> restore_levels(white_noise(phantom(levels=(2, 3, 3.3)), 0.2)).levels.round(2)
    array([2. , 3. , 3.3])
    """
    count = whole_number("count", count, 2, MOST_LEVELS)
    areas = checked_proportions(proportions, count)
    one_of("method", method, ("auto", "fragments"))

    def restore(plane: Plane, zero: float) -> tuple[Array, np.ndarray]:
        if method == "auto":
            return restore_blind(plane, count)
        find_mixture(plane, count)  # the paper's method would split a single level without complaint
        return restore_by_fragments(plane, areas)

    return _restore_planes(image, channel_axis, count, restore)


def restore_binary(image: Any, *, method: str = "auto", channel_axis: ChannelAxis = "auto") -> Restoration:
    """Restore a noisy two-level image, such as a scan or a mask.

    Parameters
    ----------
    image : array
        If it has exactly two distinct values, it is taken as noise-free and returned exactly.
    method : {"auto", "residual"}
        ``"auto"`` is `restore_levels` for two levels. ``"residual"`` is the paper's rule: a pixel ``x`` is
        white where ``x - max(x - estimate) > 0``, with the maximum over its row and the estimate from
        `gpuimg.filters.multiplied_estimates`. It takes black to be 0.
    channel_axis : int, "auto" or None

    Returns
    -------
    Restoration

    Raises
    ------
    ValueError
        If the image shows no two levels. Its ``found`` attribute is then 1, or 0 if there is no data.

    References
    ----------
    V. Marchuk, V. Voronin, A. Sherstobitov, "Use of the method of duplication of estimations at processing
    black-and-white images".

    Examples
    --------
    >>> from gpuimg.simulate import square, white_noise
    >>> clean = square(outline=3)
    >>> labels = restore_binary(white_noise(clean, 80)).labels
    >>> bool((labels != (clean > 0)).mean() < 0.001)
    True
    """
    if one_of("method", method, ("auto", "residual")) == "auto":
        return restore_levels(image, 2, channel_axis=channel_axis)

    def restore(plane: Plane, zero: float) -> tuple[Array, np.ndarray]:
        find_mixture(plane, 2)
        return restore_by_residual(plane, zero)

    return _restore_planes(image, channel_axis, 2, restore)


def _restore_planes(image: Any, channel_axis: ChannelAxis, count: int, method: _Method) -> Restoration:
    with open_batch(image, channel_axis) as batch:
        labels, restored = batch.empty(np.int8), batch.empty(batch.array.dtype)
        levels = np.empty((len(batch), batch.channels, count))
        outputs = zip(batch, batch.images(labels), batch.images(restored), levels, strict=True)
        for index, (frame, label_image, out, frame_levels) in enumerate(outputs):
            for channel in range(batch.channels):
                band = np.s_[..., channel : channel + 1]  # alone, so that it is scaled by its own range
                single = Frame(
                    frame.pixels[band], None if frame.mask is None else frame.mask[band], frame.backend
                )
                try:
                    found, frame_levels[channel], palette = _restore_plane(single, count, method)
                except TooFewLevels as error:
                    raise TooFewLevels(error.found, count, _place(batch, index, channel)) from None
                label_image[..., channel] = found if on_device(labels) else to_host(found)
                single.write(out[band], WHOLE, palette.take(found.clip(0, None))[..., None])
        return Restoration(batch.masked_like(labels), batch.per_plane(levels), batch.masked_like(restored))


def _place(batch: Batch, index: int, channel: int) -> str:
    image = f"image {index + 1} of {len(batch)}" if len(batch) > 1 else "the image"
    return f"channel {channel + 1} of {image}" if batch.channels > 1 else image


def _restore_plane(frame: Frame, count: int, method: _Method) -> tuple[Array, np.ndarray, Array]:
    """Labels, levels in the image's units, and those levels as pixels on the backend."""
    xp, pixels = frame.backend.xp, frame.load()[..., 0]
    data, valid = frame.read()
    plane = Plane(
        data[0], None if valid is None else valid[0], TILE_SAMPLES[frame.backend.name] // _TILE_SHARE
    )
    palette = _few_values(pixels.ravel() if plane.valid is None else pixels[plane.valid], count)
    if palette is None:
        labels, levels = method(plane, float(np.clip(-frame.centre[0] / frame.scale, -1e30, 1e30)))
        levels = levels * frame.scale + frame.centre[0]
        rounded = levels if pixels.dtype.kind == "f" else np.rint(levels)
        palette = xp.asarray(rounded.clip(*limits(pixels.dtype)).astype(pixels.dtype))
    elif len(palette) == count:
        labels, levels = xp.searchsorted(palette, pixels).astype(np.int8), to_host(palette)
    else:
        raise TooFewLevels(len(palette), count)
    return labels if plane.valid is None else xp.where(plane.valid, labels, np.int8(NO_DATA)), levels, palette


def _few_values(values: Array, most: int) -> Array | None:
    """The distinct values, if there are at most so many. A small sample usually shows that there are more."""
    for sample in (values[:: len(values) // 256 + 1], values):
        if len(distinct := namespace(values).unique(sample)) > most:
            return None
    return distinct
