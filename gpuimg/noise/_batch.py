"""The samples of several images that are measured at once, and the array steps that such a batch needs."""

from collections.abc import Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..backend import Array, namespace
from ..backend.tables import table
from ._sample import Sample

Fields = TypeVar("Fields", bound=tuple[Any, ...])


class SampleBatch(NamedTuple):
    """A `Sample` for each of some images of one shape. Every field has the images as a new first axis."""

    data: Array
    missing: Array | None
    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, sample: Sample) -> "SampleBatch":
        missing = None if sample.missing is None else sample.missing[None]
        return cls(sample.data[None], missing, sample.centre[None], np.array([sample.scale]))

    def sample(self, image: int) -> Sample:
        missing = None if self.missing is None else self.missing[image]
        return Sample(self.data[image], missing, self.centre[image], float(self.scale[image]))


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
