"""The tracks of cosmic rays that are too wide and long to pass for spikes: bright, straight and alone."""

import numpy as np

from ..backend import Array, namespace
from ..backend.ndimage import ndimage

_OPENING = 5  # takes away whatever is bright and narrower than this
_QUIET = 15  # the window in which the noise is taken from the quietest place, and nothing else may stand out

# In what noise leaves above an opening, which is about 1.6 of its standard deviations.
_FRINGE, _BRIGHT = 16, 60

_WIDEST, _SHORTEST, _LONGEST = 4, 8, 48  # pixels
_RELIEF = 0.3  # of its height: on a larger step in the ground, it is the tip of an object

RAY_REACH = _LONGEST + _QUIET + 2 * _OPENING


def find_rays(plane: Array) -> Array:
    """Where the tracks are, with the pixels beside them."""
    xp, filters = namespace(plane), ndimage(plane)
    ground = filters.maximum_filter(filters.minimum_filter(plane, _OPENING), _OPENING)
    height = plane - ground
    noise = filters.minimum_filter(local_mean(height, _OPENING), _QUIET)
    labels, count = filters.label(height > _FRINGE * noise, np.ones((3, 3), bool))
    if not count:
        return labels > 0
    y, x = xp.nonzero(labels)
    members = labels[y, x]
    size = xp.maximum(xp.bincount(members), 1)

    def mean(values: Array) -> Array:
        return xp.bincount(members, values.astype(np.float64)) / size

    # A uniform bar of a length or a width has a twelfth of its square as its variance that way.
    down, across = y - mean(y)[members], x - mean(x)[members]
    yy, xx, xy = mean(down * down), mean(across * across), mean(down * across)
    split = xp.hypot(yy - xx, 2 * xy)
    is_line = (6 * (yy + xx - split) < _WIDEST**2) & (6 * (yy + xx + split) > _SHORTEST**2)
    is_line &= (6 * (yy + xx + split) < _LONGEST**2) & (size < _LONGEST * _WIDEST)

    relief = filters.maximum_filter(ground, _OPENING) - filters.minimum_filter(ground, _OPENING)
    bright = labels * (height > _BRIGHT * noise)
    others = (filters.maximum_filter(bright, _QUIET)[y, x] > members) | (
        filters.minimum_filter(xp.where(bright > 0, bright, int(count)), _QUIET)[y, x] < members
    )
    typical = mean(height[y, x])
    is_line &= (typical > _BRIGHT * mean(noise[y, x])) & (mean(noise[y, x] > 0) == 1) & (mean(others) == 0)
    is_line &= mean(relief[y, x] > _RELIEF * typical[members]) == 0
    return filters.maximum_filter(is_line[labels].astype(np.uint8), 3) > 0


def local_mean(values: Array, size: int) -> Array:
    """By a weighted sum, since a running one would carry a huge spike's rounding error along its row."""
    window = namespace(values).full(size, 1 / size)
    for axis in (0, 1):
        values = ndimage(values).correlate1d(values, window, axis, mode="mirror")
    return values
