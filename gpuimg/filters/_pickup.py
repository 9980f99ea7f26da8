"""Periodic pickup: a sinusoid that electrical interference adds to a whole image.

Scenes can be periodic too. Pickup differs in having one amplitude and one phase everywhere, in dark parts as
in bright ones, and in being a pure tone where a fence, a lattice or a JPEG's grid is a family of them.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..backend import Array, ChannelAxis, Filter, Planes, all_to_host, namespace
from ..kernels.windows import local
from ._evidence import Evidence, unclipped
from ._mending import mend_image
from ._tones import SMALLEST_SIDE, Peak, Tone, listed, spectral_peaks

_SEEN = 4.0  # times its variance is the tone's power in the typical cell, or its evenness cannot be judged
_EVEN, _CHANCE = 0.35, 2.0  # a cell may differ by this share of the amplitude, and so many of its deviations
_MOST_CELLS = 0.85  # must be even
_SHADING = 15  # the window of the local brightness, unless two periods are longer
_FOLLOWS = 0.15  # of the amplitude: a pattern that changes more for a deviation of the brightness is light
_FAINT = 0.1  # of a tone's amplitude: a weaker relative may come of clipping, or of a tone curve
_JPEG_BLOCK = 8
_MOST_TONES = 3  # more than this many of like strength are a pattern
_BINS = 1.5  # two frequencies this close are the same
_SAME_PERIOD, _RIGHT_ANGLE = 0.08, 0.05  # a share of the frequency, and a cosine


def remove_pickup(image: Any, *, channel_axis: ChannelAxis = "auto") -> Array:
    """Subtract each sinusoid that runs evenly through a channel. An image with none comes back as it is."""
    return mend_image(image, channel_axis, lambda frame, is_mosaic: Filter(_mended))


def _mended(planes: Planes) -> Array:
    out, usable = planes.data.copy(), unclipped(planes)
    if min(out.shape[1:]) < SMALLEST_SIDE:
        return out
    for plane, where in zip(out, usable, strict=True):
        bins, ranks = all_to_host(*spectral_peaks(plane[None]))
        for peak in listed(plane.shape, bins[0], ranks[0]):
            if _is_added(tone := Tone.near(peak.frequency, plane, where), plane, where):
                plane -= where * tone.wave(namespace(plane), plane.shape, _likely_amplitudes(tone))
    return out


def _likely_amplitudes(tone: Tone) -> np.ndarray:
    """Each cell's, drawn towards their mean by as much as its noise explains their differences."""
    departures, weights = tone.amplitudes - tone.mean, tone.weights
    excess = (weights * abs(departures) ** 2).sum() - np.count_nonzero(weights)
    drift = max(excess, 0) / weights.sum()
    return tone.mean + departures * (drift * weights) / (drift * weights + 1)


def pickup_evidence(planes: Planes, usable: Array) -> Evidence:
    """Whether most of the planes have pickup. Only a peak that may be pickup costs further work."""
    shape = planes.data.shape[1:]
    if min(shape) < SMALLEST_SIDE:
        return Evidence((), lambda: False)

    def has_pickup(plane: Array, where: Array, peaks: Sequence[Peak]) -> bool:
        for peak in peaks[:_MOST_TONES]:
            if _is_pure(peak, peaks, shape):
                tone = Tone.near(peak.frequency, plane, where)
                # A tone with more power than all the rest is what the image is of.
                if _is_added(tone, plane, where) and abs(tone.mean) ** 2 < float(plane.var()):
                    return True
        return False

    def judge(bins: np.ndarray, ranks: np.ndarray) -> bool:
        peaks = (listed(shape, *each) for each in zip(bins, ranks, strict=True))
        return 2 * sum(map(has_pickup, planes.data, usable, peaks)) > len(bins)

    return Evidence(spectral_peaks(planes.data), judge)


def _is_pure(peak: Peak, peaks: Sequence[Peak], shape: tuple[int, ...]) -> bool:
    """Whether a peak is off a JPEG's grid, and is not one of a family: harmonics, or a lattice."""

    def is_same(one: np.ndarray, other: np.ndarray, bins: float = _BINS) -> bool:
        gaps = ((one + sign * other + 0.5) % 1 - 0.5 for sign in (1, -1))  # frequencies alias
        return any(bool((abs(gap) * shape <= bins).all()) for gap in gaps)

    own = peak.frequency
    others = [
        each.frequency for each in peaks if each is not peak and each.amplitude > _FAINT * peak.amplitude
    ]
    if len(others) >= _MOST_TONES or is_same(own, np.round(own * _JPEG_BLOCK) / _JPEG_BLOCK, 0.75):
        return False
    if abs(own[0]) * shape[0] < 1:  # what is the same in every row is a stripe, or an upright fence
        return False
    for other in others:
        lengths = np.hypot(*own), np.hypot(*other)
        if np.ptp(lengths) < _SAME_PERIOD * max(lengths) or abs(own @ other) < _RIGHT_ANGLE * np.prod(
            lengths
        ):
            return False
        if any(is_same(n * own, other, n * _BINS) or is_same(own, n * other, n * _BINS) for n in range(2, 6)):
            return False
    pairs = itertools.combinations(others, 2)
    return not any(is_same(own, one + sign * other, 2 * _BINS) for one, other in pairs for sign in (1, -1))


def _is_added(tone: Tone, plane: Array, usable: Array) -> bool:
    """Whether a tone is clear, is the same all over the plane, and does not follow the brightness."""
    seen, amplitude = tone.weights > 0, abs(tone.mean)
    if 2 * seen.sum() < seen.size or np.median(tone.weights[seen]) * amplitude**2 < _SEEN:
        return False
    allowed = _EVEN * amplitude + _CHANCE / np.sqrt(tone.weights[seen])
    if np.mean(abs(tone.amplitudes[seen] - tone.mean) < allowed) < _MOST_CELLS:
        return False
    rest = plane - usable * tone.wave(namespace(plane), plane.shape, tone.mean)
    side = max(_SHADING, round(2 / np.hypot(*tone.frequency))) | 1
    shading = local("mean", local("mean", rest, (side, 1)), (1, side))
    brightness = (shading - shading.mean()) / (shading.std() + np.float32(1e-20))
    slope = Tone.at(tone.frequency, (rest - shading) * brightness * usable, usable)
    # Unweighted, since the cells that show it best are those that the product makes noisiest.
    change = (slope.amplitudes[seen].mean() / tone.mean).real
    doubt = np.sqrt(np.sum(1 / slope.weights[seen])) / seen.sum() / amplitude
    return bool(abs(change) < _FOLLOWS + _CHANCE * doubt)
