"""Filtering a Bayer mosaic as an image of half the size, whose four channels are its phases."""

from collections.abc import Callable

from ..backend import Array, Block, Stage, around, namespace
from ..backend.nodata import FILL_FOOTPRINT, fill_gaps
from ..backend.stage import Place


def mosaic(inner: Stage) -> Stage:
    def enter(block: Block) -> tuple[Block, Callable[[Array], Array]]:
        data, valid = _unshuffled(block.data), None if block.valid is None else _unshuffled(block.valid)
        if valid is not None:
            data = fill_gaps(data, valid)  # again, from neighbours of the same colour
        place = Place(*((*axes[:2], *(-(-n // 2) for n in axes[2:])) for axes in block.place))
        height, width = block.data.shape[2:]
        return Block(data, valid, place, block.noise), lambda result: _shuffled(result)[..., :height, :width]

    return around(inner, enter, FILL_FOOTPRINT.then(inner.footprint).enlarged(2))


def _unshuffled(data: Array) -> Array:
    """Pixel unshuffle, from (images, 1, height, width) to four channels of half the size."""
    xp, (count, _, height, width) = namespace(data), data.shape
    even = xp.pad(data[:, 0], ((0, 0), (0, height % 2), (0, width % 2)), "reflect")  # which keeps the phases
    cells = even.reshape(count, -(-height // 2), 2, -1, 2)
    return xp.ascontiguousarray(cells.transpose(0, 2, 4, 1, 3)).reshape(count, 4, cells.shape[1], -1)


def _shuffled(phases: Array) -> Array:
    count, _, height, width = phases.shape
    cells = phases.reshape(count, 2, 2, height, width).transpose(0, 3, 1, 4, 2)
    return cells.reshape(count, 1, 2 * height, 2 * width)
