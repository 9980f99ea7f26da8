"""Files that are recognised only to say what they are, and what to do about it."""

import re
from dataclasses import dataclass

_CONVERT = "convert the file to TIFF or PNG first"
_OME = "convert it to OME-TIFF first, as with Bio-Formats"
_ARRAY = "read it with its own library, and pass the array to gpuimg.denoise"
_UNPACK = "unpack it first"
_NO_IMAGE = "it is not an image"


@dataclass(frozen=True)
class Kind:
    name: str
    signature: bytes
    remedy: str = _CONVERT
    always: bool = False
    """Whether it is refused although a reader would take it, since that would get it wrong."""


_VIDEO = (
    Kind("MPEG video", rb"\0\0\x01[\xba\xb3]|(?:....)?G.{187}(?:....)?G.{100}"),
    Kind("Flash video", rb"FLV\x01"),
    Kind("Windows Media", rb"\x30\x26\xb2\x75"),
    Kind("Ogg", rb"OggS"),
    Kind("MXF video", rb"\x06\x0e\x2b\x34"),
    Kind("YUV4MPEG video", rb"YUV4MPEG2"),
)

_KINDS = (
    Kind(
        "camera raw",
        rb"II\*\0....CR\x02|....ftypcrx |FUJIFILMCCD-RAW|II(?:RO|RS|U\0)[\x08\x18]\0|MMOR\0|\0MRM|FOVb",
        "develop it to a 16-bit TIFF first",
        always=True,
    ),
    Kind("SGI with 16 bits", rb"\x01\xda[\0\x01]\x02", always=True),  # Pillow would keep 8
    Kind("PostScript", rb"%!PS|\xc5\xd0\xd3\xc6", always=True),  # Pillow would run Ghostscript on it
    Kind("HDF5 (such as Imaris, NetCDF-4 or MINC)", rb"\x89HDF\r\n", _ARRAY, always=True),
    Kind("GRIB", rb"GRIB", _ARRAY, always=True),  # Pillow knows these two by name only
    Kind("Git LFS's pointer to a file", rb"version https://git-lfs", "fetch the file with git lfs pull"),
    Kind("GIF", rb"GIF8[79]a"),
    Kind("Photoshop", rb"8BPS\0"),
    Kind("GIMP's XCF", rb"gimp xcf"),
    Kind("PAM", rb"P7\n"),
    Kind("PFM", rb"P[Ff]\s+\d"),
    Kind("Radiance HDR", rb"#\?R(?:ADIANCE|GBE)", "convert it to OpenEXR first"),
    Kind("DPX or Cineon", rb"SDPX|XPDS|\x80\x2a\x5f\xd7"),
    Kind("JPEG XR", rb"II\xbc"),
    Kind(
        "NIfTI or Analyze in two files",
        rb"(?:\x5c\x01\0\0|\0\0\x01\x5c).{340}(?:ni1\0|\0{4})",
        "save it as one .nii file first",
    ),
    Kind("NRRD", rb"NRRD000", "convert it to NIfTI first"),
    Kind("MetaImage", rb"ObjectType\s*=", "convert it to NIfTI first"),
    Kind("Olympus OIR", rb"OLYMPUSRAWFORMAT", _OME),
    Kind("an OLE container (such as Olympus OIB or Zeiss ZVI)", rb"\xd0\xcf\x11\xe0", _OME),
    Kind("Gatan DigitalMicrograph", rb"\0\0\0\x03....\0\0\0\x01|\0\0\0\x04.{8}\0\0\0\x01", _OME),
    Kind("DeltaVision", rb".{96}(?:\xa0\xc0|\xc0\xa0)", _OME),
    Kind("PixInsight's XISF", rb"XISF0100", "save it as FITS first"),
    Kind("SER video", rb"LUCAM-RECORDER", "convert it to FITS or a TIFF stack first"),
    Kind("ENVI", rb"ENVI\s", "convert it to GeoTIFF first, as with gdal_translate"),
    Kind("NetCDF or HDF4", rb"CDF[\x01\x02\x05]|\x0e\x03\x13\x01", _ARRAY),
    Kind("a MATLAB file", rb"MATLAB \d", _ARRAY),
    Kind("PDF", rb"%PDF-", "extract its images first"),
    Kind("SVG", rb"(?:<\?xml.*)?<svg", "it is a drawing, which has no noise"),
    Kind("a web page", rb"(?i:\s*<(?:!doctype html|html))", "download the image itself"),
    Kind("sound", rb"RIFF....WAVE|ID3[\x02-\x04]|fLaC|....ftypM4A ", _NO_IMAGE),
    Kind("a ZIP archive", rb"PK\x03\x04", _UNPACK),
    Kind("a tar archive", rb".{257}ustar", _UNPACK),
    Kind("a compressed file", rb"\x1f\x8b|BZh\d|\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd", _UNPACK),
    *(Kind(kind.name, kind.signature, "convert it to Matroska or MP4 first") for kind in _VIDEO),
)


def kind_of(start: bytes) -> Kind | None:
    """What a file that starts like this is."""
    return next((kind for kind in _KINDS if re.match(kind.signature, start, re.DOTALL)), None)


def is_video(start: bytes) -> bool:
    return any(re.match(kind.signature, start, re.DOTALL) for kind in _VIDEO)
