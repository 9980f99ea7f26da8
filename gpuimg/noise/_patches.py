"""An even sample of a frame's patches, so that a measure takes bounded time and memory on any image."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..backend import Array, Frame, namespace


class Patches(NamedTuple):
    """Like `Planes`, but a grid of patches of one channel: (down, height, across, width)."""

    data: Array
    valid: Array | None
    scale: float
    """The image's units in one unit of ``data``."""


def measure_channels(
    frame: Frame,
    name: str,
    side: int,
    shape: tuple[int, int],
    count: int,
    measure: Callable[[Patches], float],
) -> np.ndarray:
    """Measure up to ``count`` patches of each channel, which may overlap.

    The measure needs ``side`` x ``side`` pixels of data, and gives NaN if it finds none. That stands for a
    dead channel among live ones; anything worse is an error.
    """
    height, width = frame.shape
    if min(height, width) < side:
        raise ValueError(
            f"the image is too small to measure its {name}: {height}x{width} pixels, "
            f"where at least {side}x{side} are needed"
        )
    values = np.array([measure(_sample(frame, channel, shape, count)) for channel in range(frame.channels)])
    if np.isnan(values).all():
        raise ValueError(
            f"the image has too little data to measure its {name}: every {side}x{side} window sampled "
            "holds too many NaN, infinite or masked values; crop the image to its data, or fill the gaps"
        )
    return values


def _sample(frame: Frame, channel: int, shape: tuple[int, int], count: int) -> Patches:
    tops, lefts = (length - side + 1 for length, side in zip(frame.shape, shape, strict=True))
    down = min(max(round(math.sqrt(count * tops / lefts)), 1), tops, count)
    across = min(count // down, lefts)
    xp = namespace(frame.pixels)
    rows, columns = (xp.asarray(_runs(*run)) for run in ((tops, down, shape[0]), (lefts, across, shape[1])))

    def gather(array: Array) -> Array:
        return array[rows, :, channel].take(columns, axis=1)[..., None]

    mosaic = Frame(gather(frame.pixels), None if frame.mask is None else gather(frame.mask), frame.backend)
    data, valid = mosaic.read()
    grid = down, shape[0], across, shape[1]
    return Patches(data.reshape(grid), None if valid is None else valid.reshape(grid), mosaic.scale)


def stacked(grid: Array) -> Array:
    """A grid of patches as (patches, height, width)."""
    return grid.swapaxes(1, 2).reshape(-1, grid.shape[1], grid.shape[3])


def _runs(starts: int, count: int, length: int) -> np.ndarray:
    """The indices of ``count`` runs of ``length``, spread evenly over the places where one can start."""
    return (np.linspace(0, starts - 1, count).round().astype(np.int64)[:, None] + np.arange(length)).ravel()
