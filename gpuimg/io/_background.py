"""Zeros that are a mask: around a stripped brain, a registered volume or a scene that was turned.

No file says so. Zeros that are low counts or clipped noise are scattered, and the values fade into them;
those of a mask are solid, and end at a cliff. Only these are no-data.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ._image import ImageFile
from ._pages import Pages, is_huge, unravel
from .formats import FORMATS

VIDEO = [name for name, format in FORMATS.items() if format.module == "video"]
_PAGES_LOOKED_AT = 5
_LEAST_SHARE = 0.005  # of the samples; fewer zeros are more likely dead pixels
_MOST_SCATTERED = 0.25  # of the zeros along the border
_CLIFF = 2  # times the usual step between neighbours, which the values along the border must exceed


def with_background_hidden(image: ImageFile) -> ImageFile:
    """The image with a background of zeros treated as no-data, if that is a mask."""
    image = replace(image, others=tuple(map(with_background_hidden, image.others)))
    stated = image.nodata is not None or image._hidden is not None or image.alpha
    # A video has no exact zeros to keep, and an image that goes in tiles has no page to look at.
    if stated or image.format in VIDEO or is_huge(image.pixels):
        return image
    if image.auxiliary or image.pixels.dtype.kind not in "iuf" or not _is_mask(image):
        return image

    def zeros(pixels: np.ndarray) -> Any:
        return pixels == 0 if image.channel_axis is None else ~pixels.any(axis=-1, keepdims=True)

    pixels = image.pixels
    return replace(image, _hidden=pixels.map(zeros) if isinstance(pixels, Pages) else zeros(pixels))


def _is_mask(image: ImageFile) -> bool:
    count = math.prod(image.stack_shape)
    border = scattered = 0
    rims, steps = [], []
    for number in sorted({count * (2 * i + 1) // (2 * _PAGES_LOOKED_AT) for i in range(_PAGES_LOOKED_AT)}):
        page = np.atleast_3d(image.pixels[unravel(number, image.stack_shape)])
        if page.size - np.count_nonzero(page) < _LEAST_SHARE * page.size:
            continue
        zero: Any = ~page.any(axis=-1)
        if zero.all():
            continue
        near_signal = _grown(~zero)
        border += int(np.count_nonzero(zero & near_signal))
        scattered += int(np.count_nonzero(zero & ~_grown(~near_signal)))  # in no 3x3 square of zeros
        rims.append(np.abs(page[_grown(zero) & ~zero].astype(float)).max(axis=-1))
        inside = np.abs(np.diff(page[..., 0].astype(np.float32)))[~(zero[:, 1:] | zero[:, :-1])]
        inside = inside[inside > 0]
        steps.append(np.median(inside) if inside.size else 0)
    if not border or scattered > _MOST_SCATTERED * border:
        return False
    return bool(np.nanmedian(np.concatenate(rims)) > _CLIFF * np.mean(steps))


def _grown(marks: np.ndarray) -> np.ndarray:
    """With the eight neighbours of each mark."""
    for axis in (0, 1):
        grown, source = marks.copy().swapaxes(0, axis), marks.swapaxes(0, axis)
        grown[1:] |= source[:-1]
        grown[:-1] |= source[1:]
        marks = grown.swapaxes(0, axis)
    return marks
