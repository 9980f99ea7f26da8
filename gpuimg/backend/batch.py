"""A caller's array as a batch of frames, and the checks that it must pass."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .arrays import Array, ChannelAxis, is_lazy, namespace, on_device
from .foreign import adopt
from .frame import Frame
from .layout import Layout, StackAxis
from .selection import Backend, backend_for
from .tiling import Window


@dataclass(frozen=True)
class Batch:
    """The caller's array, untouched, and what its axes mean. Iterating gives its independent images."""

    array: Array
    mask: Array | None
    layout: Layout
    backend: Backend
    fill_value: Any = None
    """Of the caller's array, if it is a masked one and was given one."""

    @property
    def channel_axis(self) -> int | None:
        return self.layout.channel_axis

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """Of the images, of which each slice of a stack is one."""
        return self._channels_last(self.array).shape[:-3]

    def arranged(self) -> Frame:
        """All of it, with the axes of `Layout.arrange`."""
        mask = None if self.mask is None else self.layout.arrange(self.mask)
        return Frame(self.layout.arrange(self.array), mask, self.backend)

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else self.array.shape[self.channel_axis]

    def __len__(self) -> int:
        return math.prod(self.batch_shape)

    def __iter__(self) -> Iterator[Frame]:
        masks = [None] * len(self) if self.mask is None else self.images(self.mask)
        for pixels, mask in zip(self.images(self.array), masks, strict=True):
            yield Frame(pixels, mask, self.backend)

    def part(self, wanted: Window) -> "Batch":
        """Some (volumes, slices, rows, columns) of each item."""
        array, mask = (
            None if each is None else self.layout.restore(self.layout.arrange(each)[..., *wanted, :])
            for each in (self.array, self.mask)
        )
        return replace(self, array=array, mask=mask)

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
        count = len(self.layout.stack_axes)
        return self.layout.arrange(array)[(..., *[0] * (2 - count), *[slice(None)] * (3 + count))]


@contextmanager
def open_batch(image: Any, channel_axis: ChannelAxis, stack_axis: StackAxis = None) -> Iterator[Batch]:
    """Check a caller's image, and make its backend and device current while it is worked on."""
    image = _gathered(image)
    mask = np.ma.getmaskarray(image) if isinstance(image, np.ma.MaskedArray) else None
    array = as_real_array(image)
    layout = Layout.of(array.shape, stack_axis, channel_axis)
    with backend_for(array) as backend:
        yield Batch(array, mask, layout, backend, None if mask is None else _chosen_fill_value(image))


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
