"""Stacks that are read a few slices at a time, as from a file or a video."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..backend import ChannelAxis
from ..filters.internal import STACK_ALIGN, stack_margin
from ..noise.internal import Source, TooSmallError, are_alike, measured_slices, open_frames
from ._recipe import Recipe
from ._repair import repaired
from ._run import clean_stacks
from ._verdict import Verdict

Reader = Callable[[int, int], np.ndarray]
"""Gives the slices from a start up to a stop, as (n, height, width) or (n, height, width, channels)."""

_SLAB_BYTES = 2**26  # of results at a time, unless that would be mostly margin


def read_measured(read: Reader, length: int) -> np.ndarray:
    """At most 32 slices. With ``stack_axis=0``, `estimate_noise` finds the same in them as in all."""
    chosen = np.array(measured_slices(length))
    runs = np.split(chosen, np.flatnonzero(np.diff(chosen) > 1) + 1)
    return _joined([read(int(run[0]), int(run[-1]) + 1) for run in runs])


def show_the_same(pages: np.ndarray) -> bool:
    """Whether most pages, of those from `read_measured`, measurably show what the next one does."""
    with open_frames(pages, 0, _channel_axis(pages)) as (frames, length):
        source = Source.of(frames, length)
        try:
            return source.run > 1 and are_alike(source.sample, source.run)
        except TooSmallError:
            return False


def denoise_slabs(
    read: Reader,
    length: int,
    *,
    noise: Any = None,
    quality: str = "balanced",
    strength: float = 1.0,
    repair: Any = (),
    on_verdict: Callable[[Verdict], object] | None = None,
) -> Iterator[np.ndarray]:
    """The result of ``denoise(stack, stack_axis=0)`` in consecutive parts, in bounded memory.

    The stack is read twice, in rising order: the slices of `read_measured`, and then each slice once.
    """
    recipe = Recipe.checked(noise, quality, strength, repair, on_verdict)
    recipe.check_not_learned("a stack")

    def mended(start: int, stop: int) -> np.ndarray:
        slices = read(start, stop)
        return repaired(slices, recipe.repair, _channel_axis(slices))

    held = read_measured(mended, length)
    axis, margin = _channel_axis(held), stack_margin(recipe.quality)
    with open_frames(held, 0, axis) as (frames, count):
        part = recipe.plan(Source.of(frames, count)), frames[0].shape
    size = max(_SLAB_BYTES // held[0].nbytes // STACK_ALIGN * STACK_ALIGN, margin + 2 * STACK_ALIGN)
    del frames
    held, first = held if len(held) == length else held[:0].copy(), 0

    for start in range(0, length, size):
        stop = min(start + size, length)
        begin, end, unread = max(start - margin, 0), min(stop + margin, length), first + len(held)
        held, first = held[begin - first :], begin
        if end > unread:
            held = held.copy()  # lets go of the slices that are done with
            held = _joined([held, mended(unread, end)])
        yield clean_stacks(held, recipe, 0, axis, None, part, (start - begin, begin + len(held) - stop))


def _channel_axis(slices: np.ndarray) -> ChannelAxis:
    return -1 if slices.ndim == 4 else None


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return (np.ma if any(map(np.ma.isMaskedArray, parts)) else np).concatenate(parts)
