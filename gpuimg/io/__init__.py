"""Image files, read and written so that only the pixels change.

PNG, JPEG, TIFF, BMP, WebP, PNM and ``.npy`` are recognised by their content.
"""

from ._files import read, write
from ._image import ImageFile

__all__ = ["ImageFile", "read", "write"]
