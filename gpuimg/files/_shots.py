"""Cutting a video where its noise changes, as it does with the scene or the exposure."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

_CHANGE = np.log(1.7)  # in power: one model loses about 0.3 dB at this distance from its own level
_STEADYING = 9  # frames in a running median, which keeps a step and drops an encoder's key frames
_SHORTEST = 8  # frames: a whole run for the estimator
_OVERLAP = 4  # frames that a shot borrows from its neighbour, where the noise only drifts
_SIDE, _MOST_BANDS = 16, 24  # of the squares that are looked at, and how many rows of them
_PLAINEST = 0.25
_NEGLIGIBLE = 0.5  # power, in 8-bit levels squared


class Shot(NamedTuple):
    frames: range
    """Those that it gives the results for."""
    context: range
    """Those that are measured and filtered with them."""


def noise_level(luma: np.ndarray, bits: int) -> float:
    """The logarithm of the detail in a frame's plainest squares. Only its changes mean anything."""
    rows, columns = luma.shape[0] // _SIDE, luma.shape[1] // _SIDE
    bands = luma[: rows * _SIDE, : columns * _SIDE].reshape(rows, _SIDE, columns * _SIDE)
    bands = bands[:: max(-(-rows // _MOST_BANDS), 1)].astype(np.float32) / 2 ** (bits - 8)
    # At half the resolution, since an encoder leaves little of the finest noise.
    half = bands[:, ::2] + bands[:, 1::2]
    half = half[..., ::2] + half[..., 1::2]
    steps = half[:, ::2] - half[:, 1::2]
    power = ((steps[..., ::2] - steps[..., 1::2]) / 4) ** 2
    power = power.reshape(len(bands), _SIDE // 4, columns, _SIDE // 4).mean(axis=(1, 3))
    power = power[power > 0]  # not a border, nor clipped
    return float(np.log(_NEGLIGIBLE + (np.quantile(power, _PLAINEST) if power.size else 0)))


def shots(levels: Iterable[float]) -> list[Shot]:
    """From each frame's `noise_level`. The noise stays within `_CHANGE` of where each shot starts."""
    steady = ndimage.median_filter(np.fromiter(levels, float), _STEADYING, mode="mirror")
    starts, length = [0], len(steady)
    for index in range(_SHORTEST, length - _SHORTEST + 1):
        own = np.median(steady[starts[-1] : starts[-1] + _SHORTEST])
        if index - starts[-1] >= _SHORTEST and abs(steady[index] - own) > _CHANGE:
            starts.append(index)

    def overlap(at: int) -> int:
        return _OVERLAP * bool(0 < at < length and abs(steady[at] - steady[at - 1]) < _CHANGE / 2)

    ends = zip(starts, [*starts[1:], length], strict=True)
    return [Shot(range(a, b), range(a - overlap(a), b + overlap(b))) for a, b in ends]
