"""Hot and cold pixels, salt and pepper, and cosmic-ray tracks: what is sharper than optics can draw."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..backend import Array, ChannelAxis, Filter, Frame, Planes, namespace, to_host
from ..backend.ndimage import ndimage
from ._mending import mend_image, middle_planes
from ._rays import RAY_REACH, find_rays, local_mean

_GROUND, _SURROUNDINGS = 5, 9  # the windows of the median, and of the spread around it
_OUTLIER, _ROUNDS = 3.0, 3  # the spread is a mean of deviations, each capped at this many times itself
_CLUTTER = 15  # the window in which other things that stand out make a spike doubtful

# In spreads, which are standard deviations where there is only Gaussian noise.
_FRINGE, _POINT, _COLD, _CLEAR, _CERTAIN = 3.0, 4.5, 5.0, 8.0, 12.0

# Shares of a spike's height that the pixels beside it may have. A star 1.5 pixels wide gives them 0.29.
_SHARP, _SHARP_PAIR, _ALONE = 0.2, 0.1, 0.05
_LONGEST = 24  # pixels in a track: a longer one is a line in the scene
_SHARP_MASS = 0.6  # of a track, at least, is in pixels that are sharp

# An image has spikes if this many, and this share of its pixels, are isolated ones.
_FEWEST, _DENSITY, _SHARE = 5, 1.5e-4, 0.25
_COLD_TIMES = 5

_HALO = RAY_REACH + 2 + (_ROUNDS + 1) * (_SURROUNDINGS // 2) + _LONGEST + _CLUTTER // 2 + 1


class Spikes(NamedTuple):
    strength: Array
    """The height of each spike or track over the noise and clutter around it. Negative if it is cold."""
    single: Array
    """The pixels that are spikes by themselves, whatever they touch."""
    isolated: Array
    """The lone pixels that do not raise their neighbours at all."""
    ground: Array


def remove_spikes(image: Any, *, channel_axis: ChannelAxis = "auto") -> Array:
    """Replace hot and cold pixels, salt and pepper, and short cosmic-ray tracks from their neighbours.

    A spike is at least 4.5 local standard deviations from the median of its 5x5 window, and falls back to it
    within one pixel. A track is a chain of up to 24 such pixels, one or two wide, or a far
    brighter straight line of up to 48 by 4 pixels. No other pixel changes.
    In an image that has no more of them than a scene's highlights would explain, only the clearest go.
    Stars and spots under about 1.5 pixels wide cannot be told from spikes, and are removed too.

    Parameters
    ----------
    image : array
        Each channel is mended on its own, and so is each phase of a Bayer mosaic.
    channel_axis : int, "auto" or None

    Returns
    -------
    array
        Of the image's shape and dtype.

    Examples
    --------
    >>> image = np.random.default_rng(0).normal(100, 2, (32, 32))
    >>> image[10, 20] = 250
    >>> bool(remove_spikes(image).max() < 110)
    True
    """

    def plan(frame: Frame, is_mosaic: bool) -> Filter:
        return Filter(partial(_mended, thorough=has_spikes(middle_planes([frame], is_mosaic))), _HALO)

    return mend_image(image, channel_axis, plan)


def has_spikes(images: Sequence[Planes]) -> bool:
    """Whether some planes have more spikes than their highlights and their noise would explain."""
    counts = 0
    for planes in images:
        strength, _, isolated, _ = find_spikes(planes.data[0])
        strong = abs(strength) > _CLEAR
        kinds = [
            strong,
            strong & isolated,
            (abs(strength) > _CERTAIN) & isolated,
            (strength < -_COLD) & isolated,
        ]
        counts = counts + namespace(strength).stack(kinds).sum(axis=(1, 2))
    strong, alone, certain, cold = to_host(counts).tolist()
    least = max(_FEWEST, _DENSITY * sum(planes.data.size for planes in images))
    # Most highlights are wider than a pixel. Photon noise and speckle have short tails, and no cold one.
    is_hot = alone >= max(least, _SHARE * strong) and certain >= _SHARE * alone
    return is_hot or cold >= max(_COLD_TIMES * least, strong)


def _mended(planes: Planes, thorough: bool) -> Array:
    xp, out = namespace(planes.data), planes.data.copy()
    for index, plane in enumerate(planes.data):
        rays = find_rays(plane)
        around = local_mean(plane * ~rays, _SURROUNDINGS) / local_mean(
            1 - rays.astype(np.float32), _SURROUNDINGS
        ).clip(0.01)
        plane = xp.where(rays, around, plane)
        found = find_spikes(plane)
        least = (0, _CERTAIN) if thorough else (_CERTAIN, 2 * _CERTAIN)
        spikes = abs(found.strength) > xp.where(found.single if thorough else found.isolated, *least)
        sound = ~spikes if planes.valid is None else ~spikes & planes.valid[index]
        weights = _beside(sound.astype(np.float32))
        mean = _beside(plane * sound) / xp.maximum(weights, 1)
        out[index] = xp.where(spikes, xp.where(weights > 1, mean, found.ground), plane)
    return out


def find_spikes(plane: Array) -> Spikes:
    xp, filters = namespace(plane), ndimage(plane)
    ground = filters.median_filter(plane, _GROUND, mode="mirror")
    height, sign = abs(plane - ground), xp.sign(plane - ground)
    # Where most pixels are at the lowest value, the others may be single photons, and so are the noise.
    sparse = ground == filters.minimum_filter(plane, _SURROUNDINGS, mode="mirror")
    spread = xp.where(sparse, xp.sqrt(local_mean(height * height, _SURROUNDINGS)), _spread(height))
    padded = xp.pad(plane, 2, "reflect")

    def raised(y: int, x: int) -> Array:
        """How far a neighbour departs from this pixel's ground, in the same direction as it."""
        return (padded[2 + y : 2 + y + plane.shape[0], 2 + x : 2 + x + plane.shape[1]] - ground) * sign

    up, down, left, right = raised(-1, 0), raised(1, 0), raised(0, -1), raised(0, 1)
    around = (up + down + left + right) / 4
    point = (height > _POINT * spread) & (around < _SHARP * height + spread / 2)

    narrow = xp.minimum(xp.maximum(up, down), xp.maximum(left, right)) < _SHARP * height + spread
    for near, far in ((up, (2, 0)), (down, (-2, 0)), (left, (0, 2)), (right, (0, -2))):
        narrow |= xp.maximum(near, raised(*far)) < _SHARP_PAIR * height
    candidates = point | (narrow & (height > _CLEAR * spread))

    # A candidate counts if all that stands out together with it is short, and mostly made of candidates.
    labels, count = filters.label(height > _FRINGE * spread, np.ones((3, 3), bool))

    def total(values: Array) -> Array:
        sums = xp.bincount(labels.ravel(), values.ravel().astype(np.float64), int(count) + 1)
        return sums.astype(np.float32)[labels]

    size, mass = total(xp.ones_like(height)), total(height)
    compact = (labels > 0) & (size <= _LONGEST) & (total(height * candidates) > _SHARP_MASS * mass)
    # The tip or the corner of an object stands out too, but beside a step in the ground.
    relief = filters.maximum_filter(ground, _GROUND) - filters.minimum_filter(ground, _GROUND)
    is_joined = xp.maximum(xp.maximum(up, down), xp.maximum(left, right)) > height / 2
    compact &= total(is_joined & (relief * size > mass / 2)) == 0
    where = compact & (height > _POINT * spread)
    # A lone pixel counts whatever it touches.
    corners = xp.maximum(xp.maximum(raised(-1, -1), raised(-1, 1)), xp.maximum(raised(1, -1), raised(1, 1)))
    lone = point & ~is_joined & (corners < height / 2)
    size, mass, where, compact = (
        xp.where(lone, 1, size),
        xp.where(lone, height, mass),
        where | lone,
        compact | lone,
    )

    clutter = xp.sqrt(local_mean(height * height * ~compact, _CLUTTER))
    strength = where * sign * mass / (xp.sqrt(size) * xp.maximum(spread, clutter) + np.float32(1e-20))
    isolated = where & ~sparse & (size == 1) & (abs(around) < _ALONE * height + spread / 2)
    return Spikes(strength, where & point, isolated, ground)


def _spread(height: Array) -> Array:
    spread = local_mean(height, _SURROUNDINGS)
    for _ in range(_ROUNDS):
        spread = local_mean(namespace(height).minimum(height, _OUTLIER * spread), _SURROUNDINGS)
    return spread * np.float32(1.29)  # makes it the standard deviation of Gaussian noise


def _beside(plane: Array) -> Array:
    """The sum of each pixel's four nearest neighbours."""
    padded = namespace(plane).pad(plane, 1)
    return padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:]
