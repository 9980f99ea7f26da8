"""TIFF, through tifffile.

A TIFF is written back page for page with each page's own tags, so ImageJ, OME and GeoTIFF metadata are
copied rather than interpreted, and remain true.
"""

from .inventory import inventory
from .reader import read
from .writer import write

__all__ = ["inventory", "read", "write"]
