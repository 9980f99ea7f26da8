"""Filtering a video in its own planes of luma and chroma, shot by shot.

RGB would have twice the samples of 4:2:0, and would clip the noise of blacks and the levels above white.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..backend.layout import Layout
from ..backend.stream import StreamSource
from ..io.internal import Pages, PlanarPages, Planes
from ..pipeline.internal import Finding, Recipe, clean, clean_array
from ._notes import noting
from ._shots import Shot, noise_level, shots

_HELD_BYTES = 2**27  # of decoded frames, so that luma and chroma share them

Window = tuple[slice, slice]


def takes(pixels: Any, recipe: Recipe) -> bool:
    """Whether this is the way. A given sigma or model, another type and the network all speak of RGB."""
    is_blind = recipe.noise is None
    return (
        isinstance(pixels, PlanarPages) and is_blind and recipe.dtype is None and recipe.quality != "learned"
    )


def filtered(
    video: PlanarPages,
    recipe: Recipe,
    is_joint: bool,
    frames: slice,
    window: Window,
    done: Callable[[], None],
) -> Pages:
    """Some frames of a video, in a window. They are made as they are asked for, which must be in order."""
    widened = video.coding.widened(window)
    results = (_jointly if is_joint else _one_by_one)(
        video, recipe, range(frames.start, frames.stop), widened
    )

    def planes(number: int) -> Planes:
        result = next(results)
        done()
        return result

    size = tuple(span.stop - span.start for span in widened)
    pages = PlanarPages.of(frames.stop - frames.start, size, planes, video.coding)
    if widened == window:
        return pages
    top, left = (own.start - wide.start for own, wide in zip(window, widened, strict=True))
    shape = size[0] - top, size[1] - left, 3
    return Pages(pages.stack_shape, shape, pages.dtype, lambda number: pages.read(number)[top:, left:])


def _recipes(recipe: Recipe) -> tuple[Recipe, Recipe]:
    """For luma and for chroma, which has no grain, and no say in whether filtering was worth it."""

    def observe(finding: Finding) -> None:
        if recipe.observe:
            recipe.observe(Finding(None, None, finding.is_filtered))

    luma = replace(recipe, is_mosaic=False)
    return luma, replace(luma, grain=0, observe=observe)


def _one_by_one(video: PlanarPages, recipe: Recipe, wanted: range, window: Window) -> Iterator[Planes]:
    (for_luma, for_chroma), rest = _recipes(recipe), (slice(None), slice(None))
    for luma, chroma in map(video.planes, wanted):
        luma = clean_array(luma, for_luma, (), -1, None, (*rest, *window))
        with noting([]):
            chroma = clean_array(
                chroma, for_chroma, (), -1, None, (*rest, *video.coding.chroma_window(window))
            )
        yield Planes(luma, chroma)


def _jointly(video: PlanarPages, recipe: Recipe, wanted: range, window: Window) -> Iterator[Planes]:
    read = lru_cache(max(2 * _HELD_BYTES // video.page_bytes, 1))(video.planes)
    first, windows = read(0), (window, video.coding.chroma_window(window))

    def results(kind: int, shot: Shot, own: range, recipe: Recipe) -> Iterator[np.ndarray]:
        start, plane = shot.context.start, first[kind]
        source = StreamSource(
            lambda _, index: read(start + index)[kind],
            (1, len(shot.context), *plane.shape),
            plane.dtype,
            Layout(3, (0,)),
            (slice(None), slice(own.start - start, own.stop - start), *windows[kind]),
        )
        return clean(source, recipe)

    for shot in shots(noise_level(read(n).luma[..., 0], video.coding.bits) for n in range(video.shape[0])):
        if own := range(max(shot.frames.start, wanted.start), min(shot.frames.stop, wanted.stop)):
            lumas, chromas = (results(kind, shot, own, each) for kind, each in enumerate(_recipes(recipe)))
            for luma in lumas:
                with noting([]):
                    chroma = next(chromas)
                yield Planes(luma, chroma)
