"""Whether planes have spikes: more isolated outliers than their noise and their highlights would explain."""

from typing import Any

import numpy as np

from ..backend import Array, Planes, namespace
from ..backend.fusion import fused
from ._evidence import Evidence
from ._peaks import CLEAR, Peaks

# Strengths are in local standard deviations. They are counted in bins of half of one, up to the last limit.
_LIMITS, _BINS_A_UNIT = (6, 8, 12), 2
_BINS = _BINS_A_UNIT * _LIMITS[-1] + 1

# The tail of photon noise, of a photomultiplier's and of speckle falls at least exponentially. So the counts
# at these two strengths bound those at any higher one, and spikes must be this many times as many.
_TAIL, _EXCESS = (2.5, 4), 3
_LEVEL = 0.25  # of the isolated outliers at two thirds of a limit pass it too, if they are spikes
_ISOLATED = 0.35  # of all that passes a limit, at least: most highlights are wider than a pixel

# These were chosen on micrographs with simulated hot pixels, against photographs, skies and simulated noise.
_FEWEST, _DENSITY = 5, np.array([7e-5, 1.5e-4])  # hot, cold
_MILD_COLD, _MILD_DENSITY = 5, 7.5e-4  # noise has no cold tail, so many pixels that cold are spikes too


def spike_evidence(planes: Planes) -> Evidence:
    xp, peaks = namespace(planes.data), Peaks.of(planes.data)
    bins = _bin(peaks.strength(peaks.height, peaks.sharp), peaks.lone, peaks.level).ravel()
    if xp is np:
        return Evidence((np.bincount(bins, minlength=4 * _BINS),), _has_spikes)
    counts = xp.zeros(4 * _BINS, np.int32)
    xp.add.at(counts, bins, 1)  # `bincount` would wait for the device twice
    return Evidence((counts,), _has_spikes)


@fused
def _bin(xp: Any, strength: Array, lone: Array, level: Array) -> Array:
    """An index into (not isolated or isolated, hot or cold, strength)."""
    kind = 2 * (lone & level).astype(np.int32) + (strength < 0).astype(np.int32)
    return kind * _BINS + xp.fmin(_BINS_A_UNIT * xp.abs(strength), _BINS - 1).astype(np.int32)


def _has_spikes(counts: np.ndarray) -> bool:
    beyond = counts.reshape(2, 2, _BINS)[..., ::-1].cumsum(axis=-1)[..., ::-1]

    def isolated(strength: float) -> np.ndarray:
        return beyond[1, :, round(_BINS_A_UNIT * strength)]

    def every(strength: float) -> np.ndarray:
        return beyond[..., round(_BINS_A_UNIT * strength)].sum(axis=0)

    near, far = (every(strength) - isolated(_LIMITS[0]) + 1 for strength in _TAIL)
    for limit in _LIMITS:
        noise = far * (far / near) ** ((limit - _TAIL[1]) / (_TAIL[1] - _TAIL[0]))
        least = [_DENSITY * counts.sum(), _EXCESS * noise, _LEVEL * isolated(limit * 2 / 3)]
        if (
            isolated(limit) >= np.max(least, axis=0).clip(max(_FEWEST, _ISOLATED * every(limit).sum()))
        ).any():
            return True
    cold = isolated(_MILD_COLD)[1]
    return bool(cold >= max(_MILD_DENSITY * counts.sum(), _FEWEST**2, every(CLEAR).sum()))
