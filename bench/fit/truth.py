"""What the estimator should find, measured on the noise alone."""

import numpy as np

from gpuimg.backend import open_stack
from gpuimg.kernels.power import block_power
from gpuimg.kernels.pyramid import halve
from gpuimg.noise._channels import mix
from gpuimg.noise._sample import Sample, take_sample


def sample_of(image: np.ndarray) -> Sample:
    with open_stack(image, -1) as stack:
        return take_sample(list(stack))


def true_power(noise: np.ndarray, mixing: np.ndarray, scales: int) -> np.ndarray:
    """The (scales, channels, 64) spectra of a (height, width, channels) field of noise."""
    planes, spectra = mix(mixing, noise.transpose(2, 0, 1).astype(np.float32)), []
    for _ in range(scales):
        spectra.append(block_power(planes[:, None], 4).mean(axis=(2, 3, 4)))
        planes = halve(planes)
    return np.array(spectra)
