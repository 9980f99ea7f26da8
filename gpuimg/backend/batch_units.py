"""The units of every image of a batch, found together."""

from collections.abc import Callable

import numpy as np

from .arrays import Array, all_to_host, on_device, to_host
from .transfer import fetch_later, memory_order
from .units import _FILLS, _GRID, _REACH_BITS, _WILD, Units, survey


def survey_each(images: Array, mask: Array | None, wild: float = _WILD) -> Units:
    """What `survey` gives each of (images, height, width, channels), without wild samples.

    A device is waited for once. Only an image with no-data or a wild sample is then surveyed on its own.
    """
    return _units(images, mask, wild, *all_to_host(*_figures(images)))


def survey_each_later(images: Array, mask: Array | None) -> Callable[[], Units]:
    """The same, started now so that it can share a later wait for the device."""
    figures = fetch_later(*_figures(images))
    return lambda: _units(images, mask, _WILD, *figures())


def _figures(images: Array) -> tuple[Array, ...]:
    """A grid of each image's pixels; and unless they are small integers, its lowest and highest value."""
    grid = images[:, *(slice(None, None, -(-length // _GRID[1])) for length in images.shape[1:3])]
    return (grid,) if images.dtype.kind != "f" and images.dtype.itemsize <= 2 else (grid, *_ranges(images))


def _units(images: Array, mask: Array | None, wild: float, sample: np.ndarray, *ends: np.ndarray) -> Units:
    count, channels, is_narrow = len(images), images.shape[-1], not ends
    # A stable sort of small integers is a radix sort.
    rising = np.sort(sample.reshape(count, -1, channels).swapaxes(1, 2), kind="stable" if is_narrow else None)
    centre = rising[..., rising.shape[-1] // 2].astype(np.float64)
    is_plain = np.ones(count, bool) if mask is None else ~to_host(mask.any(axis=(1, 2, 3)))
    if is_narrow:
        units = Units(centre, np.ones(count), np.full(count, -(2.0**16)), np.full(count, 2.0**16))
    else:
        low, high = (end.astype(np.float64) for end in ends)
        spare = min(-(-rising.shape[-1] // 20), rising.shape[-1] - 1)
        with np.errstate(all="ignore"):  # for the images that turn out not to be plain
            reach = wild * (rising[..., -1 - spare].astype(float) - rising[..., spare]).max(axis=1)
            half_reach = np.maximum(high / 2 - centre.min(axis=1) / 2, centre.max(axis=1) / 2 - low / 2)
            is_plain &= (2 * half_reach < reach) | (half_reach == 0)
        is_plain &= np.maximum(-low, high) < min(_FILLS)
        exponent = np.where(is_plain & (half_reach > 0), np.frexp(half_reach)[1] + 1 - _REACH_BITS, 0)
        units = Units(centre, np.ldexp(1.0, exponent.clip(-1000, None)), low, high)

    for index in np.flatnonzero(~is_plain).tolist():
        own = survey(images[index], None if mask is None else mask[index], without_wild=True, wild=wild)
        for field, value in zip(units[:-1], own, strict=False):
            field[index] = value
        units = units._replace(has_gaps=units.has_gaps or own.has_gaps)
    return units


def _ranges(images: Array) -> tuple[Array, Array]:
    if len(images) == 1:
        ordered = images.transpose(memory_order(images))
        return ordered.min()[None], ordered.max()[None]
    if on_device(images):  # down the columns first, since it gives each result to a single block of threads
        return images.min(axis=1).min(axis=(1, 2)), images.max(axis=1).max(axis=(1, 2))
    return images.min(axis=(1, 2, 3)), images.max(axis=(1, 2, 3))
