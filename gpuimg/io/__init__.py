"""Image files, read and written so that only the pixels change.

PNG, JPEG, TIFF, BMP, WebP, PNM, AVIF, JPEG 2000 and ``.npy`` are recognised by their content. So are FITS,
NIfTI, OME-Zarr, MRC, HEIC, JPEG XL, OpenEXR and video, which need the extra ``formats``. With that extra,
CZI, ND2, LIF and DICOM are read, and never written. Any other file is tried with imageio.
"""

from ._calibration import Calibration, Channel
from ._image import ImageFile
from ._lazy import read_lazily
from ._read import read
from ._write import write

__all__ = ["Calibration", "Channel", "ImageFile", "read", "read_lazily", "write"]
