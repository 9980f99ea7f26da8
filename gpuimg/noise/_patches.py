"""An even sample of a frame's patches, so that a measure takes bounded time and memory on any image."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..backend import Array, Frame, namespace

_CHANNELS_AT_ONCE = 4


class Patches(NamedTuple):
    """Like `Planes`, but a grid of patches of some channels: (channels, down, height, across, width)."""

    data: Array
    valid: Array | None
    scale: np.ndarray
    """For each channel, the image's units in one unit of ``data``."""

    def each_channel(self) -> list["Patches"]:
        """Without that axis."""
        valid = [None] * len(self.data) if self.valid is None else self.valid
        return list(map(Patches, self.data, valid, self.scale))


def measure_channels(
    frame: Frame,
    name: str,
    side: int,
    shape: tuple[int, int],
    count: int,
    measure: Callable[[Patches], Any],
) -> np.ndarray:
    """Measure up to ``count`` patches of each channel, which may overlap.

    The measure needs ``side`` x ``side`` pixels of data, and gives NaN for a channel that has none. That
    stands for a dead channel among live ones; anything worse is an error.
    """
    height, width = frame.shape
    if min(height, width) < side:
        raise ValueError(
            f"the image is too small to measure its {name}: {height}x{width} pixels, "
            f"where at least {side}x{side} are needed"
        )
    groups = (
        slice(first, first + _CHANNELS_AT_ONCE) for first in range(0, frame.channels, _CHANNELS_AT_ONCE)
    )
    values = np.concatenate([measure(_sample(frame, group, shape, count)) for group in groups])
    if np.isnan(values).all():
        raise ValueError(
            f"the image has too little data to measure its {name}: every {side}x{side} window sampled "
            "holds too many NaN, infinite or masked values; crop the image to its data, or fill the gaps"
        )
    return values


def _sample(frame: Frame, channels: slice, shape: tuple[int, int], count: int) -> Patches:
    tops, lefts = (length - side + 1 for length, side in zip(frame.shape, shape, strict=True))
    down = min(max(round(math.sqrt(count * tops / lefts)), 1), tops, count)
    across = min(count // down, lefts)
    xp = namespace(frame.pixels)
    rows, columns = (xp.asarray(_runs(*run)) for run in ((tops, down, shape[0]), (lefts, across, shape[1])))

    def gather(array: Array) -> Array:
        return array[rows, :, channels].transpose(2, 0, 1).take(columns, axis=2)[..., None]

    mosaic = Frame(gather(frame.pixels), None if frame.mask is None else gather(frame.mask), frame.backend)
    mosaic = mosaic.each_without_wild()
    data, valid = mosaic.read()
    grid = -1, down, shape[0], across, shape[1]
    return Patches(data.reshape(grid), None if valid is None else valid.reshape(grid), mosaic.units.scale)


def stacked(grid: Array) -> Array:
    """A grid of patches as (..., patches, height, width)."""
    return grid.swapaxes(-3, -2).reshape(*grid.shape[:-4], -1, grid.shape[-3], grid.shape[-1])


def _runs(starts: int, count: int, length: int) -> np.ndarray:
    """The indices of ``count`` runs of ``length``, spread evenly over the places where one can start."""
    return (np.linspace(0, starts - 1, count).round().astype(np.int64)[:, None] + np.arange(length)).ravel()
