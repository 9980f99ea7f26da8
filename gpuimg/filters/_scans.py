"""Orders in which to visit the pixels of a rectangle.

A scan is a permutation of the flat pixel indices: ``series = image.flat[order]``, and
``image.flat[order] = series`` undoes it.
"""

import numpy as np


def raster(height: int, width: int) -> np.ndarray:
    """Row by row, each from left to right."""
    return np.arange(height * width)


def spiral(height: int, width: int) -> np.ndarray:
    """From the centre outwards, ring by ring. Every step is to an adjacent pixel."""
    y, x = np.ogrid[:height, :width]
    ring = np.minimum(np.minimum(y, height - 1 - y), np.minimum(x, width - 1 - x))
    rows, columns = height - 2 * ring, width - 2 * ring
    from_corner = y + x - 2 * ring
    top_or_right = (y == ring) | (x == width - 1 - ring)
    along_ring = np.where(top_or_right, from_corner, 2 * (rows + columns - 2) - from_corner)
    order = np.empty(height * width, int)
    order[(rows * columns - 1 - along_ring).ravel()] = raster(height, width)
    return order


def hilbert(height: int, width: int) -> np.ndarray:
    """Hilbert's curve, stretched to any rectangle. Every step is to an adjacent pixel.

    A block is entered at a corner and left at the next corner along its length. A path of unit steps can do
    that unless the length is odd and the breadth even, and no cut makes such a block. All blocks of one
    generation are cut at once, until each is a straight line.
    """
    # A column per block: its first step in the scan, its first pixel, its length and breadth, and the
    # changes of flat index along and across it.
    if height == 1 or (width > 1 and (width % 2 == 0 or height % 2 == 1)):
        blocks = np.array([[0, 0, width, height, 1, width]]).T
    else:
        blocks = np.array([[0, 0, height, width, width, 1]]).T
    order = np.empty(height * width, int)
    while blocks.size:
        length, breadth = blocks[2:4]
        line, long = breadth == 1, 2 * length > 3 * breadth
        _trace(blocks[:, line], order)
        blocks = np.hstack([*_cut_in_two(blocks[:, long & ~line]), *_cut_in_three(blocks[:, ~long & ~line])])
    return order


def _trace(lines: np.ndarray, order: np.ndarray) -> None:
    step, pixel, length, _, along, _ = lines
    offset = np.arange(length.sum()) - (length.cumsum() - length).repeat(length)
    order[step.repeat(length) + offset] = pixel.repeat(length) + offset * along.repeat(length)


def _cut_in_two(blocks: np.ndarray) -> list[np.ndarray]:
    step, pixel, length, breadth, along, across = blocks
    first = _even_half(length)
    return [
        np.array([step, pixel, first, breadth, along, across]),
        np.array([step + first * breadth, pixel + first * along, length - first, breadth, along, across]),
    ]


def _cut_in_three(blocks: np.ndarray) -> list[np.ndarray]:
    """Up one side, along the whole far edge, and down the other side."""
    step, pixel, length, breadth, along, across = blocks
    rise, near = _even_half(breadth), length // 2
    turn = pixel + (length - 1) * along + (rise - 1) * across
    return [
        np.array([step, pixel, rise, near, across, along]),
        np.array([step + rise * near, pixel + rise * across, length, breadth - rise, along, across]),
        np.array(
            [step + length * breadth - rise * (length - near), turn, rise, length - near, -across, -along]
        ),
    ]


def _even_half(length: np.ndarray) -> np.ndarray:
    """An even number near half of the length; 1 for a length of 2."""
    return np.maximum((length + 1) // 4 * 2, 1)


SCANS = {"raster": raster, "spiral": spiral, "hilbert": hilbert}
