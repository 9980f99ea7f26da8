"""Filtering what is in a file: at once if it is in memory, and otherwise as the writer asks for pages."""

import math
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import pipeline
from ..io import ImageFile
from ..io.internal import Pages, colour_count, is_huge, page_with_colours, part, unravel, with_pixels
from ..pipeline.internal import Verdict, denoise_observed, denoise_slabs
from ._batch import Progress
from ._console import noting
from ._files import Reader
from ._stacks import Place, choose_axis, slices, tell_axis

_SLAB_SLICES = 64  # about the fewest that joint filtering holds at once


@dataclass(frozen=True)
class Settings:
    """The options that say how to filter."""

    noise: Any
    quality: str
    strength: float
    repair: tuple[str, ...]
    stack: str

    @property
    def options(self) -> dict[str, Any]:
        return {
            "noise": self.noise,
            "quality": self.quality,
            "strength": self.strength,
            "repair": self.repair,
        }


@dataclass
class Filtering:
    """The filtering of one file."""

    settings: Settings
    reader: Reader
    progress: Progress
    to_store: bool
    """Whether the output is a Zarr store, which can take its chunks in any order."""
    spread: bool
    """Whether Dask has a cluster to work on."""
    verdicts: list[Verdict] = field(default_factory=list)
    share_done: float = 0.0

    def of_file(self, image: ImageFile) -> ImageFile:
        parts = [each for each in (image, *image.others) if _is_picture(each)]
        total = sum(each.pixels.nbytes for each in parts)
        axis = choose_axis(image, self.settings.stack) if _is_picture(image) else None
        tell_axis(image, self.settings.stack, axis, "filtering")

        def filtered(each: ImageFile) -> ImageFile:
            if not _is_picture(each):
                return each
            with _muted_if(each.reduced):
                alike = (each.stack_shape, each.axes) == (image.stack_shape, image.axes)
                along = axis if alike else choose_axis(each, self.settings.stack)
                return self._image(each, along, each.pixels.nbytes / total)

        return replace(filtered(image), others=tuple(map(filtered, image.others)))

    def warn_if_needless(self) -> None:
        """Once the pixels are filtered, repeat what `analyze` would have said against it."""
        against = [verdict.text for verdict in self.verdicts if not verdict.worth_filtering]
        if len(against) > len(self.verdicts) / 2:
            which = f"{len(against)} of its {len(self.verdicts)} images" if len(self.verdicts) > 1 else "it"
            text = max(against, key=against[:100].count)
            warnings.warn(f'filtered, although analyze says of {which}: "{text}"', stacklevel=1)

    def _image(self, image: ImageFile, axis: int | None, weight: float) -> ImageFile:
        # A thumbnail has noise of its own, and is often too small to measure.
        options: dict[str, Any] = self.settings.options | ({"noise": None} if image.reduced else {})
        _check_sigmas(options["noise"], image)
        heard = (lambda verdict: None) if image.reduced else self.verdicts.append
        source: Any = image.pixels
        count = math.prod(image.stack_shape)

        def at_once(some: ImageFile, axis: int | None, weight: float) -> ImageFile:
            start = self.share_done
            colours = denoise_observed(
                some.colours,
                heard,
                stack_axis=axis,
                channel_axis=image.channel_axis,
                progress=lambda done: self._reach(start + done * weight),
                **options,
            )
            return some.with_colours(colours)

        if not isinstance(source, Pages):
            return at_once(image, axis, weight)
        if source.chunked and self.to_store and (self.spread or is_huge(image)):
            lazy = pipeline.denoise(
                source.chunked(), stack_axis=axis, channel_axis=image.channel_axis, **options
            )
            return with_pixels(image, lazy)

        stacks: dict[Place, Iterator[np.ndarray]] = {}

        def alone(index: tuple[int, ...]) -> np.ndarray:
            return at_once(part(image, index), None, weight / count).pixels

        def jointly(index: tuple[int, ...], axis: int) -> np.ndarray:
            place, length = index[:axis] + index[axis + 1 :], image.stack_shape[axis]
            if index[axis] == 0:
                slabs = denoise_slabs(slices(image, axis, place), length, on_verdict=heard, **options)
                stacks[place] = _each_slice(slabs)
            colours = next(stacks[place] if index[axis] < length - 1 else stacks.pop(place))
            self._reach(self.share_done + weight / count)
            return page_with_colours(image, index, colours)

        def read(number: int) -> np.ndarray:
            index = unravel(number, image.stack_shape)
            with _muted_if(image.reduced):
                return alone(index) if axis is None else jointly(index, axis)

        if axis is not None:  # the stacks whose pages alternate in the file are all under way at once
            held = min(image.stack_shape[axis], _SLAB_SLICES) * math.prod(image.stack_shape[axis + 1 :])
            self.reader.check_room(held * source.page_bytes, "--stack separate needs one page at a time")
        return with_pixels(image, Pages(source.stack_shape, source.page_shape, source.dtype, read))

    def _reach(self, share: float) -> None:
        self.share_done = share
        self.progress(min(share, 1))


def _each_slice(slabs: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """Copies, so that no slab is held while the next is computed."""
    for slab in slabs:
        yield from (slab[index].copy() for index in range(len(slab)))
        del slab


def _is_picture(image: ImageFile) -> bool:
    return image.pixels.dtype != bool and not image.auxiliary


def _muted_if(muted: bool) -> AbstractContextManager[None]:
    return noting([]) if muted else nullcontext()


def _check_sigmas(noise: Any, image: ImageFile) -> None:
    if isinstance(noise, tuple) and len(noise) != colour_count(image):
        raise ValueError(
            f"--sigma has {len(noise)} values, and the image is {image.layout}; "
            "give one value, or one for each colour, with a point for decimals"
        )
