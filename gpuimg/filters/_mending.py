"""What the repairs share: where they look for a defect, and leaving every sound pixel exactly as it was."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from ..backend import Array, ChannelAxis, Filter, Frame, Planes, namespace, open_stack, to_host
from ..backend.arrays import on_device
from ..backend.nodata import FILL_CELL
from ..backend.tiling import WHOLE, Tile, run_tiles, tile_pixels
from ..noise.internal import Source, phase_frames
from ._phases import by_phase

_MIDDLE_PIXELS, _MOST_PLANES = 2**18, 3
_PLANE_COPIES = 4  # a repair takes one plane at a time, but as much memory as a filter does for this many


def middle_planes(frames: Sequence[Frame], is_mosaic: bool) -> list[Planes]:
    """The middle of a few planes, spread over the images and their channels."""
    count, planes = min(len(frames) * frames[0].channels, _MOST_PLANES), []
    size = math.isqrt(_MIDDLE_PIXELS // count)
    spans = [slice(max(side - size, 0) // 4 * 2, (side + size + 1) // 2) for side in frames[0].shape]
    for number in range(1, 2 * count, 2):
        channel = frames[0].channels * number // (2 * count)
        window: Any = *spans, slice(channel, channel + 1)
        middle = frames[len(frames) * number // (2 * count)].crop(window)
        planes += [each.read() for each in (phase_frames(middle) if is_mosaic else [middle])]
    return planes


def mend_image(image: Any, channel_axis: ChannelAxis, plan: Callable[[Frame, bool], Filter]) -> Array:
    """As `filter_image`, but what the filter does not change is not even rounded to float32.

    ``plan`` is also told whether the frame is a mosaic, in which case its filter gets the four phases.
    """
    with open_stack(image, channel_axis) as stack:
        result = stack.empty(stack.array.dtype)
        for frame, out in zip(stack, stack.images(result), strict=True):
            is_mosaic = Source.of([frame]).is_mosaic
            step = plan(frame, is_mosaic)
            _mend(frame, by_phase(step) if is_mosaic else step, out)
        return stack.masked_like(result)


def _mend(frame: Frame, step: Filter, out: Array) -> None:
    def work(tile: Tile) -> None:
        planes = frame.read(tile.outer)
        mended = step.apply(planes)
        frame.write(out, tile.inner, frame.restore(mended)[tile.crop])
        same = (mended == planes.data).transpose(1, 2, 0)[tile.crop]
        namespace(out).copyto(
            out[tile.inner], frame.pixels[tile.inner], where=same if on_device(out) else to_host(same)
        )

    if step.halo is None:
        work(Tile(WHOLE, WHOLE, WHOLE))
    else:
        pixels = tile_pixels(frame.backend.name, max(frame.channels, _PLANE_COPIES))
        halo = step.halo + 2 * FILL_CELL * frame.has_gaps
        run_tiles(work, frame.shape, pixels, halo, math.lcm(step.align, FILL_CELL), lambda done: None)
