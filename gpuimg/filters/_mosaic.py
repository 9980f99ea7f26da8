"""Filtering a Bayer mosaic as an image of half the size, whose four channels are its phases."""

from collections.abc import Callable

import numpy as np

from ..backend import Array, Block, Footprint, Reach, Stage, around, namespace, per_block
from ..backend.nodata import FILL_FOOTPRINT, fill_gaps
from ..backend.stage import Place

_PHASES = list(np.ndindex(2, 2))


def mosaic(inner: Stage, *, cycle_spin: bool = False) -> Stage:
    """Cycle spinning is for single images, and takes four times as long."""
    inner = _cycle_spun(inner) if cycle_spin else inner

    def enter(block: Block) -> tuple[Block, Callable[[Array], Array]]:
        data, valid = _unshuffled(block.data), None if block.valid is None else _unshuffled(block.valid)
        if valid is not None:
            data = fill_gaps(data, valid)  # again, from neighbours of the same colour
        place = Place(*((*axes[:2], *(-(-n // 2) for n in axes[2:])) for axes in block.place))
        height, width = block.data.shape[2:]
        return Block(data, valid, place, block.noise), lambda result: _shuffled(result)[..., :height, :width]

    return around(inner, enter, FILL_FOOTPRINT.then(inner.footprint).enlarged(2))


def _cycle_spun(inner: Stage) -> Stage:
    """The mean over the four ways to group the phases into 2x2 cells.

    A filter makes the phases of one cell alike. Alone, that draws a grid of the cells, and steps on edges.
    """

    def spun(block: Block) -> Array:
        xp, (height, width), total = namespace(block.data), block.data.shape[2:], 0
        for shift in _PHASES:
            # A cell that starts a pixel sooner takes its odd phase from the cell before.
            leads = [[step * odd for step, odd in zip(shift, phase, strict=True)] for phase in _PHASES]
            margins = [
                [(0, 0), *((n, step - n) for n, step in zip(lead, shift, strict=True))] for lead in leads
            ]
            data = xp.stack(
                [xp.pad(block.data[:, k], each, "symmetric") for k, each in enumerate(margins)], 1
            )
            (result,) = inner.apply(iter([block._replace(data=data, valid=None)]))
            total += xp.stack(
                [result[:, k, y : y + height, x : x + width] for k, (y, x) in enumerate(leads)], 1
            )
        return total / np.float32(len(_PHASES))

    return per_block(spun, inner.footprint.then(Footprint(Reach(1))))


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
