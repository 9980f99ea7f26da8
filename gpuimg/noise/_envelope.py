"""A sensor's white noise under texture: the line in brightness that the plainest blocks lie on."""

from typing import NamedTuple

import numpy as np

_PLAIN = 1.1  # a block is plain if its coarser band has at most this many times the noise's power
_QUIETEST, _FEWEST = 0.02, 24  # if too few are plain, this share of the blocks stands in, and this many
_ROUNDS = 8
_ERRORS = 2  # standard errors from the fit to each bound
_OVERLAP = 2  # blocks hold each pixel
_LEAST_GAIN = 1e-3


class Envelope(NamedTuple):
    """Each field has a value for the darkest block and one for the brightest."""

    brightness: np.ndarray
    variance: np.ndarray
    low: np.ndarray
    """As much of it as the image vouches for."""
    high: np.ndarray


def fit_envelope(fine: np.ndarray, coarser: np.ndarray, brightness: np.ndarray) -> Envelope:
    """From each block's mean power in two bands, and its brightness.

    Texture has more power in the coarser band, and white noise the same in both. So the line is fitted to the
    fine band of the blocks whose coarser band it explains, and sinks round by round until they agree. Noise
    in one band is independent of that in the other, so the choice of blocks leaves no bias.
    """
    if len(fine) < 2:
        return Envelope(*np.zeros((4, 2)))
    ends = np.array([brightness.min(), brightness.max()])
    position = (brightness - ends[0]) / (np.ptp(ends) or 1)
    shares = np.stack([1 - position, position], axis=1)
    rank = min(max(int(_QUIETEST * len(fine)), _FEWEST), len(fine)) - 1
    line = np.full(2, np.median(fine))
    for _ in range(_ROUNDS):
        expected = shares @ _floored(line)
        excess = coarser / expected
        plain = excess <= max(_PLAIN, np.partition(excess, rank)[rank])
        design, found = shares[plain] / expected[plain, None], fine[plain] / expected[plain]
        line = _non_negative_fit(design, found)

    covariance = _OVERLAP * np.var(found - design @ line) * np.linalg.pinv(design.T @ design)
    error = _ERRORS * np.sqrt(abs(covariance.diagonal()))
    tilt = max(excess[plain].mean() / found.mean(), 1)  # above 1, even the plainest blocks hold texture
    high = line + error
    line = line.clip(None, high[1])  # a sensor's noise does not fall with brightness, so that was texture
    return Envelope(ends, line / tilt, _floored((line - error).clip(0) / tilt**2), high)


def _floored(line: np.ndarray) -> np.ndarray:
    return line.clip(_LEAST_GAIN * line.max())


def _non_negative_fit(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Least squares in two unknowns, for positive data. `scipy.optimize` would take longer to import."""
    fit = np.linalg.lstsq(design, values)[0]
    if fit.min() < 0:
        kept = design * (fit > 0)
        fit = np.linalg.lstsq(kept, values)[0]
    return fit.clip(0)
