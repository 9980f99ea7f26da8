"""The tracks of cosmic rays that are too wide and long to pass for spikes: bright, straight and alone."""

from typing import Any

import numpy as np

from ..backend import Array, namespace
from ..backend.fusion import fused
from ..backend.ndimage import ndimage
from ..kernels.windows import local

_OPENING = 5  # takes away whatever is bright and narrower than this
_QUIET = 15  # the window in which the noise is taken from the quietest place, and nothing else may stand out

# In what noise leaves above an opening, which is about 1.6 of its standard deviations.
_FRINGE, _BRIGHT = 16, 60

_WIDEST, _SHORTEST, _LONGEST = 4, 8, 48  # pixels
_RELIEF = 0.3  # of its height: on a larger step in the background, it is the tip of an object

RAY_REACH = _LONGEST + _QUIET + 2 * _OPENING


def find_rays(plane: Array) -> Array:
    """Where the tracks are, with the pixels beside them."""
    xp = namespace(plane)
    background = local("max", local("min", plane, _OPENING), _OPENING)
    height = plane - background
    noise = local("min", local("mean", height, _OPENING), _QUIET)
    labels, count = label(height > _FRINGE * noise)
    if not count:
        return labels > 0
    y, x = xp.nonzero(labels)
    members = labels[y, x]
    size = xp.maximum(totals(members, count, xp.ones(len(members))), 1)

    def mean(values: Array) -> Array:
        return totals(members, count, values) / size

    down, across = y - mean(y)[members], x - mean(x)[members]
    is_line = _is_line(size, mean(down * down), mean(across * across), mean(down * across))

    bright = xp.where(height > _BRIGHT * noise, labels.astype(np.float32), 0)
    others = (local("max", bright, _QUIET)[y, x] > members) | (
        local("min", xp.where(bright > 0, bright, count), _QUIET)[y, x] < members
    )
    typical = mean(height[y, x])
    is_line &= (typical > _BRIGHT * mean(noise[y, x])) & (mean(noise[y, x] > 0) == 1) & (mean(others) == 0)
    is_line &= mean(relief(background, _OPENING)[y, x] > _RELIEF * typical[members]) == 0
    return local("max", is_line[labels], 3) > 0


@fused
def _is_line(xp: Any, size: Array, yy: Array, xx: Array, xy: Array) -> Array:
    """From a group's second moments. A uniform bar has a twelfth of a side's square as its variance."""
    split = xp.hypot(yy - xx, 2 * xy)
    width, length = 6 * (yy + xx - split), 6 * (yy + xx + split)  # both squared
    return (
        (width < _WIDEST**2) & (length > _SHORTEST**2) & (length < _LONGEST**2) & (size < _LONGEST * _WIDEST)
    )


def label(marked: Array) -> tuple[Array, int]:
    """Numbers from 1 for the groups of marked pixels that touch, even by a corner, and how many there are."""
    labels, count = ndimage(marked).label(marked, np.ones((3, 3), bool))
    return labels, int(count)


def totals(labels: Array, count: int, values: Array) -> Array:
    """The sum of the values under each label. Unlike `bincount`, this does not wait for a device."""
    if (xp := namespace(labels)) is np:
        return np.bincount(labels.ravel(), values.ravel(), count + 1)
    sums = xp.zeros(count + 1)
    xp.add.at(sums, labels.ravel(), values.ravel().astype(np.float64))
    return sums


def relief(background: Array, size: int) -> Array:
    """How far the background rises within a window."""
    return local("max", background, size) - local("min", background, size)
