"""Complex images, as real ones with two channels for each of theirs."""

from typing import Any

import numpy as np

from .arrays import Array, ChannelAxis
from .layout import Layout, StackAxis


def is_complex(image: Any) -> bool:
    return getattr(getattr(image, "dtype", None), "kind", "") == "c"


def as_channels(image: Array, stack_axis: StackAxis, channel_axis: ChannelAxis) -> tuple[Array, Layout]:
    """The real and the imaginary part of each channel in turn, of a NumPy, CuPy or Dask array."""
    layout = Layout.of(image.shape, stack_axis, channel_axis)
    axis = image.ndim if layout.channel_axis is None else layout.channel_axis
    image = image[..., None] if layout.channel_axis is None else image
    parts = (np.ma if np.ma.isMaskedArray(image) else np).stack([image.real, image.imag], axis + 1)
    return parts.reshape(*image.shape[:axis], -1, *image.shape[axis + 1 :]), layout._replace(
        channel_axis=axis
    )


def from_channels(parts: Array, like: Array, axis: int, dtype: np.dtype | None) -> Array:
    """Undo `as_channels`, whose channels lay along ``axis``."""
    real, imaginary = (parts[(*[slice(None)] * axis, slice(first, None, 2))] for first in (0, 1))
    return (real + 1j * imaginary).reshape(like.shape).astype(like.dtype if dtype is None else dtype)
