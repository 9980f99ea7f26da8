"""OME-Zarr and plain Zarr arrays, through zarr.

A store is written back with its own metadata files, so axes, scales, chunks and codecs stay what they were,
in whichever version of the two formats they came.
"""

from .inventory import inventory
from .reader import read
from .writer import write

__all__ = ["inventory", "read", "write"]
