"""Block motion between the slices of a stack."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..backend import Array
from ..backend.dispatch import kernel
from .rings import Windows

CELL = 16
"""The side of the squares that each have a motion vector."""

REACH = 64
"""The longest component of a vector, in pixels."""

HANDICAP = 1.125
"""Motion must match this many times better than rest, since among many places one matches the noise."""


def field_shape(windows: Windows) -> tuple[int, ...]:
    """The shape of what `follow_motion` gives."""
    return len(windows.references), windows.size, *(-(-side // CELL) for side in windows.shape), 2


def _examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    def example(windows: Windows, radius: int, has_coarse: bool) -> tuple[Any, ...]:
        height, width = windows.shape
        scene = rng.integers(0, 6, (2, height + 9, width + 9))  # small whole numbers leave no rounding
        ring = np.stack([scene[:, t : t + height + 1, 2 * t : 2 * t + width] for t in range(5)])
        shape = field_shape(windows._replace(shape=(-(-height // 2), -(-width // 2))))
        coarse = xp.asarray(rng.integers(-2, 3, shape).astype(np.int32)) if has_coarse else None
        return xp.asarray((ring + rng.integers(0, 2, ring.shape)).astype(np.float32)), windows, coarse, radius

    return [
        example(Windows(range(5, 7), 4, 7, (27, 35)), 1, True),
        example(Windows(range(1), 3, 3, (18, 21)), 2, False),
        example(Windows(range(1, 2), 2, 2, (8, 19)), 1, False),
    ]


@kernel(_examples, tolerance=0)
def follow_motion(ring: Array, windows: Windows, coarse: Array | None, radius: int) -> Array:
    """Where each cell of each reference slice lies in the slices of its window, judged by the first plane.

    The search goes outwards from the reference. In each slice it takes the better of two guesses, constant
    velocity and twice the ``coarse`` vector, and then the best place within ``radius`` of that. The cost is
    the sum of squares of the differences less their mean, so that a change of brightness does not count.
    The result is zero unless it beats rest by the `HANDICAP`, and in slices smaller than a cell.

    Returns
    -------
    (references, size, rows, columns, 2) int32, as is ``coarse``, which is for the halved slices
    """
    vectors = np.zeros(field_shape(windows), np.int32)
    if min(windows.shape) < CELL:
        return vectors
    cell, last = np.moveaxis(np.indices(vectors.shape[2:4]), 0, -1), np.array(windows.shape) - CELL
    corner = (cell * CELL).clip(0, last)
    low, high = np.maximum(-corner, -REACH), np.minimum(last - corner, REACH)
    squares = sliding_window_view(ring[:, 0], (CELL, CELL), axis=(1, 2))

    def square(index: int, vector: np.ndarray) -> np.ndarray:
        return squares[index % len(ring), *np.moveaxis(corner + vector, -1, 0)]

    def best(own: np.ndarray, index: int, guesses: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        places = np.clip(guesses, low, high)
        costs = np.array([_cost(square(index, place) - own) for place in places])
        return np.take_along_axis(places, costs.argmin(axis=0)[None, ..., None], 0)[0], costs.min(axis=0)

    for number, reference in enumerate(windows.references):
        start, rest = windows.start(reference), np.zeros_like(corner)
        own = square(reference, rest)
        for side in (range(reference - 1, start - 1, -1), range(reference + 1, start + windows.size)):
            here = before = rest
            for index in side:
                guesses = [2 * here - before]
                if coarse is not None:
                    guesses.append(2 * coarse[number, index - start, cell[..., 0] // 2, cell[..., 1] // 2])
                guess, _ = best(own, index, guesses)
                found, cost = best(own, index, [guess + step for step in square_steps(radius)])
                moves = cost * np.float32(HANDICAP) < best(own, index, [rest])[1]
                before, here = here, found * moves[..., None]
                vectors[number, index - start] = here
    return vectors


def square_steps(radius: int) -> np.ndarray:
    """(count, 2): the y and x of the pixels in a square, nearest first, so that the nearer wins a tie."""
    steps = np.argwhere(np.ones((2 * radius + 1,) * 2)) - radius
    return steps[np.argsort((steps**2).sum(axis=1), kind="stable")].astype(np.int32)


def _cost(differences: np.ndarray) -> np.ndarray:
    return (differences**2).sum(axis=(2, 3)) - differences.sum(axis=(2, 3)) ** 2 / np.float32(CELL**2)
