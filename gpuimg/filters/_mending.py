"""What the repairs share: where they look for a defect, and leaving every sound pixel exactly as it was."""

from collections.abc import Callable, Sequence
from typing import Any

from ..backend import Array, ChannelAxis, Filter, Frame, Planes, namespace, open_stack, to_host
from ..backend.arrays import on_device
from ..backend.nodata import FILL_CELL
from ..backend.tiling import WHOLE, Tile, run_tiles, tile_pixels
from ..noise.internal import Source, phase_frames
from ._phases import by_phase

_MIDDLE, _MOST_PLANES = 512, 3
_TILE_SHARE = 4  # a repair holds this many times more copies of a plane than a filter does


def middle_planes(frames: Sequence[Frame], is_mosaic: bool) -> list[Planes]:
    """The middle of a few planes, spread over the images and their channels."""
    spans = [slice(max(side - _MIDDLE, 0) // 4 * 2, (side + _MIDDLE + 1) // 2) for side in frames[0].shape]
    count, planes = min(len(frames) * frames[0].channels, _MOST_PLANES), []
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
        pixels = tile_pixels(frame.backend.name, frame.channels) // _TILE_SHARE
        run_tiles(work, frame.shape, pixels, step.halo + 2 * FILL_CELL, 2 * FILL_CELL, lambda done: None)
