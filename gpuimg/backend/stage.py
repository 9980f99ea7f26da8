"""Blocks of data, and the stages that turn blocks into blocks."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .arrays import Array

UNCUT = 2**40
"""The halo of a stage that must see the whole of an axis."""

_MOST_CHANNELS = 32  # more make a tile deeper and no narrower, or it would be nearly all halo


class Reach(NamedTuple):
    """What a part needs along one axis, for its result to be that of the whole."""

    halo: int = 0
    """Samples beyond each cut end."""
    align: int = 1
    """It starts at a multiple of this."""

    @property
    def overlap(self) -> int:
        """The halo, rounded up so that it keeps a part aligned."""
        return self.halo + -self.halo % self.align


class Footprint(NamedTuple):
    """What a stage needs of the executor."""

    plane: Reach = Reach()
    """Along the rows and along the columns."""
    slices: Reach = Reach()
    volumes: Reach = Reach()
    sample_bytes: int = 32
    """Working memory for each sample of a block: by default, eight float32 copies."""
    pixel_bytes: int = 0
    """The least for each pixel, where the memory does not shrink with the channels."""

    def then(self, other: "Footprint") -> "Footprint":
        """Of this stage and another, where one works on what the other gives."""
        return self._joined(other, sum)

    def beside(self, other: "Footprint") -> "Footprint":
        """Of this stage and another, where both work on the same input, or either may run."""
        return self._joined(other, max)

    def enlarged(self, times: int) -> "Footprint":
        """For planes that are so many times as high and as wide as those that the stage gets."""
        return self._replace(plane=Reach(self.plane.halo * times, self.plane.align * times))

    def bytes_a_pixel(self, channels: int) -> int:
        return max(self.sample_bytes * min(channels, _MOST_CHANNELS), self.pixel_bytes)

    def _joined(self, other: "Footprint", join: Callable[[tuple[int, int]], int]) -> "Footprint":
        plane, slices, volumes = (
            Reach(join((one.halo, two.halo)), math.lcm(one.align, two.align))
            for one, two in zip(self[:3], other[:3], strict=True)
        )
        return Footprint(plane, slices, volumes, *map(max, self[3:], other[3:]))


class Rim(NamedTuple):
    """So many samples along each edge of a plane."""

    top: int = 0
    bottom: int = 0
    left: int = 0
    right: int = 0

    def less(self, samples: int) -> "Rim":
        return Rim(*(max(width - samples, 0) for width in self))

    def divided(self, times: int) -> "Rim":
        return Rim(*(width // times for width in self))

    def in_steps_of(self, step: int) -> "Rim":
        return Rim(*(width // step * step for width in self))

    def inside(self, height: int, width: int) -> tuple[slice, slice]:
        return slice(self.top, height - self.bottom), slice(self.left, width - self.right)

    def parts(self, height: int, width: int) -> list[tuple[slice, slice]]:
        """Windows that cover it."""
        (rows, columns), whole = self.inside(height, width), slice(None)
        above, below = (slice(rows.start), whole), (slice(rows.stop, None), whole)
        return [above, below, (rows, slice(columns.start)), (rows, slice(columns.stop, None))]


NO_RIM = Rim()


class Place(NamedTuple):
    """Where a block lies. Each field is (volumes, slices, rows, columns)."""

    origin: tuple[int, ...]
    """Of the block in the whole."""
    shape: tuple[int, ...]
    """Of the tile: all the blocks that a stage gets in one go."""
    whole: tuple[int, ...]

    def cut_rim(self, halo: int) -> Rim:
        """Where a stage with this halo gives nothing that is kept: along the tile's cut edges."""
        sides = zip(self.origin[2:], self.shape[2:], self.whole[2:], strict=True)
        return Rim(*(halo * cut for start, size, end in sides for cut in (start > 0, start + size < end)))


class Block(NamedTuple):
    """One slice of a tile, on the backend."""

    data: Array
    """(images, channels, height, width) float32, centred and scaled, with no-data filled in from nearby.

    The images are those of a batch, or this slice of each volume in a series.
    """
    valid: Array | None
    """Of the same shape, false at no-data; or None when there is none."""
    place: Place
    noise: Any = None
    """The `BlockNoise` of the data, where it is being denoised."""

    @property
    def planes(self) -> Array:
        """The data as (images * channels, height, width), as kernels take it."""
        return self.data.reshape(-1, *self.data.shape[2:])


class Stage(NamedTuple):
    apply: Callable[[Iterator[Block]], Iterator[Array]]
    """From the blocks of a tile, slice by slice, to new data of each one's shape, in the same order.

    It may take a few blocks before it gives the first result, and it leaves their data as it is.
    """
    footprint: Footprint


def per_block(function: Callable[[Block], Array], footprint: Footprint) -> Stage:
    """A stage that takes each slice on its own."""
    return Stage(lambda blocks: map(function, blocks), footprint)


Entry = Callable[[Block], tuple[Block, Callable[[Array], Array]]]
"""Gives the block that an inner stage is to see, and the way back from that stage's result."""


def around(inner: Stage, enter: Entry, footprint: Footprint) -> Stage:
    """A stage that changes each block for another stage, and changes that stage's result back."""

    def apply(blocks: Iterator[Block]) -> Iterator[Array]:
        exits: deque[Callable[[Array], Array]] = deque()

        def entered(block: Block) -> Block:
            block, leave = enter(block)
            exits.append(leave)
            return block

        return map(lambda data: exits.popleft()(data), inner.apply(map(entered, blocks)))  # noqa: C417

    return Stage(apply, footprint)
