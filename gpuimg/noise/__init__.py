"""Measures and models of noise."""

from ._complexity import complexity
from .local import informativity, local_variance

__all__ = ["complexity", "informativity", "local_variance"]
