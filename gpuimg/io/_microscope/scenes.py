"""What the makers' formats share: any number of axes, which become scenes of time, channel and depth.

Those three are the axes that OME-TIFF, OME-Zarr and NIfTI all have. Axes that show the same place in another
light (wavelengths, phases, illuminations) count as channels. Any other axis tells scenes apart.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import Refusal
from .._image import ImageFile
from .._pages import Pages, unravel

#: The indices of a page in time, channel and depth.
Place = tuple[int, ...]


def pages(lengths: Place, page_shape: tuple[int, ...], dtype: Any, read: Callable[[Place], Any]) -> Pages:
    """Pages in the order of time, channel and depth, without the axes of length 1."""
    dtype = np.dtype(dtype).newbyteorder("=")

    def read_page(number: int) -> np.ndarray:  # a copy, since a library may give a view of a mapped file
        return np.array(read(unravel(number, lengths)), dtype).reshape(page_shape)

    return Pages(tuple(length for length in lengths if length > 1), page_shape, dtype, read_page)


def scene(format: str, lengths: Place, pixels: Any, **attributes: Any) -> ImageFile:
    return ImageFile(
        pixels,
        format,
        channel_axis=-1 if len(pixels.page_shape) > 2 else None,
        axes="".join(letter for letter, length in zip("TCZ", lengths, strict=True) if length > 1),
        _native_names=(f"the {format} file's record of the instrument's other settings",),
        **attributes,
    )


def together(scenes: Sequence[ImageFile], lost: Sequence[str] = ()) -> ImageFile:
    """The first scene, with the rest as its `others`."""
    if not scenes:
        raise Refusal("the file holds no image" + f", only {' and '.join(lost)}" * bool(lost))
    return replace(scenes[0], others=tuple(scenes[1:]), _lost=tuple(lost))


def combinations(sizes: Mapping[str, int]) -> Iterator[dict[str, int]]:
    """Every index into these axes; one, which is empty, if there are none."""
    shape = tuple(sizes.values())
    return (dict(zip(sizes, unravel(number, shape), strict=True)) for number in range(math.prod(shape)))


def label(name: str, index: Mapping[str, int]) -> str:
    """A name, and an index counted from 1 as the makers' programs do."""
    return " ".join([name, *(f"{axis}{place + 1}" for axis, place in index.items())]).strip()
