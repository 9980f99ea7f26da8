"""From the spectra of the flattest blocks to those of the noise alone."""

import numpy as np

from ..kernels.dct import BLOCK
from ._floors import Floors


def noise_spectra(floors: Floors) -> np.ndarray:
    """(scales, channels, 8, 8) variances."""
    spectra = floors.power[:, :, 1].reshape(*floors.power.shape[:2], BLOCK, BLOCK).copy()
    spectra[..., 0, 0] = (spectra[..., 0, 1] + spectra[..., 1, 0]) / 2
    return spectra[:1]
