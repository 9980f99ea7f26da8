"""A plug-in with which pydicom decodes JPEG of every kind through imagecodecs.

Archives mostly use lossless JPEG, for which pydicom would need another library, and the usual one is GPL.
The three public names are those that pydicom asks of a plug-in.
"""

from typing import Any

import imagecodecs
from pydicom import uid
from pydicom.pixels import get_decoder

LABEL = "gpuimg"
_DECODERS: dict[str, Any] = {
    uid.JPEGExtended12Bit: imagecodecs.jpeg8_decode,
    uid.JPEGLossless: imagecodecs.jpeg_decode,
    uid.JPEGLosslessSV1: imagecodecs.jpeg_decode,
    **dict.fromkeys(uid.JPEGLSTransferSyntaxes, imagecodecs.jpegls_decode),
    **dict.fromkeys(
        (uid.JPEG2000Lossless, uid.JPEG2000, uid.HTJ2KLossless, uid.HTJ2KLosslessRPCL, uid.HTJ2K),
        imagecodecs.jpeg2k_decode,
    ),
}
DECODER_DEPENDENCIES = dict.fromkeys(_DECODERS, ("imagecodecs",))


def is_available(syntax: str) -> bool:
    return syntax in _DECODERS


def decode_frame(data: bytes, runner: Any) -> bytes:
    """The samples in the colour space in which they were coded, as pydicom expects them."""
    decode, options = _DECODERS[runner.transfer_syntax], {}
    if runner.samples_per_pixel > 1 and runner.transfer_syntax in uid.JPEGTransferSyntaxes:
        options = {"colorspace": "RGB", "outcolorspace": "RGB"}  # that is, no conversion
    pixels = decode(data, **options)
    if runner.photometric_interpretation in ("YBR_ICT", "YBR_RCT"):  # which JPEG 2000 undoes itself
        runner.set_option("photometric_interpretation", "RGB")
    if runner.samples_per_pixel > 1:
        runner.set_option("planar_configuration", 0)
    runner.set_option("bits_allocated", 8 * pixels.itemsize)
    return pixels.tobytes()


def register() -> None:
    """Offer the plug-in, behind any that the user has installed."""
    for syntax in _DECODERS:
        get_decoder(syntax).add_plugin(LABEL, (__name__, decode_frame.__name__))
