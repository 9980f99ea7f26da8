"""What the axes of a caller's array mean."""

import numbers
from typing import Any, NamedTuple, TypeAlias

from .arrays import Array, ChannelAxis

StackAxis: TypeAlias = int | tuple[int, ...] | None

ITEM_AXES = 5
"""An item of a batch has the axes (volumes, slices, height, width, channels), each perhaps of length 1."""

_MOST_AUTO_CHANNELS = 4


class Layout(NamedTuple):
    """The two last axes that have no other role are the height and width. Any before them are a batch."""

    channel_axis: int | None
    stack_axes: tuple[int, ...] = ()
    """Empty for images, the slices' for stacks, and the volumes' and the slices' for series of volumes."""

    @classmethod
    def of(cls, shape: tuple[int, ...], stack_axis: Any, channel_axis: ChannelAxis) -> "Layout":
        """Check the caller's options. ``channel_axis="auto"`` looks only at the axes that are no stack's."""
        stack_axes = _stack_axes(shape, stack_axis)
        if isinstance(channel_axis, str) and channel_axis == "auto":
            others = [axis for axis in range(len(shape)) if axis not in stack_axes]
            found = find_channel_axis(tuple(shape[axis] for axis in others), channel_axis)
            return cls(None if found is None else others[found], stack_axes)
        found = find_channel_axis(shape, channel_axis)
        if found in stack_axes:
            raise ValueError(
                f"stack_axis and channel_axis both name axis {found}; pass only one of them for it"
            )
        if found is not None and len(shape) < len(stack_axes) + 3:
            raise ValueError(
                f"shape {shape} has no room for both a stack axis and a channel axis; pass channel_axis=None "
                "for grey slices"
            )
        return cls(found, stack_axes)

    def arrange(self, array: Array) -> Array:
        """A view with the axes (*batch, volumes, slices, height, width, channels), also of a Dask array."""
        return array.transpose(self._order(array.ndim))[self._index(None)]

    def restore(self, arranged: Array) -> Array:
        """Undo `arrange`."""
        array = arranged[self._index(0)]
        order = self._order(array.ndim)
        return array.transpose(tuple(order.index(axis) for axis in range(array.ndim)))

    def _order(self, ndim: int) -> tuple[int, ...]:
        channels = () if self.channel_axis is None else (self.channel_axis,)
        *batch, rows, columns = (axis for axis in range(ndim) if axis not in (*self.stack_axes, *channels))
        return (*batch, *self.stack_axes, rows, columns, *channels)

    def _index(self, absent: int | None) -> tuple[Any, ...]:
        """Takes the whole of each axis that the caller's array has, and ``absent`` for the others."""
        count = len(self.stack_axes)
        present = count > 1, count > 0, True, True, self.channel_axis is not None
        return (..., *(slice(None) if has else absent for has in present))


def _stack_axes(shape: tuple[int, ...], stack_axis: Any) -> tuple[int, ...]:
    named = stack_axis if isinstance(stack_axis, tuple | list) else () if stack_axis is None else [stack_axis]
    if not all(isinstance(axis, numbers.Integral) and not isinstance(axis, bool) for axis in named):
        raise TypeError(f"stack_axis must be None or an integer, or a pair of them; got {stack_axis!r}")
    if len(named) > 2:
        raise ValueError(f"stack_axis names {len(named)} axes; pass at most two, such as time and depth")
    if named and len(shape) < len(named) + 2:
        remedy = "leave stack_axis out for one image" if len(shape) < 3 else "name only one"
        room = "a stack axis" if len(named) == 1 else "two stack axes"
        raise ValueError(f"shape {shape} has no room for {room}; {remedy}")
    if not all(-len(shape) <= axis < len(shape) for axis in named):
        raise ValueError(
            f"stack_axis={stack_axis} is not an axis of shape {shape}; pass 0 to {len(shape) - 1}"
        )
    axes = tuple(int(axis) % len(shape) for axis in named)
    if len(set(axes)) < len(axes):
        raise ValueError(f"stack_axis={stack_axis} names one axis twice; name it once")
    return axes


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
