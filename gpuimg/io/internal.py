"""What the rest of gpuimg uses of this subpackage. None of it is public."""

from ._background import with_background_hidden
from ._calibration import of_part
from ._errors import check_size
from ._layers import with_layers
from ._pages import Pages, is_huge, unravel
from ._parts import (
    alpha_looks_like_a_band,
    colour_count,
    page_with_colours,
    part,
    with_alpha_as_band,
    with_first_page_read,
    with_pixels,
)
from ._planar import PlanarPages, Planes
from ._read import decoded_bytes, load, open_image
from ._stores import check_holds_no_input, check_replaceable
from ._write import check_encode_quality

__all__ = [
    "Pages",
    "PlanarPages",
    "Planes",
    "alpha_looks_like_a_band",
    "check_encode_quality",
    "check_holds_no_input",
    "check_replaceable",
    "check_size",
    "colour_count",
    "decoded_bytes",
    "is_huge",
    "load",
    "of_part",
    "open_image",
    "page_with_colours",
    "part",
    "unravel",
    "with_alpha_as_band",
    "with_background_hidden",
    "with_first_page_read",
    "with_layers",
    "with_pixels",
]
