"""MRC, the format of electron microscopy, through mrcfile. A copy has the old header, with new statistics."""

import math
import textwrap
import warnings
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from mrcfile import utils
from mrcfile.constants import IMAGE_STACK_SPACEGROUP, VOLUME_SPACEGROUP, VOLUME_STACK_SPACEGROUP
from mrcfile.mrcinterpreter import MrcInterpreter
from mrcfile.mrcobject import MrcObject

from ._calibration import Calibration, positive, stated
from ._errors import Refusal, warn_not_kept
from ._image import ImageFile
from ._pages import each_page
from ._scaling import raw_pages

_HEADER_BYTES = 1024
_ANGSTROM = 1e-4  # micrometres
_LABELS, _LABEL_WIDTH = 10, 80
_IMOD_STAMP, _IMOD_STAMP_AT, _IMOD_SIGNED = 1146047817, 152, 1
_UNSUPPORTED_MODES = {3: "complex integers", 16: "RGB samples", 101: "4-bit samples"}


@dataclass(frozen=True)
class _Native:
    header: Any
    extended: bytes
    stored: np.dtype


def read(stream: BinaryIO, max_bytes: float) -> ImageFile:
    header, extended = _headers(stream)
    if kind := _UNSUPPORTED_MODES.get(int(header.mode)):
        raise Refusal(f"MRC with {kind} is not supported; convert it to 16 bits, as with IMOD's newstack")
    stored, shape = _stored_type(header), utils.data_shape_from_header(header)
    if min(shape) < 1:
        raise Refusal(f"MRC data of shape {shape} are not an image")
    pages = raw_pages(stream, _HEADER_BYTES + len(extended), shape, len(shape) - 2, stored)
    pixels: Any = pages.map(lambda page: page.astype(stored.newbyteorder("="), copy=False))
    # A stack of images may be a movie, a series of tilts or unrelated particles, and the file does not say.
    axes = "Q" if header.ispg == IMAGE_STACK_SPACEGROUP else "QZ"
    return ImageFile(
        pixels,
        "MRC",
        axes=axes[len(axes) + 2 - len(shape) :],
        calibration=Calibration(steps=_steps(header)),
        _native=_Native(header, extended, stored),
    )


def inventory(stream: BinaryIO) -> dict[str, Any]:
    header, extended = _headers(stream)
    restated = ("dmin", "dmax", "dmean", "rms", "mode", "nlabl", "label")
    found = {
        "the MRC header": {
            name: header[name].tobytes() for name in header.dtype.names if name not in restated
        },
        "the MRC extended header": extended,
        "the MRC labels": frozenset(_labels(header)),
    }
    return {name: value for name, value in found.items() if value}


def _headers(stream: BinaryIO) -> tuple[Any, bytes]:
    stream.seek(0)
    # mrcfile warns of files from before the standard, which read well.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        reader = MrcInterpreter(stream, permissive=True, header_only=True)
    reader._read_only = True  # or it writes the file back when it is collected
    header = reader.header.copy()
    stream.seek(_HEADER_BYTES)
    extended = stream.read(max(int(header.nsymbt), 0))
    if len(extended) != header.nsymbt:
        raise EOFError("the extended header is cut off")
    return header, extended


def _stored_type(header: Any) -> np.dtype:
    """The standard's bytes are signed. IMOD's are unsigned unless it says otherwise, and so are old ones."""
    dtype = utils.data_dtype_from_header(header)
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, _IMOD_STAMP_AT)
    unsigned = not flags & _IMOD_SIGNED if stamp == _IMOD_STAMP else header.dmax > 127 and header.dmin >= 0
    return np.dtype(np.uint8) if dtype == np.int8 and unsigned else dtype


def _steps(header: Any) -> dict[str, float]:
    along = [int(header[name]) - 1 for name in ("mapc", "mapr", "maps")]
    along = along if sorted(along) == [0, 1, 2] else [0, 1, 2]
    cell, counts = header.cella.tolist(), [int(header[name]) for name in ("mx", "my", "mz")]
    return stated(
        **{
            axis: positive(cell[own] / counts[own], _ANGSTROM)
            for axis, own in zip("XYZ", along, strict=True)
            if counts[own] > 0
        }
    )


def _labels(header: Any) -> list[bytes]:
    return [label for label in header.label[: max(int(header.nlabl), 0)].tolist() if label.strip()]


def write(stream: BinaryIO, image: ImageFile, name: str) -> None:
    dtype, native = image.pixels.dtype, image._native
    header, extended = (native.header.copy(), native.extended) if native else (_new_header(image), b"")
    if native and dtype == native.stored.newbyteorder("="):
        stored = native.stored
    else:
        header.mode = utils.mode_from_dtype(dtype)  # which widens unsigned bytes
        stored = utils.data_dtype_from_header(header)
    stream.seek(_HEADER_BYTES)
    stream.write(extended)
    moments = []
    for page in each_page(image.pixels, image.stack_shape):
        stream.write(page.astype(stored, order="C").data)
        if dtype.kind != "c" and (values := page[np.isfinite(page)].astype(float)).size:
            moments.append((values.size, values.min(), values.max(), values.mean(), values.var()))
    if moments and (image._edited or not native):
        counts, least, greatest, means, variances = np.transpose(moments)
        mean = np.average(means, weights=counts)
        header.dmin, header.dmax, header.dmean = least.min(), greatest.max(), mean
        header.rms = math.sqrt(np.average(variances + (means - mean) ** 2, weights=counts))
    if image._history:
        _add_labels(header, image._history)
    stream.seek(0)
    stream.write(header.tobytes())


def _add_labels(header: Any, text: str) -> None:
    labels, lines = _labels(header), textwrap.wrap(text, _LABEL_WIDTH)
    if len(labels) + len(lines) > _LABELS:
        warn_not_kept("MRC", ["the whole record of this run, for which too few labels are free"])
    labels = [*labels, *(line.encode().ljust(_LABEL_WIDTH) for line in lines)][:_LABELS]
    header.label[: len(labels)], header.nlabl = labels, len(labels)


def _new_header(image: ImageFile) -> Any:
    blank = MrcObject()
    blank._create_default_attributes()
    header = blank.header.copy()
    header.label, header.nlabl = b"", 0
    (header.ny, header.nx), header.nz = image.size, math.prod(image.stack_shape)
    volume = image.axes.endswith("Z")
    header.mx, header.my, header.mz = header.nx, header.ny, image.stack_shape[-1] if volume else 1
    many = VOLUME_SPACEGROUP if header.mz == header.nz else VOLUME_STACK_SPACEGROUP
    header.ispg = many if volume else IMAGE_STACK_SPACEGROUP
    steps = image.calibration.steps if image.calibration else {}
    header.cella = tuple(header[f"m{axis.lower()}"] * steps.get(axis, 0) / _ANGSTROM for axis in "XYZ")
    return header
