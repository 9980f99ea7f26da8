"""A sensor's white noise under texture: the line in brightness that the plainest blocks lie on."""

import numpy as np

from ._direct import ERRORS, Level

_PLAIN = 1.1  # a block is plain if its coarser band has at most this many times the noise's power
_QUIETEST, _FEWEST = 0.02, 24  # if too few are plain, this share of the blocks stands in, and this many
_ROUNDS = 8
_OVERLAP = 2  # blocks hold each pixel
_LEAST_FACTOR = 1e-3
_LEVEL = 0.4  # a line that rises by less than this share of its mean counts as level


def fit_envelope(fine: np.ndarray, coarser: np.ndarray, brightness: np.ndarray) -> Level:
    """From each block's mean power in two bands, and its brightness. Blocks with no power do not count.

    Texture has more power in the coarser band, and white noise the same in both. So the line is fitted to the
    fine band of the blocks whose coarser band it explains, and sinks round by round until they agree. Noise
    in one band is independent of that in the other, so the choice of blocks leaves no bias.
    """
    fine, coarser, brightness = (values[fine > 0] for values in (fine, coarser, brightness))
    if len(fine) < 2:
        return Level(0.0, (0.0, 0.0), np.zeros(2), np.ones(2), 1.0)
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
    error = ERRORS * np.sqrt(abs(covariance.diagonal()))
    tilt = max(excess[plain].mean() / found.mean(), 1)  # above 1, even the plainest blocks hold texture
    high = line + error
    line = line.clip(None, high[1])  # a sensor's noise does not fall with brightness, so that was texture
    low = _floored((line - error).clip(0) / tilt**2)
    variance, least, most = (float(shares.mean(axis=0) @ each) for each in (line / tilt, low, high))
    return Level(
        variance, (least, most), ends, low / least if np.ptp(low) > _LEVEL * least else np.ones(2), tilt
    )


def _floored(line: np.ndarray) -> np.ndarray:
    return line.clip(_LEAST_FACTOR * line.max())


def _non_negative_fit(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Least squares in two unknowns, for positive data. `scipy.optimize` would take longer to import."""
    fit = np.linalg.lstsq(design, values)[0]
    if fit.min() < 0:
        kept = design * (fit > 0)
        fit = np.linalg.lstsq(kept, values)[0]
    return fit.clip(0)
