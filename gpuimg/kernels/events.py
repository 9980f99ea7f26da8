"""Restoring short events, such as flashes, which shrinkage along a stack has lowered."""

from typing import Any

import numpy as np

from ..backend import Array
from ..backend.dispatch import kernel
from .rings import Windows, factors_at
from .shrink import factor_shape

GAP = 3
"""A slice is compared with those this many before and after it."""

TILE = 32
"""The side of the squares in which an event must be rare."""

RARITY = 4
"""So many times its tile's mean square change raises an event's limit, since a volume is full of them."""

LEAST_LIMIT = 1e-20


def _examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    def example(windows: Windows, count: int, factor_slots: int) -> tuple[Any, ...]:
        shape = 8, count, windows.shape[0] + 1, windows.shape[1] + 3
        factor = rng.uniform(0.5, 2, (factor_slots, *factor_shape(shape[1:])))
        rings = (xp.asarray(each, np.float32) for each in (*rng.standard_t(3, (2, *shape)), factor))
        return *rings, rng.uniform(0.1, 1, count), windows

    return [
        example(Windows(range(8, 10), 7, 12, (35, 70)), 2, 8),
        example(Windows(range(1, 2), 5, 5, (8, 8)), 1, 1),
    ]


@kernel(_examples, tolerance=1e-4)
def restore_events(
    ring: Array, estimates: Array, factor: Array, least: np.ndarray, windows: Windows
) -> Array:
    """The references' estimates, with the local mean of what was removed put back where they show an event.

    The change is how far an estimate lies beyond both of those `GAP` slices away. Where its square exceeds a
    limit, the share 1 - limit / square is put back. The limit is ``least * factor``, plus what `RARITY` adds.

    Parameters
    ----------
    ring, estimates, factor : rings of the slices, of their estimates, and of factors
    least : (n,) host array
    """
    index, (height, width) = np.array(windows.references), windows.shape
    count, noisy = len(index), ring[index % len(ring), :, :height, :width]
    before, estimate, after = (
        estimates[(index + gap).clip(0, windows.length - 1) % len(ring), :, :height, :width]
        for gap in (-GAP, 0, GAP)
    )
    square = (estimate - estimate.clip(np.minimum(before, after), np.maximum(before, after))) ** 2
    tiles = np.pad(square, ((0, 0), (0, 0), (0, -height % TILE), (0, -width % TILE)))
    tiles = tiles.reshape(count, -1, tiles.shape[2] // TILE, TILE, tiles.shape[3] // TILE, TILE).sum(
        axis=(3, 5)
    )
    tiles /= np.outer(*(np.minimum(side - np.arange(0, side, TILE), TILE) for side in (height, width)))
    slot, y, x = np.ix_(index % len(ring), np.arange(height), np.arange(width))
    limit = np.moveaxis(factors_at(factor, slot, y, x) * least.astype(np.float32), -1, 1)
    limit = limit + RARITY * tiles[:, :, y[0] // TILE, x[0] // TILE] + LEAST_LIMIT
    removed = np.pad(noisy - estimate, ((0, 0), (0, 0), (1, 1), (1, 1)), "edge")
    removed = removed[:, :, :-2] + 2 * removed[:, :, 1:-1] + removed[:, :, 2:]
    removed = removed[..., :-2] + 2 * removed[..., 1:-1] + removed[..., 2:]
    return estimate + (1 - limit / np.maximum(square, limit)) * removed / 16
