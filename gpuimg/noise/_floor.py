"""The noise floor of many bands or volumes: their weakest principal components, which hold no scene."""

import numpy as np

from ..backend import Array, namespace, to_host
from ..kernels.dct import BLOCK

# Noise has as much power in a block's mean as at its two lowest frequencies, and real detectors' stripes add
# a half. A scene has many times as much.
_MOST_IN_MEANS = 2.5
# Times the variance that the power of a block has in Gaussian noise. A real cube, whose bands are bright in
# different places, has 2.5; spots that cover half the blocks have 5 or more.
_MOST_SCATTER = 3.5


def eigenvectors(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and, as rows, the eigenvectors: strongest first, and with the same signs every time."""
    values, vectors = np.linalg.eigh(covariance)
    values, vectors = values[::-1], vectors.T[::-1]
    return values, vectors * np.sign(vectors[np.arange(len(vectors)), abs(vectors).argmax(axis=1)])[:, None]


def correlated_pixels(spectrum: np.ndarray) -> float:
    """How many pixels of noise with this block spectrum count as one in an estimate of its variance."""
    return float((spectrum**2).mean() / max(spectrum.mean() ** 2, 1e-300))


def behaves_as_noise(power: Array) -> bool:
    """From the (n, 64, blocks) `block_power` of what the others leave of each of some bands or volumes.

    Noise is correlated over a few pixels at most, and it is Gaussian about a local level that they all
    share. Bands or volumes that show unrelated things have a floor too, but it fails one test or the other.
    """
    xp, detail = namespace(power), power[:, 1:]
    in_means, lowest = BLOCK**2 * power[:, 0].var(axis=1), power[:, [1, BLOCK]].mean(axis=(1, 2))
    in_means, lowest = to_host(xp.stack([in_means, lowest]))
    spectra, energy = (to_host(detail.mean(axis=axis)).astype(np.float64) for axis in (2, 1))
    energy = energy[:, energy.all(axis=0)]
    if not energy.size:
        return False
    energy /= energy.mean(axis=1, keepdims=True)
    scatter = np.median(((energy / energy.mean(axis=0) - 1) ** 2).mean(axis=1)) / (1 - 1 / len(energy))
    spectrum = np.median(spectra / spectra.mean(axis=1, keepdims=True), axis=0)
    expected = 2 * correlated_pixels(spectrum) / len(spectrum)
    return bool(np.median(in_means / lowest) < _MOST_IN_MEANS and scatter < _MOST_SCATTER * expected)
