"""Deciding what to do to each item of a batch: look at a sample, settle on a model, and choose the stages."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..backend import Footprint, options
from ..backend.executor import Task, around_stage
from ..backend.source import Item, Spot
from ..backend.warning import warn
from ..noise import internal as noise
from ..noise.internal import FEWEST_BANDS, Measurement, NoiseModel, Sampler, TooSmallError
from ._recipe import Finding, Recipe
from ._stages import Kind, denoiser, stage_for, task_for
from ._trial import audited, warn_if_rounding_loses_light
from ._verdict import verdict


class Plan(NamedTuple):
    """All that is found out about an item as a whole, so that its parts are treated alike."""

    kind: Kind
    model: NoiseModel
    """For a mosaic, that of its four phases."""


@dataclass(frozen=True)
class Planner:
    recipe: Recipe
    shape: tuple[int, ...]
    """Of an item: (volumes, slices, height, width, channels)."""
    is_stack: bool
    dtype: np.dtype
    """The result's."""

    def __post_init__(self) -> None:
        """Refuse what can be refused before any pixel is read."""
        given, channels = self.recipe.noise, self.shape[-1]
        if self.is_stack:
            self.recipe.check_not_learned("a stack")
        if channels not in (1, 3):
            self.recipe.check_not_learned(f"{channels} channels")
        if isinstance(given, NoiseModel):
            noise.check_channels(given, channels)
        elif isinstance(given, np.ndarray) and given.ndim < 2:
            options.per_channel("noise", given, channels)

    def spots(self) -> dict[str, list[Spot]]:
        sampler = self._sampler(Item((), lambda name, spots: []))
        return {kind: sampler.places(kind) for kind in sampler.kinds}

    def footprint(self) -> Footprint:
        usual, channels = noise.Needs(True, noise.SCALES, stabilising=True), self.shape[-1]
        given = self.recipe.noise
        most = noise.needs(given).scales if isinstance(given, NoiseModel) else noise.MOST_SCALES
        widest = usual if isinstance(given, np.ndarray) else usual._replace(scales=most)
        kinds = [Kind(widest, self.is_stack), Kind(widest._replace(stabilising=False), self.is_stack)]
        if channels == 1:
            kinds.append(
                Kind(widest if isinstance(given, NoiseModel) else usual, self.is_stack, is_mosaic=True)
            )
        if (volumes := self.shape[0]) > 1:
            choices = noise.Series((), True), noise.Series((np.eye(noise.volume_group(volumes)),), True)
            kinds = [kind._replace(series=series) for kind in kinds for series in choices]
        footprints = [stage_for(kind, self.recipe).footprint for kind in kinds]
        if channels >= FEWEST_BANDS:
            kind = kinds[0]._replace(subspace=noise.Subspace(*np.ones((3, 1))))
            footprints.append(noise.STABILISER_FOOTPRINT.then(denoiser(kind, self.recipe).footprint))
        return around_stage(reduce(Footprint.beside, footprints), confined=True, has_gaps=True)

    def tasks(self, items: Sequence[Item]) -> list[tuple[int, Task | None]]:
        samplers, groups = [self._sampler(item) for item in items], list[list[Plan | None]]()
        for plan in map(self._plan, items, samplers, self._measurements(samplers)):
            if groups and self._go_together(groups[-1][0], plan):
                groups[-1].append(plan)
            else:
                groups.append([plan])
        return [
            (len(plans), plans[0] and task_for(plans[0].kind, [p.model for p in plans if p], self.recipe))
            for plans in groups
        ]

    def _go_together(self, one: Plan | None, other: Plan | None) -> bool:
        if one is None or other is None or self.is_stack or self.recipe.quality == "learned":
            return False
        is_plain = not any(plan.kind.is_mosaic or plan.kind.subspace for plan in (one, other))
        return is_plain and noise.are_of_a_kind(one.model, other.model)

    def _sampler(self, item: Item) -> Sampler:
        volumes, length, *image = self.shape
        shape = image[0], image[1], image[2]
        return Sampler(
            volumes * length,
            shape,
            length if self.is_stack else None,
            item.look,
            volumes,
            self.recipe.is_mosaic,
            self.recipe.is_video,
        )

    def _measurements(self, samplers: Sequence[Sampler]) -> list[Measurement | None]:
        """None where the noise is given, or cannot be measured."""
        given = self.recipe.noise
        together = noise.measure_together(samplers) if given is None else {}
        found = dict[int, Measurement]()
        for index, sampler in enumerate(samplers if given is None or isinstance(given, str) else ()):
            try:
                found[index] = (
                    noise.measure_family(sampler, given)
                    if isinstance(given, str)
                    else together.get(index) or noise.measure_sampled(sampler)
                )
            except TooSmallError as error:
                warn(f"returned unchanged, since {error}")
        if given is None:
            found = dict(
                zip(found, audited([samplers[at].sample for at in found], list(found.values())), strict=True)
            )
        return [found.get(index) for index in range(len(samplers))]

    def _plan(self, item: Item, sampler: Sampler, found: Measurement | None) -> Plan | None:
        """None leaves the item as it is."""
        observe = self.recipe.observe or (lambda finding: None)
        model, said = (
            (self._given(sampler, item.position), None) if found is None else (found.model, verdict(found))
        )
        if model is None:
            observe(Finding(None, None, is_filtered=False))
            return None
        if found is not None and self.recipe.noise is None:
            if sampler.sample.centre[0] < 0 and noise.suggested_family(sampler.sample, model) == "speckle-db":
                warn(noise.ADVICE["speckle-db"])
            model = noise.for_strength(found, sampler.sample, self.recipe.strength)
        if sampler.is_mosaic:
            self.recipe.check_not_learned("a Bayer mosaic")
        observe(
            Finding(model, said, is_filtered := noise.needs(model).has_noise and self.recipe.strength > 0)
        )
        if not is_filtered:
            return None
        warn_if_rounding_loses_light(sampler, model, self.recipe, self.dtype)

        subspace = None
        if sampler.is_mosaic:
            model = noise.phase_model(model, sampler.sample)
        elif self.shape[-1] >= FEWEST_BANDS:
            with suppress(TooSmallError):
                subspace = noise.find_subspace(sampler.sample, model)
        return Plan(
            Kind(noise.needs(model), self.is_stack, sampler.is_mosaic, subspace, sampler.series), model
        )

    def _given(self, sampler: Sampler, position: tuple[int, ...]) -> NoiseModel | None:
        given, channels = self.recipe.noise, self.shape[-1]
        if given is None or isinstance(given, str):
            return None

        def sample() -> noise.Sample | None:
            with suppress(TooSmallError):
                return sampler.sample if channels > 1 else None
            return None

        if isinstance(given, NoiseModel):
            model = given
        elif given.ndim < 2:
            model = noise.white_model(options.per_channel("noise", given, channels), sample())
        else:
            own = given[tuple(min(at, length - 1) for at, length in zip(position, given.shape, strict=False))]
            model = noise.mapped_model(own, sample() if own.shape[-1] > 1 else None)
        return noise.for_image(model, self.shape, sample)
