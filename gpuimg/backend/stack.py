"""A caller's array as a batch of frames: validation and the rules for axes."""

import math
import numbers
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array, ChannelAxis, is_lazy, namespace, on_device
from .foreign import adopt
from .frame import Frame
from .selection import Backend, backend_for

_MOST_AUTO_CHANNELS = 4


@dataclass(frozen=True)
class Stack:
    """The caller's array, untouched, and what its axes mean. Iterating gives its independent images."""

    array: Array
    mask: Array | None
    channel_axis: int | None
    backend: Backend
    fill_value: Any = None
    """Of the caller's array, if it is a masked one and was given one."""

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self._channels_last(self.array).shape[:-3]

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else self.array.shape[self.channel_axis]

    def __len__(self) -> int:
        return math.prod(self.batch_shape)

    def __iter__(self) -> Iterator[Frame]:
        masks = [None] * len(self) if self.mask is None else self.images(self.mask)
        for pixels, mask in zip(self.images(self.array), masks, strict=True):
            yield Frame(pixels, mask, self.backend)

    def images(self, array: Array) -> Iterator[Array]:
        """(height, width, channels) views of an array whose axes mean what the caller's do."""
        arranged = self._channels_last(array)
        return (arranged[index] for index in np.ndindex(self.batch_shape))

    def empty(self, dtype: Any) -> Array:
        """An array of the caller's shape, beside the caller's."""
        return namespace(self.array).empty(self.array.shape, dtype)

    def masked_like(self, result: Array) -> Array:
        """The result under the caller's mask, if the caller's array was a masked one."""
        if self.mask is None:
            return result
        fits = result.dtype == self.array.dtype
        return np.ma.MaskedArray(result, self.mask.copy(), fill_value=self.fill_value if fits else None)

    def per_plane(self, values: Any) -> Any:
        """Host values of shape (images, channels, ...) over the non-spatial axes; a float for one."""
        values = np.asarray(values)
        if self.channel_axis is None:
            return self.per_image(values[:, 0])
        batch = len(self.batch_shape)
        return np.moveaxis(self.per_image(values), batch, min(self.channel_axis, batch))

    def per_image(self, values: Any) -> Any:
        """Host values of shape (images, ...) over the batch axes; a float for one."""
        values = np.asarray(values)
        values = values.reshape(self.batch_shape + values.shape[1:])
        return values if values.ndim else float(values)

    def _channels_last(self, array: Array) -> Array:
        if self.channel_axis is None:
            return array[..., None]
        return namespace(array).moveaxis(array, self.channel_axis, -1)


@contextmanager
def open_stack(image: Any, channel_axis: ChannelAxis) -> Iterator[Stack]:
    """Check a caller's image, and make its backend and device current while it is worked on."""
    image = _gathered(image)
    mask = np.ma.getmaskarray(image) if isinstance(image, np.ma.MaskedArray) else None
    array = as_real_array(image)
    axis = find_channel_axis(array.shape, channel_axis)
    with backend_for(array) as backend:
        yield Stack(array, mask, axis, backend, None if mask is None else _chosen_fill_value(image))


def _gathered(image: Any) -> Any:
    """One array from a Dask array or a list of masked ones, whose masks `np.asarray` would drop."""
    if is_lazy(image):
        return image.compute()
    if isinstance(image, list | tuple) and any(map(np.ma.isMaskedArray, image)):
        return np.ma.stack(image) if len(set(map(np.shape, image))) == 1 else image
    return image


def _chosen_fill_value(image: np.ma.MaskedArray) -> Any:
    """None for NumPy's default, which narrow types cannot hold."""
    value = image.view().fill_value  # asking stores the default, so ask a view
    return None if value.item() == np.ma.default_fill_value(image) else value


def as_real_array(image: Any) -> Array:
    """The caller's values as a NumPy or CuPy array of real numbers, without a copy or a mask."""
    if isinstance(image, str) or hasattr(image, "__fspath__"):
        raise TypeError("expected an array, not a path; load the file with gpuimg.io.read(path).pixels")
    if hasattr(image, "pixels") and not hasattr(image, "__array__"):
        raise TypeError(f"expected an array, not {type(image).__name__}; pass its .pixels")
    if hasattr(image, "getpalette") and image.mode in ("P", "PA"):
        raise TypeError('a palette image holds indices, not brightness; pass image.convert("RGB")')
    array = adopt(image)
    try:
        array = array if on_device(array) else np.asarray(array)
    except ValueError as error:
        if isinstance(image, list | tuple):
            raise ValueError("the items of the list differ in shape; pass one image at a time") from error
        raise
    check_real(array, type(image).__name__)
    return array


def check_real(array: Array, kind: str = "array") -> None:
    """Refuse what has no pixels, or pixels that are not real numbers."""
    if array.dtype.kind == "c":
        raise TypeError("complex images are not supported; pass the amplitude, abs(image)")
    if array.dtype.kind not in "biuf":
        raise TypeError(f"expected an array of real numbers, got {kind} of dtype {array.dtype}")
    if array.size == 0:
        raise ValueError(f"the image is empty (shape {array.shape}); every axis needs a length of 1 or more")


def find_channel_axis(shape: tuple[int, ...], channel_axis: ChannelAxis) -> int | None:
    """The channel axis as a non-negative index, or None."""
    if len(shape) < 2:
        raise ValueError(f"an image needs at least 2 axes, got shape {shape}; for one row, pass image[None]")
    automatic = isinstance(channel_axis, str) and channel_axis == "auto"
    if channel_axis is None or (automatic and len(shape) == 2):
        return None
    if automatic:
        if shape[-1] <= _MOST_AUTO_CHANNELS:
            return len(shape) - 1
        raise ValueError(
            f"cannot tell which axis of shape {shape} holds the channels; pass channel_axis=None for a "
            "stack of grey images, or the index of the band axis, such as channel_axis=-1 or channel_axis=0"
        )
    if not isinstance(channel_axis, numbers.Integral) or isinstance(channel_axis, bool):
        raise TypeError(f'channel_axis must be "auto", None or an integer, got {channel_axis!r}')
    if len(shape) == 2:
        raise ValueError(
            f"shape {shape} has no room for a channel axis; pass channel_axis=None for a grey image"
        )
    if not -len(shape) <= channel_axis < len(shape):
        raise ValueError(
            f"channel_axis={channel_axis} is not an axis of shape {shape}; pass 0 to {len(shape) - 1}"
        )
    return int(channel_axis) % len(shape)
