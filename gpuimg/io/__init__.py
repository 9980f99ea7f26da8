"""Image files, read and written so that only the pixels change.

PNG, JPEG, TIFF, BMP, WebP, PNM, AVIF, JPEG 2000 and ``.npy`` are recognised by their content. So are FITS,
NIfTI, OME-Zarr, HEIC, JPEG XL, OpenEXR and video, which need the extra ``formats``.
"""

from ._image import ImageFile
from ._read import read
from ._write import write

__all__ = ["ImageFile", "read", "write"]
