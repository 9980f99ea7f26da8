"""A small painter: soft-edged shapes and random textures, in units of the picture's height."""

import math
from typing import Any

import numpy as np

from ..backend.options import whole_number


def checked_shape(shape: Any) -> tuple[int, int]:
    if np.ndim(shape) != 1 or len(shape) != 2:
        raise ValueError(f"shape must be (height, width); got {shape!r}")
    return whole_number("height", shape[0], 1), whole_number("width", shape[1], 1)


def blend(position: np.ndarray, *colours: tuple[float, float, float]) -> np.ndarray:
    """The colour at each position from 0 to 1 along a gradient through evenly spaced colours."""
    stops = np.linspace(0, 1, len(colours))
    return np.stack([np.interp(position, stops, channel) for channel in np.transpose(colours)], axis=-1)


class Canvas:
    """An RGB picture in which ``y`` runs down from 0 to 1, and ``x`` to the right on the same scale."""

    def __init__(self, pixels: np.ndarray, x: np.ndarray, y: np.ndarray, pixel: float) -> None:
        self.pixels, self.x, self.y, self.pixel = pixels, x, y, pixel

    @classmethod
    def blank(cls, height: int, width: int) -> "Canvas":
        y, x = np.ogrid[:height, :width]
        return cls(
            np.zeros((height, width, 3), np.float32), (x + 0.5) / height, (y + 0.5) / height, 1 / height
        )

    def part(self, top: float, bottom: float, left: float = 0, right: float = math.inf) -> "Canvas":
        """A view of a rectangle, so that a small shape costs little."""
        rows = slice(*np.searchsorted(self.y[:, 0], [top - self.pixel, bottom + self.pixel]))
        columns = slice(*np.searchsorted(self.x[0], [left - self.pixel, right + self.pixel]))
        return Canvas(self.pixels[rows, columns], self.x[:, columns], self.y[rows], self.pixel)

    def wash(self, colour: Any, opacity: np.ndarray) -> None:
        self.pixels += (np.asarray(colour) - self.pixels) * opacity.clip(0, 1)[..., None]

    def fill(self, colour: Any, depth: np.ndarray) -> None:
        """Paint a shape, given how far inside it each pixel lies. The edge is antialiased."""
        self.wash(colour, depth / self.pixel + 0.5)


def texture(x: np.ndarray, y: Any, octaves: int, rng: np.random.Generator, decay: float = 0.5) -> np.ndarray:
    """Fractal value noise of about unit range, whose coarsest features are one unit wide."""
    side = 64
    total = np.zeros(np.broadcast_shapes(np.shape(x), np.shape(y)))
    for octave in range(octaves):
        lattice = rng.uniform(-1, 1, (side, side))
        (left, across), (top, down) = (_cell(axis * 2.1**octave + rng.uniform(0, side)) for axis in (x, y))
        for row, weight in ((top % side, 1 - down), ((top + 1) % side, down)):
            line = lattice[row, left % side] * (1 - across) + lattice[row, (left + 1) % side] * across
            total += decay**octave * weight * line
    return total


def _cell(position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lattice cell of each position, and the smoothed offset within it."""
    cell, offset = np.divmod(position, 1)
    return cell.astype(int), offset**2 * (3 - 2 * offset)
