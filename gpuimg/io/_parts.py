"""Taking an image apart by pages and channels and putting it together, while its pixels stay in the file."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ._background import VIDEO
from ._image import ImageFile
from ._pages import Pages

_ROWS_LOOKED_AT = 256


def part(image: ImageFile, index: tuple[Any, ...]) -> ImageFile:
    """The pages that `index` picks along the leading axes, in memory."""
    return image._part(index)


def colour_count(image: ImageFile) -> int:
    return image._channels if image._alpha_is_band else len(image._colour_channels)


def page_with_colours(image: ImageFile, index: tuple[int, ...], colours: np.ndarray) -> np.ndarray:
    """The pixels of one page with filtered colours. The page is read again only if some of it is kept."""
    if image.alpha or image.nodata is not None or image._hidden is not None:
        return image._part(index).with_colours(colours).pixels
    return replace(image, pixels=colours).with_colours(colours).pixels


def with_pixels(image: ImageFile, pixels: Any) -> ImageFile:
    """The image with new pixels of the same shape, which may be `Pages` or, for Zarr, a Dask array."""
    return replace(image, pixels=pixels, _edited=True)


def with_first_page_read(image: ImageFile) -> ImageFile:
    """The same image, whose first page has been computed now, and is held until it is asked for."""
    pages: Any = image.pixels
    if not isinstance(pages, Pages):
        return image

    def begun(read: Callable[[int], Any]) -> Callable[[int], Any]:
        held = {0: read(0)}
        return lambda number: held.pop(number) if number in held else read(number)

    pages = pages.through(begun)
    return replace(image, pixels=pages)


def with_alpha_as_band(image: ImageFile) -> ImageFile:
    """The image with its alpha among the `colours`. The file goes on calling it alpha."""
    return replace(image, others=tuple(map(with_alpha_as_band, image.others)), _alpha_is_band=True)


def alpha_looks_like_a_band(page: ImageFile) -> bool:
    """Whether most of the alpha is grainy. Real transparency is flat or smooth, but for its edges."""
    is_video = page.format in VIDEO  # whose alpha is never a band, but may have the grain of its codec
    if is_video or not page.alpha or page._alpha_is_band or page.size[1] < 3:
        return False
    rows = page.pixels[:: -(-page.size[0] // _ROWS_LOOKED_AT), :, page.alpha[0]].astype(float)
    rows = np.nan_to_num(rows, posinf=0, neginf=0)
    rounding = 1e-3 if page.pixels.dtype.kind == "f" else 1  # of a smooth ramp's second difference
    grainy = np.abs(np.diff(rows, 2)) > rounding
    seen = rows[:, 1:-1] != 0
    return bool(np.sum(grainy & seen) > seen.sum() / 3 > 0)
