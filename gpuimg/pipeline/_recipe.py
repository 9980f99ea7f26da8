"""The options of one `denoise` call, and the plan that they lead to for each image."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..backend import Filter, Frame, options
from ..backend.series import StackFilter
from ..filters import internal as filters
from ..noise.internal import (
    FEWEST_BANDS,
    NoiseModel,
    Source,
    Subspace,
    TooSmallError,
    check_channels,
    find_subspace,
    measure_source,
    phase_model,
    white_model,
)
from ._repair import checked_repairs
from ._verdict import Verdict, verdict


class Plan(NamedTuple):
    """All that is found out about an image or a stack as a whole, so that its parts are treated alike."""

    model: NoiseModel
    """For a mosaic, that of its four phases."""
    is_mosaic: bool = False
    subspace: Subspace | None = None


@dataclass(frozen=True)
class Recipe:
    noise: NoiseModel | np.ndarray | None
    quality: str
    strength: float
    repair: tuple[str, ...] = ()
    on_verdict: Callable[[Verdict], object] | None = None

    @classmethod
    def checked(
        cls,
        noise: Any,
        quality: Any,
        strength: Any,
        repair: Any = (),
        on_verdict: Callable[[Verdict], object] | None = None,
    ) -> "Recipe":
        if isinstance(noise, str | bytes | Path):
            raise TypeError("noise must be None, a sigma or a NoiseModel; load one with NoiseModel.from_json")
        if isinstance(getattr(noise, "noise", None), NoiseModel):
            raise TypeError("noise must be None, a sigma or a NoiseModel; pass the analysis's .noise")
        if noise is not None and not isinstance(noise, NoiseModel):
            noise = options.non_negative_array("noise", noise)
        quality = options.one_of("quality", quality, [*filters.QUALITIES, "learned"])
        strength = options.non_negative("strength", strength)
        return cls(noise, quality, strength, checked_repairs(repair), on_verdict)

    @property
    def tiling(self) -> tuple[int, int]:
        """The margin and the alignment that the tiles of a plain image need."""
        if self.quality == "learned":
            return filters.LEARNED_HALO, filters.LEARNED_ALIGN
        return filters.QUALITIES[self.quality].halo, filters.ALIGN

    def check_not_learned(self, kind: str) -> None:
        """For an image of a kind that the network has never seen."""
        if self.quality == "learned":
            raise ValueError(
                f'the quality "learned" is for single grey or RGB photographs, not for {kind}; use "best"'
            )

    def check_channels(self, channels: int) -> None:
        if channels not in (1, 3):
            self.check_not_learned(f"{channels} channels")
        if isinstance(self.noise, NoiseModel):
            check_channels(self.noise, channels)
        elif self.noise is not None:
            options.per_channel("noise", self.noise, channels)

    def plan(self, source: Source) -> Plan | None:
        """None if the noise cannot be measured. Only the patches that are needed are read."""
        self.check_channels(source.shape[2])
        try:
            model = self._model(source)
        except TooSmallError as error:
            warnings.warn(f"returned unchanged, since {error}", stacklevel=7)
            return None
        if source.is_mosaic:
            self.check_not_learned("a Bayer mosaic")
            return Plan(phase_model(model, source.sample), is_mosaic=True)
        if source.shape[2] >= FEWEST_BANDS:
            with suppress(TooSmallError):
                return Plan(model, subspace=find_subspace(source.sample, model))
        return Plan(model)

    def filter(self, frame: Frame, plan: Plan | None, whole_shape: tuple[int, int]) -> Filter | None:
        """For a frame that is all or part of an image of ``whole_shape``. None leaves it as it is."""
        if plan is None:
            return None
        if self.quality == "learned":
            return filters.learned_filter(frame, plan.model, self.strength, whole_shape)
        settings = filters.QUALITIES[self.quality], self.strength
        if plan.subspace is not None:
            return filters.subspace_filter(frame, plan.model, plan.subspace, *settings, whole_shape)
        if not plan.is_mosaic:
            return filters.multiscale_filter(frame, plan.model, *settings, whole_shape)
        phases, shape = filters.phase_frame(frame), filters.phase_shape(whole_shape)
        inner = filters.multiscale_filter(phases, plan.model, *settings, shape)
        return inner and filters.by_phase(inner)

    def stack_filter(
        self, frame: Frame, length: int, plan: Plan | None, whole_shape: tuple[int, int]
    ) -> StackFilter | None:
        """The same for ``length`` slices in the units of that frame."""
        if plan is None:
            return None
        if plan.subspace is not None:  # the bands gain far more than the slices would
            step = self.filter(frame, plan, whole_shape)
            if step is None:
                return None
            return StackFilter(lambda slices, _: map(step.apply, slices), step.halo or 0, step.align, None)
        settings = length, plan.model, self.quality, self.strength
        if not plan.is_mosaic:
            return filters.stack_filter(frame, *settings, whole_shape)
        inner = filters.stack_filter(filters.phase_frame(frame), *settings, filters.phase_shape(whole_shape))
        return inner and filters.stack_by_phase(inner)

    def _model(self, source: Source) -> NoiseModel:
        if isinstance(self.noise, NoiseModel):
            return self.noise
        if self.noise is None:
            found = measure_source(source)
            if self.on_verdict is not None:
                self.on_verdict(verdict(found))
            return found.model
        sigma = options.per_channel("noise", self.noise, source.shape[2])
        try:
            return white_model(sigma, source.sample if len(sigma) > 1 else None)
        except TooSmallError:
            return white_model(sigma, None)
