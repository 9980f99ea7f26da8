"""Filtering what is in a file: at once if it is in memory, and otherwise as the writer asks for pages."""

import math
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..backend.executor import Progress
from ..io import ImageFile
from ..io.internal import (
    Pages,
    PlanarPages,
    colour_count,
    is_huge,
    page_with_colours,
    part,
    unravel,
    with_pixels,
)
from ..pipeline.internal import Finding, Recipe, clean, clean_array
from . import _video
from ._notes import noting, remark
from ._reader import Reader
from ._selection import Selection, with_dtype
from ._stacks import Axes, Position, choose_axes, stream, tell_axes

_BYTES_A_CHUNK = 2**15  # roughly, of the tasks that Dask holds to read, overlap, filter and write one
_SLAB_SLICES = 64  # about the fewest that joint filtering holds at once


@dataclass(frozen=True)
class Settings:
    """The options that say how to filter."""

    recipe: Recipe
    stack: str = "auto"
    stack_axis: str | None = None
    frames: slice | None = None
    crop: tuple[int, ...] | None = None

    def output_of(self, image: ImageFile) -> ImageFile:
        """The unfiltered image with the output's size and type."""
        return with_dtype(Selection.of(image, self.frames, self.crop).applied(image), self.recipe.dtype)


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
    findings: list[Finding] = field(default_factory=list)
    """For each image or stack, once it has been planned for. Dask's tasks report none."""
    items: int = 0
    """How many findings there will be."""
    share_done: float = 0.0

    def of_file(self, image: ImageFile) -> ImageFile:
        settings = self.settings
        others = image.others if settings.frames is settings.crop is None else ()
        total = sum(each.pixels.nbytes for each in (image, *others) if _is_picture(each))
        axes = self._axes(image, settings.stack_axis) if _is_picture(image) else ()
        tell_axes(image, "named" if settings.stack_axis else settings.stack, axes, "filtering")

        def filtered(each: ImageFile) -> ImageFile:
            if not _is_picture(each):
                return Selection.of(each, settings.frames, settings.crop).applied(each)
            with _muted_if(each.reduced):
                alike = (each.stack_shape, each.axes) == (image.stack_shape, image.axes)
                return self._image(each, axes if alike else self._axes(each), each.pixels.nbytes / total)

        return replace(filtered(image), others=tuple(map(filtered, others)))

    def filtered_nothing(self) -> bool:
        """So far."""
        found = self.findings
        return bool(found) and not (self.settings.recipe.repair or any(each.is_filtered for each in found))

    def warn_if_needless(self, *, copied: bool) -> None:
        """Once the pixels are filtered, repeat what `analyze` would have said against it."""
        verdicts = [finding.verdict for finding in self.findings if finding.verdict]
        against = [verdict.text for verdict in verdicts if not verdict.worth_filtering]
        if len(against) > len(verdicts) / 2:
            which = f"{len(against)} of its {len(verdicts)} images" if len(verdicts) > 1 else "it"
            text = max(against, key=against[:100].count)
            done = "copied, since nothing was removed;" if copied else "filtered, although"
            warnings.warn(f'{done} analyze says of {which}: "{text}"', stacklevel=1)
        elif copied and any(finding.model for finding in self.findings):  # or a warning has said why
            remark("copied, since nothing was removed")

    def _axes(self, image: ImageFile, named: str | None = None) -> Axes:
        axes = choose_axes(image, self.settings.stack, named)
        if axes and self.settings.recipe.quality == "learned" and self.settings.stack == "auto" and not named:
            remark("filtering page by page, since --quality learned is for single photographs; best is joint")
            return ()
        return axes

    def _image(self, image: ImageFile, axes: Axes, weight: float) -> ImageFile:
        recipe, source = self.settings.recipe, image.pixels
        if image.reduced:  # a thumbnail has noise of its own, and is often too small to measure
            recipe = replace(recipe, noise=recipe.noise if isinstance(recipe.noise, str) else None)
        if image._mosaic:
            recipe = replace(recipe, is_mosaic=True)
        if isinstance(source, PlanarPages):
            recipe = replace(recipe, is_video=True)
        _check_sigmas(recipe.noise, image)
        selection = Selection.of(image, self.settings.frames, self.settings.crop)
        output = self.settings.output_of(image)
        if (
            isinstance(source, Pages)
            and source.chunked
            and self.to_store
            and (self.spread or is_huge(source))
        ):
            lazy = self._in_chunks(image, source.chunked(), recipe, axes)
            return with_pixels(output, lazy[*selection.pages, *selection.window])

        recipe = recipe if image.reduced else replace(recipe, observe=self.findings.append)
        if not image.reduced:
            self.items += math.prod(n for axis, n in enumerate(output.stack_shape) if axis not in axes)
        if _video.takes(source, recipe):
            return self._planes(image, output, recipe, bool(axes), selection)
        wanted = (
            *[slice(None)] * (2 - len(axes)),
            *(selection.pages[axis] for axis in axes),
            *selection.window,
        )

        def at_once(colours: np.ndarray, weight: float) -> np.ndarray:
            start = self.share_done
            return clean_array(
                colours,
                recipe,
                axes,
                image.channel_axis,
                lambda done: self._reach(start + done * weight),
                wanted,
            )

        if not isinstance(source, Pages):
            batch = tuple(slice(None) if axis in axes else span for axis, span in enumerate(selection.pages))
            return output.with_colours(at_once(image.colours[batch], weight))

        stacks: dict[Position, Iterator[np.ndarray]] = {}
        share = weight / math.prod(output.stack_shape)

        def alone(index: tuple[int, ...]) -> np.ndarray:
            page = part(image, selection.source_index(index))
            own = replace(self.settings, frames=None).output_of(page)
            return own.with_colours(at_once(page.colours, share)).pixels

        def jointly(index: tuple[int, ...]) -> np.ndarray:
            position = tuple(at for axis, at in enumerate(selection.source_index(index)) if axis not in axes)
            if not any(index[axis] for axis in axes):
                stacks[position] = clean(replace(stream(image, axes, position), wanted=wanted), recipe)
            is_last = all(index[axis] == output.stack_shape[axis] - 1 for axis in axes)
            colours = next(stacks.pop(position) if is_last else stacks[position])
            self._reach(self.share_done + share)
            return page_with_colours(
                output, index, colours[..., 0] if image.channel_axis is None else colours
            )

        def read(number: int) -> np.ndarray:
            with _muted_if(image.reduced):
                return (jointly if axes else alone)(unravel(number, output.stack_shape))

        if axes:  # the stacks whose pages alternate in the file are all under way at once
            held = min(image.stack_shape[axes[0]], _SLAB_SLICES) * math.prod(image.stack_shape[axes[0] + 1 :])
            self.reader.check_room(held * source.page_bytes, "--stack separate needs one page at a time")
        pages: Any = output.pixels
        return with_pixels(output, Pages(pages.stack_shape, pages.page_shape, pages.dtype, read))

    def _in_chunks(self, image: ImageFile, chunks: Any, recipe: Recipe, axes: Axes) -> Any:
        """A Dask graph, in which the file's no-data is masked and put back as it is for a page."""
        if chunks.npartitions * _BYTES_A_CHUNK > max(self.reader.max_gib, 1) * 2**30:
            raise ValueError(
                f"it has {chunks.npartitions} chunks, too many to plan for in the memory allowed; "
                "if its size is right, raise the limit with --max-gib"
            )
        if image.nodata is None and image._hidden is None:
            return clean_array(chunks, recipe, axes, image.channel_axis)
        import dask.array

        missing = chunks == (image.nodata or 0)  # what else a store hides is a background of zeros
        if image.nodata is None and image.channel_axis is not None:
            missing = dask.array.broadcast_to(
                missing.all(axis=-1, keepdims=True), chunks.shape, chunks.chunks
            )
        result = clean_array(dask.array.ma.masked_array(chunks, missing), recipe, axes, image.channel_axis)
        result = dask.array.ma.getdata(result)
        if image.nodata is not None:  # which no valid sample may become
            missing |= result == image.nodata
        return dask.array.where(missing, chunks.astype(result.dtype), result)

    def _planes(
        self, image: ImageFile, output: ImageFile, recipe: Recipe, is_joint: bool, selection: Selection
    ) -> ImageFile:
        video: Any = image.pixels
        share = 1 / output.stack_shape[0]
        pages = _video.filtered(
            video,
            recipe,
            is_joint,
            selection.pages[0],
            selection.window,
            lambda: self._reach(self.share_done + share),
        )
        return with_pixels(output, pages)

    def _reach(self, share: float) -> None:
        self.share_done = share
        self.progress(min(share, 1))


def _is_picture(image: ImageFile) -> bool:
    return image.pixels.dtype != bool and not image.auxiliary


def _muted_if(muted: bool) -> AbstractContextManager[None]:
    return noting([]) if muted else nullcontext()


def _check_sigmas(noise: Any, image: ImageFile) -> None:
    if isinstance(noise, np.ndarray) and noise.ndim == 1 and len(noise) not in (1, colour_count(image)):
        raise ValueError(
            f"--sigma has {len(noise)} values, and the image is {image.layout}; "
            "give one value, or one for each colour, with a point for decimals"
        )
