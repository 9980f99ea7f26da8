"""Test scenes and phantoms, and noise to add to them. A seed gives the same on every backend."""

from ._landscape import scene
from ._noises import camera_noise, correlated_noise, signal_dependent_noise, white_noise
from ._phantoms import phantom, square, two_blobs

__all__ = [
    "camera_noise",
    "correlated_noise",
    "phantom",
    "scene",
    "signal_dependent_noise",
    "square",
    "two_blobs",
    "white_noise",
]
