"""The brightness of a colour image, as image quality databases define it."""

from typing import Any

import numpy as np

from ..backend import Array, ChannelAxis, namespace, open_batch
from ..backend.convert import limits
from ._pair import find_range
from ._parts import Part, over_parts, read_planes, write_planes

# ITU-R BT.601, with black at 16 and white at 235 of 255. Whole numbers keep a tie in the rounding exact.
_WEIGHTS = (65_481, 128_553, 24_966)
_BLACK = 16_000
_DIVISOR = 255_000


def luma(rgb: Any, *, data_range: float | None = None, channel_axis: ChannelAxis = "auto") -> Array:
    """BT.601 studio-range luma: ``16 + (65.481 R + 128.553 G + 24.966 B) / 255`` for 8-bit images.

    The TID databases give PSNR-HVS and PSNR-HVS-M on this.

    Parameters
    ----------
    rgb : array_like
        With three channels: red, green and blue.
    data_range : float, optional
        The value of white, which puts black at 16/255 of it: 255 for uint8, 65535 for uint16, and required
        otherwise.
    channel_axis : int or "auto"

    Returns
    -------
    array
        Of the image's type, without the channel axis. Integers are rounded, halves upwards. A pixel with
        no-data in any channel is NaN or masked.

    Examples
    --------
    >>> luma(np.array([[[0, 0, 0], [255, 0, 0], [255, 255, 255]]], np.uint8))
    array([[ 16,  81, 235]], dtype=uint8)
    """
    with open_batch(rgb, channel_axis) as batch:
        if batch.channels != len(_WEIGHTS):
            raise ValueError(
                f"luma needs 3 channels, red, green and blue, but the image has {batch.channels}; "
                "use a grey image as it is, and drop an alpha channel with image[..., :3]"
            )
        dtype, xp = batch.array.dtype, namespace(batch.array)
        if dtype.kind == "b":
            raise TypeError("luma cannot be held in booleans; pass image.astype(np.uint8) * 255")
        black = _BLACK * find_range(data_range, dtype)
        result = xp.empty(batch.batch_shape + next(iter(batch)).shape, dtype)

        def convert(part: Part) -> Array:
            (rgb,), _ = read_planes(part, batch)
            planes = zip(_WEIGHTS, rgb.swapaxes(0, 1), strict=True)
            values = sum((weight * plane.astype(np.float64) for weight, plane in planes), black) / _DIVISOR
            if dtype.kind == "f":
                return values
            values = batch.backend.xp.nan_to_num(values)  # NaN can only be under the mask
            return batch.backend.xp.floor(values + 0.5).clip(*limits(dtype))

        for part, values in over_parts(convert, batch):
            write_planes(result[part][..., None], values[:, None])
        return result if batch.mask is None else np.ma.MaskedArray(result, batch.mask.any(batch.channel_axis))
