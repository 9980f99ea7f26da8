"""NIfTI-1 and NIfTI-2, through nibabel. The axes are in the order of storage, the reverse of nibabel's."""

import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, BinaryIO

import nibabel
import numpy as np

from ._calibration import Calibration, as_text, positive, stated
from ._errors import Refusal, check_size
from ._image import ImageFile
from ._inventory import OWN, Inventory, digest
from ._pages import each_page
from ._scaling import Scaling, raw_pages

_LABELS = (1002, 1003)  # the intent codes of atlases
_RESTATED = ("dim", "datatype", "bitpix", "vox_offset", "scl_slope", "scl_inter")
_COLOUR_TYPES = {3: "RGB", 4: "RGBA"}
_AXES = "ZTCQQ"  # what the standard means by each axis behind columns and rows
_MILLIMETRE = 1e3  # micrometres
_LENGTHS, _TIMES = {1: 1e6, 2: _MILLIMETRE, 3: 1}, {8: 1, 16: 1e-3, 24: 1e-6}  # by the codes of the units
_SQUARE = 1e-4  # the cosine up to which two axes count as perpendicular


@dataclass(frozen=True)
class _Native:
    header: Any
    scaling: Scaling


def read(stream: BinaryIO, max_bytes: float) -> ImageFile:
    header = _header(stream)
    shape, stored = tuple(map(int, header.get_data_shape()))[::-1], header.get_data_dtype()
    channels = len(stored.names or ())
    if len(shape) < 2 or min(shape) < 1 or shape[-2:] == (1, 1):
        raise Refusal(f"NIfTI data of shape {shape[::-1]} are not an image")
    check_size(shape[-1] * shape[-2] * stored.itemsize, max_bytes)
    slope, intercept = (None, None) if channels else header.get_slope_inter()
    scaling = Scaling(np.dtype("u1") if channels else stored, slope or 1, intercept or 0)
    offset = max(header.get_data_offset(), header.single_vox_offset)
    pages = raw_pages(
        stream, offset, (*shape, channels) if channels else shape, len(shape) - 2, scaling.stored
    )
    pixels: Any = pages.map(scaling.values)
    return ImageFile(
        pixels,
        "NIfTI",
        channel_axis=-1 if channels else None,
        alpha=(3,) if channels == 4 else (),
        auxiliary=int(header["intent_code"]) in _LABELS,
        axes=_AXES[: len(shape) - 2][::-1],
        calibration=_calibration(header),
        _native=_Native(header, scaling),
    )


def _calibration(header: Any) -> Calibration | None:
    """A length without a unit is in millimetres, if the file is placed in space."""
    placed = header["sform_code"] > 0 or header["qform_code"] > 0
    length = _LENGTHS.get(int(header["xyzt_units"]) & 0o7, _MILLIMETRE if placed else None)
    if length is None:
        return None
    factors = (length, length, length, _TIMES.get(int(header["xyzt_units"]) & 0o70, 0))
    sizes = (positive(str(size), factor) for size, factor in zip(header["pixdim"][1:], factors, strict=False))
    affine = None
    with suppress(ValueError, nibabel.spatialimages.HeaderDataError):  # a quaternion that is none
        affine = np.diag([*[length / _MILLIMETRE] * 3, 1]) @ header.get_best_affine() if placed else None
    sound = affine is not None and np.isfinite(affine).all() and np.linalg.det(affine) != 0
    return Calibration(
        steps=stated(**dict(zip("XYZT", sizes, strict=True))), affine=affine if sound else None
    )


def inventory(stream: BinaryIO) -> Inventory:
    header = _header(stream)
    fields: Inventory = {key: header[key].tobytes() for key in header if key not in _RESTATED}
    fields["extensions"] = frozenset((each.get_code(), digest(each.content)) for each in header.extensions)
    own = {"the scaling": header.get_slope_inter(), "the stored type": header.get_data_dtype()}
    return {"the NIfTI header, with its affine and units": fields, OWN: own}


def _header(stream: BinaryIO) -> Any:
    kind = nibabel.Nifti2Header if stream.read(7)[4:] == b"n+2" else nibabel.Nifti1Header
    stream.seek(0)
    return kind.from_fileobj(stream, check=False)


def write(stream: BinaryIO, image: ImageFile, name: str) -> None:
    dtype, native = image.pixels.dtype, image._native
    shape, places = _arranged(image)
    header = native.header.copy() if native else _new_header(image, shape)
    if native and dtype == native.scaling.dtype:
        scaling = native.scaling
    elif image._channels > 1:
        if dtype != np.uint8:
            raise ValueError(f"{name}: NIfTI holds colour only in 8 bits; use TIFF (.tif)")
        header.set_data_dtype(_COLOUR_TYPES[image._channels])
        scaling = Scaling(dtype)
    else:
        header.set_data_dtype(dtype)
        header.set_slope_inter(1, 0)
        scaling = Scaling(header.get_data_dtype())
    if image._edited and "glmax" in header and (header["glmin"] or header["glmax"] not in (0, 255)):
        header["glmin"] = header["glmax"] = 0
    if image._history:
        header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", image._history.encode()))
    header.set_data_offset(0)  # so that nibabel puts the voxels right behind the extensions
    header.write_to(stream)
    start = int(header.get_data_offset())
    for place, page in zip(places.flat, each_page(image.pixels, image.stack_shape), strict=True):
        stored = scaling.store(page)
        stream.seek(start + int(place) * stored.nbytes)
        stream.write(stored.data)


def _arranged(image: ImageFile) -> tuple[tuple[int, ...], np.ndarray]:
    """The lengths of the file's leading axes, and the place in the file of each page.

    An instrument's depth, time and channels go where the standard has them, with 1 for any that it lacks.
    """
    shape, letters = image.stack_shape, image.axes.replace("Q", "T" if "Z" in image.axes else "Z")
    if image._native or not image.calibration or len(set(letters)) != len(shape):
        return shape, np.arange(np.prod(shape, dtype=int))
    order = _AXES[: 1 + max(map(_AXES.index, letters), default=0)][::-1]
    lengths = tuple(shape[letters.index(letter)] if letter in letters else 1 for letter in order)
    places = np.arange(np.prod(lengths)).reshape(lengths)
    places = np.moveaxis(places, [order.index(letter) for letter in letters], range(len(letters)))
    return lengths, places


def _new_header(image: ImageFile, stack_shape: tuple[int, ...]) -> Any:
    shape = (*stack_shape, *image.size)[::-1]
    if len(shape) > 7:
        raise ValueError(f"NIfTI holds at most 7 axes, not {len(shape)}; use TIFF (.tif)")
    header = nibabel.Nifti1Header() if max(shape) < 2**15 else nibabel.Nifti2Header()
    header.set_data_shape(shape)
    if image.calibration:
        _calibrate(header, image.calibration)
    return header


def _calibrate(header: Any, calibration: Calibration) -> None:
    steps, affine = calibration.steps, calibration.affine
    unit, length = ("micron", 1) if affine is None else ("mm", _MILLIMETRE)
    header.set_xyzt_units(unit if "X" in steps else None, "sec" if "T" in steps else None)
    header["pixdim"][1:5] = [*(steps.get(axis, length) / length for axis in "XYZ"), steps.get("T", 1)]
    if affine is not None:
        header.set_sform(affine, "scanner")
        directions = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
        if np.allclose(directions.T @ directions, np.eye(3), atol=_SQUARE):  # a qform cannot be sheared
            header.set_qform(affine, "scanner")
    if notes := as_text(calibration, "times", "position", "channels", "wavelengths"):
        header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", json.dumps(notes).encode()))
