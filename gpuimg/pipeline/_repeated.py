"""Denoising array after array with one recipe, and without waiting for a device where the model allows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..backend import Array, Batch, ChannelAxis, Footprint, Frame, StackAxis, open_batch
from ..backend.arrays import on_device
from ..backend.executor import Task
from ..backend.foreign import adopt
from ..backend.source import ArraySource, Item, Spot
from ..backend.tables import Tables
from ..backend.units import Units
from ..noise.internal import FEWEST_BANDS, NoiseModel, Sampler
from ._denoise import clean_array
from ._planner import Planner
from ._recipe import Recipe

_SIGMA_BITS = 3  # scaled noise is about 2^3, as in an 8-bit image
_RESOLVED_BITS = 22  # float32 has no digits left for the noise of a value over 2^22 times as large
_BELOW_FILLS = 1e36  # every value that marks no-data is larger


class _Settled(NamedTuple):
    """The planner for items whose task is known."""

    task: Task | None
    units: Units
    takes_batches: bool

    def spots(self) -> dict[str, list[Spot]]:
        return {}

    def footprint(self) -> Footprint:
        return Footprint() if self.task is None else self.task.footprint(self.units.has_gaps)

    def tasks(self, items: Sequence[Item]) -> list[tuple[int, Task | None]]:
        return [(len(items), self.task)] if self.takes_batches else [(1, self.task)] * len(items)


@dataclass(frozen=True)
class Repeated:
    """A recipe, and what earlier calls have left: tables on the device, and plans for kinds of array."""

    recipe: Recipe
    _tables: Tables = field(default_factory=Tables)
    _settled: dict[tuple[Any, ...], _Settled | None] = field(default_factory=dict)

    def __reduce__(self) -> tuple[type, tuple[Recipe]]:
        return Repeated, (self.recipe,)

    def __call__(self, image: Any, stack_axis: StackAxis, channel_axis: ChannelAxis) -> Array:
        image = adopt(image)
        with self._tables.in_use():
            if on_device(image) and _needs_no_centre(image.dtype) and not self.recipe.repair:
                with open_batch(image, channel_axis, stack_axis) as batch:
                    frame = batch.arranged()
                    if (plan := self._plan(batch, frame)) is not None:
                        source = ArraySource(batch, frame.crop(..., plan.units))
                        return source.through(plan, self.recipe.dtype or image.dtype)
            return clean_array(image, self.recipe, stack_axis, channel_axis)

    def _plan(self, batch: Batch, frame: Frame) -> _Settled | None:
        key = frame.pixels.shape[-5:], bool(batch.layout.stack_axes), frame.pixels.dtype
        if key not in self._settled:
            self._settled[key] = _settle(self.recipe, batch, *key)
        return self._settled[key]


def _needs_no_centre(dtype: np.dtype) -> bool:
    """Whether float32 holds every value of this type."""
    return dtype.kind != "c" and np.can_cast(dtype, np.float32)


def _settle(
    recipe: Recipe, batch: Batch, shape: tuple[int, ...], is_stack: bool, dtype: np.dtype
) -> _Settled | None:
    """The plan for every array like this one, or None if each one's pixels have a say in its own.

    They do if the components are still to be chosen: for colour with a sigma alone, a cube, or a mosaic.
    """
    given, channels, first = recipe.noise, shape[-1], next(iter(batch))
    if isinstance(given, NoiseModel) and given.channels == channels < FEWEST_BANDS:
        sigma = float(np.max(given.sigma))
    elif isinstance(given, np.ndarray) and given.size == channels == 1:
        sigma = float(given.max())
    else:
        return None
    source = Sampler.of([first])
    if (result := recipe.dtype or dtype).kind == "c" or source.is_mosaic:
        return None
    planner = Planner(replace(recipe, is_mosaic=False), shape, is_stack, result)
    item = Item((), lambda kind, spots: source.look(kind, [(0, window) for _, window in spots]))
    ((_, task),) = planner.tasks([item])
    return _Settled(task, _units(channels, sigma, dtype), not is_stack and recipe.quality != "learned")


def _units(channels: int, sigma: float, dtype: np.dtype) -> Units:
    """Those that suit the noise, whatever the pixels. Floats may always have gaps."""
    if dtype.kind != "f":
        return Units(np.zeros(channels), 1.0)
    exponent = math.frexp(sigma)[1]
    limit = min(math.ldexp(1, min(exponent + _RESOLVED_BITS, 127)), _BELOW_FILLS)
    return Units(np.zeros(channels), math.ldexp(1, exponent - _SIGMA_BITS), -limit, limit, has_gaps=True)
