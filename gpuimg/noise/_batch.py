"""The samples of several images that are measured at once, and the array steps that such a batch needs."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..backend import Array, Frame, namespace
from ..backend.batch_units import survey_each
from ..backend.tables import table
from ._sample import Sample, outlying, read_patches

Fields = TypeVar("Fields", bound=tuple[Any, ...])


class SampleBatch(NamedTuple):
    """A `Sample` for each of some images of one shape. Every field has the images as a new first axis."""

    data: Array
    missing: Array | None
    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, *samples: Sample) -> "SampleBatch":
        xp = namespace(samples[0].data)

        def stack(arrays: list[Array]) -> Array:
            return arrays[0][None] if len(arrays) == 1 else xp.stack(arrays)

        missing = next((sample.missing for sample in samples if sample.missing is not None), None)
        if missing is not None:
            missing = stack(
                [xp.zeros_like(missing) if each.missing is None else each.missing for each in samples]
            )
        centre, scale = (
            np.array([each.centre for each in samples]),
            np.array([each.scale for each in samples]),
        )
        return cls(stack([sample.data for sample in samples]), missing, centre, scale)

    def sample(self, image: int) -> Sample:
        missing = None if self.missing is None or not self.missing[image].any() else self.missing[image]
        return Sample(self.data[image], missing, self.centre[image], float(self.scale[image]))


def stacked(patches: Sequence[Sequence[Frame]]) -> Frame:
    """The patches of each image one below the other, and the images along a new first axis."""

    def joined(arrays: list[Array]) -> Array:
        return namespace(arrays[0]).concatenate(arrays).reshape(len(patches), -1, *arrays[0].shape[1:])

    every = [patch for own in patches for patch in own]
    mask = None if every[0].mask is None else joined([patch.mask for patch in every])
    return Frame(joined([patch.pixels for patch in every]), mask, every[0].backend)


def read_each(patches: Sequence[Sequence[Frame]]) -> SampleBatch:
    """`read_patches` for each image. A device is waited for once, unless there is no-data."""
    frame = stacked(patches)
    units = survey_each(frame.pixels, frame.mask, outlying(frame.channels))
    if units.has_gaps:
        return SampleBatch.of(*map(read_patches, patches))
    data = frame.crop(..., units).read().data
    data = data.reshape(*data.shape[:2], -1, *patches[0][0].shape)
    return SampleBatch(data, None, units.centre, np.asarray(units.scale))


def select(fields: Fields, images: np.ndarray) -> Fields:
    """Some images, in rising order, from a named tuple of arrays. A run of them is not copied."""
    is_run = images[-1] - images[0] == len(images) - 1

    def part(array: Array) -> Array:
        return array[images[0] : images[-1] + 1] if is_run else array[table(namespace(array), images)]

    kind: Any = type(fields)
    return kind._make(None if array is None else part(array) for array in fields)


def alike(keys: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each distinct row of (images, n) keys, and the images that have it."""
    left = np.ones(len(keys), bool)
    while left.any():
        key = keys[left.argmax()]
        same = (keys == key).all(axis=1)
        left &= ~same
        yield key, np.flatnonzero(same)


def quantile_where(values: np.ndarray, chosen: np.ndarray, share: float) -> np.ndarray:
    """A quantile of the chosen values along the last axis, which is kept. It is 0 where none is chosen."""
    last = np.count_nonzero(chosen, axis=-1, keepdims=True) - 1
    ordered = np.sort(np.where(chosen | (last < 0), values * (last >= 0), np.inf))
    place = share * last.clip(0, None)
    below, above = (np.take_along_axis(ordered, end(place).astype(int), -1) for end in (np.floor, np.ceil))
    return below + (above - below) * (place % 1)


def mean_where(values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Their mean, in the same way."""
    return (values * chosen).sum(axis=-1, keepdims=True) / np.maximum(chosen.sum(axis=-1, keepdims=True), 1)
