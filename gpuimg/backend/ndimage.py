"""SciPy's image filters, or CuPy's twins of them. Both are slow to import, so that waits for a need."""

from importlib import import_module
from typing import Any

from .arrays import Array, on_device


def ndimage(array: Array) -> Any:
    """The ``ndimage`` module that takes this array."""
    return import_module("cupyx.scipy.ndimage" if on_device(array) else "scipy.ndimage")
