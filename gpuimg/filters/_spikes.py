"""Hot and cold pixels, salt and pepper, and cosmic-ray tracks: what is sharper than optics can draw."""

from functools import partial
from typing import Any

import numpy as np

from ..backend import Array, ChannelAxis, Filter, Frame, Planes, namespace
from ..kernels.windows import local
from ._evidence import judged, middle_planes
from ._mending import mend_image
from ._outliers import spike_evidence
from ._peaks import BACKGROUND, PEAK_REACH, POINT, SURROUNDINGS, Peaks
from ._rays import RAY_REACH, find_rays, label, relief, totals

# In spreads, which are standard deviations where there is only Gaussian noise.
_FRINGE, _CERTAIN = 3.0, 12.0

_LONGEST = 24  # pixels in a track: a longer one is a line in the scene
_SHARP_MASS = 0.6  # of a track, at least, is in pixels that are sharp

_HALO = RAY_REACH + PEAK_REACH + _LONGEST + 1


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
        (thorough,) = judged(spike_evidence(middle_planes([frame], is_mosaic)()))()
        return Filter(partial(_mended, thorough=thorough), _HALO)

    return mend_image(image, channel_axis, plan)


def _mended(planes: Planes, thorough: bool) -> Array:
    xp, out = namespace(planes.data), planes.data.copy()
    for index, plane in enumerate(planes.data):
        clear = ~find_rays(plane)
        around = local("mean", plane * clear, SURROUNDINGS) / xp.maximum(
            local("mean", clear, SURROUNDINGS), 0.01
        )
        plane = xp.where(clear, plane, around)
        peaks = Peaks.of(plane)
        spikes = _find_spikes(peaks, thorough)
        sound = ~spikes if planes.valid is None else ~spikes & planes.valid[index]
        weights = _beside(sound.astype(np.float32))
        mean = _beside(plane * sound) / xp.maximum(weights, 1)
        out[index] = xp.where(spikes, xp.where(weights > 1, mean, peaks.background), plane)
    return out


def _find_spikes(peaks: Peaks, thorough: bool) -> Array:
    """Where the spikes and short tracks of one plane are: all that are likely, or only the clearest."""
    xp, height, spread, lone = namespace(peaks.height), peaks.height, peaks.spread, peaks.lone
    # A sharp pixel counts if all that stands out together with it is short, and mostly made of such pixels.
    labels, count = label(height > _FRINGE * spread)

    def total(values: Array) -> Array:
        return totals(labels, count, values).astype(np.float32)[labels]

    size, mass = total(xp.ones_like(height)), total(height)
    compact = (labels > 0) & (size <= _LONGEST) & (total(height * peaks.sharp) > _SHARP_MASS * mass)
    # The tip or the corner of an object stands out too, but beside a step in the background.
    compact &= total(peaks.joined & (relief(peaks.background, BACKGROUND) * size > mass / 2)) == 0
    # A lone pixel counts whatever it touches.
    size, mass, compact = xp.where(lone, 1, size), xp.where(lone, height, mass), compact | lone

    strength = abs(peaks.strength(mass / xp.sqrt(size), compact)) * (compact & (height > POINT * spread))
    if thorough:
        return (strength > _CERTAIN) | (peaks.point & (strength > 0))
    return (strength > 2 * _CERTAIN) | (peaks.level & (size == 1) & (strength > _CERTAIN))


def _beside(plane: Array) -> Array:
    """The sum of each pixel's four nearest neighbours."""
    sums = namespace(plane).zeros_like(plane)
    sums[1:] += plane[:-1]
    sums[:-1] += plane[1:]
    sums[:, 1:] += plane[:, :-1]
    sums[:, :-1] += plane[:, 1:]
    return sums
