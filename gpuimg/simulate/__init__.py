"""Test scenes and phantoms, and noise to add to them. All of it is drawn on the host, and repeatable."""

from .landscape import scene
from .noises import camera_noise, correlated_noise, signal_dependent_noise, white_noise

__all__ = ["camera_noise", "correlated_noise", "scene", "signal_dependent_noise", "white_noise"]
