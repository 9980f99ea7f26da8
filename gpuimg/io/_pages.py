"""Stacks that stay in their file, and are decoded or computed a page at a time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

_BLOCK_BYTES = 2**26  # of neighbouring pages that are read or written in one go
_HUGE_BYTES = 2**27

Block = tuple[slice, ...]


@dataclass(frozen=True)
class Pages:
    """Stands in for an array of shape ``(*stack_shape, *page_shape)``. Indexing its leading axes reads."""

    stack_shape: tuple[int, ...]
    page_shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[int], np.ndarray]
    """The page with this number, counted in C order. Rising numbers are the cheapest."""
    whole: Callable[[], np.ndarray] | None = None
    """All the pages at once, where there is a better way than one by one."""
    chunked: Callable[[], Any] | None = None
    """The same as a Dask array, where other processes can read parts of the file."""

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.stack_shape, *self.page_shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def page_bytes(self) -> int:
        return math.prod(self.page_shape) * self.dtype.itemsize

    @property
    def nbytes(self) -> int:
        return math.prod(self.stack_shape) * self.page_bytes

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        if all(isinstance(i, int | np.integer) for i in index) and len(index) == len(self.stack_shape):
            return self.read(int(np.ravel_multi_index(index, self.stack_shape)) if index else 0)
        numbers = np.arange(math.prod(self.stack_shape)).reshape(self.stack_shape)[index]
        pixels = np.empty((*numbers.shape, *self.page_shape), self.dtype)
        for place, number in np.ndenumerate(numbers):
            pixels[place] = self.read(int(number))
        return pixels

    def load(self) -> np.ndarray:
        return self.whole() if self.whole else self[()]

    def through(self, wrapper: Callable[[Callable[[int], Any]], Callable[[int], Any]]) -> Pages:
        """The same pages, by way of a function that wraps their reading and leaves each as it is."""
        return replace(self, read=wrapper(self.read), whole=None)

    def map(self, change: Callable[[np.ndarray], np.ndarray]) -> Pages:
        """These pages, each changed when it is read."""
        blank = change(np.zeros(self.page_shape, self.dtype))
        return Pages(self.stack_shape, blank.shape, blank.dtype, lambda number: change(self.read(number)))


def loaded(pixels: Any) -> Any:
    return pixels.load() if isinstance(pixels, Pages) else pixels


def each_page(pixels: Any, stack_shape: tuple[int, ...]) -> Iterator[np.ndarray]:
    """The pages of an array or of `Pages`, in the order in which files store them."""
    return (pixels[index] for index in np.ndindex(stack_shape))


def blocks(stack_shape: tuple[int, ...], chunks: Sequence[int], page_bytes: int) -> Iterator[Block]:
    """Runs of consecutive pages, in order, that cover whole chunks as far as memory allows."""
    steps = _block_shape(stack_shape, chunks, page_bytes)
    spans = (
        [slice(i, i + step) for i in range(0, n, step)] for n, step in zip(stack_shape, steps, strict=True)
    )
    return itertools.product(*spans)


def from_blocks(
    shape: tuple[int, ...], dtype: np.dtype, chunks: Sequence[int], read: Callable[[Block], np.ndarray]
) -> Pages:
    """Pages from a function that is costly unless it is asked for whole `chunks` of the leading axes."""
    stack_shape, page_shape = shape[: len(chunks)], shape[len(chunks) :]
    steps = _block_shape(stack_shape, chunks, math.prod(page_shape) * dtype.itemsize)
    held: dict[tuple[int, ...], np.ndarray] = {}

    def read_page(number: int) -> np.ndarray:
        places = [divmod(i, step) for i, step in zip(unravel(number, stack_shape), steps, strict=True)]
        key = tuple(block for block, _ in places)
        if key not in held:
            held.clear()
            held[key] = read(tuple(slice(i * n, (i + 1) * n) for i, n in zip(key, steps, strict=True)))
        page = held[key][tuple(within for _, within in places)]
        return page.astype(dtype, copy=math.prod(steps) > 1)  # a view would keep the block alive

    return Pages(stack_shape, page_shape, dtype, read_page)


def unravel(number: int, stack_shape: tuple[int, ...]) -> tuple[int, ...]:
    """The index of the page with this number."""
    return tuple(map(int, np.unravel_index(number, stack_shape))) if stack_shape else ()


def _block_shape(stack_shape: tuple[int, ...], chunks: Sequence[int], page_bytes: int) -> tuple[int, ...]:
    for axis, length in enumerate(stack_shape):
        room = _BLOCK_BYTES // (page_bytes * math.prod(stack_shape[axis + 1 :]))
        if (step := min(chunks[axis], length, room)) > 1:
            return (*[1] * axis, step, *stack_shape[axis + 1 :])
    return (1,) * len(stack_shape)


def is_huge(pixels: Any) -> bool:
    """Whether even one page is better taken in tiles, and the file allows that."""
    return isinstance(pixels, Pages) and pixels.chunked is not None and pixels.page_bytes > _HUGE_BYTES
