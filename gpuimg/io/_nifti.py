"""NIfTI-1 and NIfTI-2, through nibabel. The axes are in the order of storage, the reverse of nibabel's."""

from dataclasses import dataclass
from typing import Any, BinaryIO

import nibabel
import numpy as np

from ._errors import Refusal, check_size, warn_not_kept
from ._image import ImageFile
from ._pages import each_page
from ._scaling import Scaling, raw_pages

_LABELS = (1002, 1003)  # the intent codes of atlases
_COLOUR_TYPES = {3: "RGB", 4: "RGBA"}


@dataclass(frozen=True)
class _Native:
    header: Any
    scaling: Scaling


def read(stream: BinaryIO, max_bytes: float) -> ImageFile:
    kind = nibabel.Nifti2Header if stream.read(7)[4:] == b"n+2" else nibabel.Nifti1Header
    stream.seek(0)
    header = kind.from_fileobj(stream, check=False)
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
        axes="ZTCQQ"[: len(shape) - 2][::-1],
        _native=_Native(header, scaling),
        _native_names=("the NIfTI header, with its affine and units",),
    )


def write(stream: BinaryIO, image: ImageFile, name: str) -> None:
    dtype, native = image.pixels.dtype, image._native
    header = native.header.copy() if native else _new_header(image)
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
        warn_not_kept("NIfTI", ["the range of the old voxels (glmin, glmax)"])
    header.set_data_offset(0)  # so that nibabel puts the voxels right behind the extensions
    header.write_to(stream)
    stream.seek(header.get_data_offset())
    for page in each_page(image.pixels, image.stack_shape):
        stream.write(scaling.store(page).data)


def _new_header(image: ImageFile) -> Any:
    shape = (*image.stack_shape, *image.size)[::-1]
    if len(shape) > 7:
        raise ValueError(f"NIfTI holds at most 7 axes, not {len(shape)}; use TIFF (.tif)")
    header = nibabel.Nifti1Header() if max(shape) < 2**15 else nibabel.Nifti2Header()
    header.set_data_shape(shape)
    return header
