"""How much of its contrast a small feature keeps: measured by putting spots into the image itself."""

from collections.abc import Callable

import numpy as np

WIDTHS = 2, 4, 8, 16
"""Of the Gaussian spots, in pixels at half their height."""

HEIGHTS = 1, 2, 4, 8
"""In sigmas of the noise."""

_SPACING = 48


def contrast_kept(
    crop: np.ndarray, sigma: np.ndarray, denoise: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """The share for each of `WIDTHS` and each of `HEIGHTS`; NaN where there is no room or no noise.

    ``crop`` is (height, width, channels) floats with NaN at no-data, and ``sigma`` broadcasts to it. Spots
    go on a lattice. The share is the least-squares multiple of them in the change of the result.
    """
    kept = np.full((len(WIDTHS), len(HEIGHTS)), np.nan)
    plain, known = denoise(crop), np.isfinite(crop)
    for row, width in zip(kept, WIDTHS, strict=True):
        if min(crop.shape[:2]) < 2 * width:
            continue
        profiles = [np.exp2(-((2 * _from_centres(length) / width) ** 2)) for length in crop.shape[:2]]
        spots = np.outer(*profiles)[..., None] * known
        if not (energy := np.sum(spots**2 * sigma)):
            continue
        for column, height in enumerate(HEIGHTS):
            change = denoise(crop + height * sigma * spots) - plain
            row[column] = np.nansum(change * spots) / (height * energy)
    return kept


def _from_centres(length: int) -> np.ndarray:
    """Each pixel's distance from the nearest line of the lattice."""
    count = max(length // _SPACING, 1)
    centres = ((np.arange(count) + 0.5) * length / count).astype(int)
    return abs(np.arange(length)[:, None] - centres).min(axis=1)
