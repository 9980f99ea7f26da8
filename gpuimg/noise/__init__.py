"""Measures and models of noise."""

from ._complexity import complexity
from ._estimate import estimate_sigma, estimate_spectrum
from ._measure import estimate_noise
from ._model import NoiseModel
from .local import informativity, local_variance

__all__ = [
    "NoiseModel",
    "complexity",
    "estimate_noise",
    "estimate_sigma",
    "estimate_spectrum",
    "informativity",
    "local_variance",
]
