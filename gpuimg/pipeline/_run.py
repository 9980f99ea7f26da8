"""Running a recipe on an array that is in memory, or mapped into it."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..backend import Array, ChannelAxis, Filter, Frame, filter_image, namespace, open_stack
from ..backend.series import filter_slices, in_shared_units, open_series
from ..noise.internal import Source
from ._recipe import Plan, Recipe

Progress = Callable[[float], object] | None
Part = tuple[Plan | None, tuple[int, int]]
"""For an array that is part of a larger one: the whole's plan, and its (height, width)."""

_FEW_COUNTS = 1.5  # with a higher ground and stronger noise than this, rounding errors average out
_LOST_SHARE = 0.05


def clean_images(
    images: Any,
    recipe: Recipe,
    channel_axis: ChannelAxis,
    progress: Progress = None,
    part: Part | None = None,
) -> Array:
    """Each image of a batch on its own."""
    frames: list[Frame | None] = []

    def step(frame: Frame) -> Filter | None:
        plan, shape = part or (recipe.plan(Source.of([frame])), frame.shape)
        frames.append(frame if _may_lose_mean(frame, plan) else None)
        return recipe.filter(frame, plan, shape)

    result = filter_image(images, channel_axis, step, progress)
    if any(frames):
        with open_stack(result, channel_axis) as results:
            _check_means([(frame, out.pixels) for frame, out in zip(frames, results, strict=True) if frame])
    return result


def clean_stacks(
    stacks: Any,
    recipe: Recipe,
    stack_axis: int,
    channel_axis: ChannelAxis,
    progress: Progress = None,
    part: Part | None = None,
    spare: tuple[int, int] = (0, 0),
) -> Array:
    """Each stack of a batch on its own. ``spare`` slices at each end are read but not returned."""
    reached = 0.0
    with open_series(stacks, stack_axis, channel_axis) as series:
        kept = series.part(spare[0], series.length - spare[1])
        result = kept.stack.empty(kept.stack.array.dtype)
        for index, (frames, out) in enumerate(zip(series, kept.volumes(result), strict=True)):

            def report(done: float, index: int = index) -> None:
                nonlocal reached
                if progress is not None and (done := (index + done) / len(series)) > reached:
                    progress(reached := done)

            plan, shape = part or (recipe.plan(Source.of(frames, len(frames))), frames[0].shape)
            frames, own = in_shared_units(frames), frames[spare[0] :]
            if (step := recipe.stack_filter(frames[0], len(frames), plan, shape)) is not None:
                filter_slices(frames, step, out, spare[0], report)
            else:
                for frame, copy in zip(own, out, strict=False):
                    copy[...] = frame.pixels
            if _may_lose_mean(frames[0], plan):
                _check_means(list(zip(own, out, strict=False)))
            report(1.0)
        return kept.stack.masked_like(result)


def _may_lose_mean(frame: Frame, plan: Plan | None) -> bool:
    """From what the host already knows, so that an ordinary photograph costs a device nothing."""
    if plan is None or frame.pixels.dtype.kind == "f":
        return False
    is_dark = abs(frame.centre).min() < _FEW_COUNTS
    return bool(is_dark or (frame.channels == 1 and 0 < np.max(plan.model.sigma) < _FEW_COUNTS))


def _check_means(pairs: list[tuple[Frame, Array]]) -> None:
    """Warn if integer results have lost or gained much of the light above their frames' lowest value."""
    before = after = count = 0.0
    for frame, out in pairs:
        valid = frame.validity()
        given, result = (frame.pixels, out) if valid is None else (frame.pixels[valid], out[valid])
        if given.size:
            lowest = given.min().astype(np.float64) * given.size
            sums = (
                namespace(given)
                .stack([each.sum(dtype=np.float64) - lowest for each in (given, result)])
                .tolist()
            )
            before, after, count = before + sums[0], after + sums[1], count + given.size
    if abs(after - before) > _LOST_SHARE * before and abs(after - before) < count / 2:
        warnings.warn(
            f"rounding to {pairs[0][1].dtype} changed the mean signal by {after / before - 1:+.0%}, "
            f"since there are only {before / count:.2g} counts a pixel; to keep it, filter floats, as from "
            "image.astype('float32')",
            stacklevel=5,
        )
