"""From what is known of an image to the stages that clean it."""

from collections.abc import Sequence
from typing import NamedTuple

from ..backend import Stage
from ..backend.executor import Task
from ..filters import internal as filters
from ..noise.internal import Needs, NoiseModel, Series, Subspace, block_noise, mixings
from ._recipe import Recipe


class Kind(NamedTuple):
    """All that decides the stages, but for the options."""

    needs: Needs
    is_stack: bool = False
    is_mosaic: bool = False
    subspace: Subspace | None = None
    series: Series | None = None


def denoiser(kind: Kind, recipe: Recipe) -> Stage:
    """The stage at the centre, which takes the components that the noise model describes."""
    quality, scales = recipe.quality, kind.needs.scales
    if kind.series is not None:
        return filters.series(kind.series, quality, scales)
    if kind.is_stack:
        return filters.temporal(quality, scales)
    if quality == "learned":  # the network has seen no stabilised image
        return (
            filters.multiscale(filters.QUALITIES["best"], scales)
            if kind.needs.stabilising
            else filters.learned(scales)
        )
    in_subspace = quality == "balanced" and kind.subspace is not None
    return filters.multiscale(
        filters.BALANCED_IN_A_SUBSPACE if in_subspace else filters.QUALITIES[quality], scales
    )


def stage_for(kind: Kind, recipe: Recipe) -> Stage:
    """The whole of it, for blocks of the image's own channels."""
    stage = denoiser(kind, recipe)
    if kind.subspace is None:
        stage = filters.decorrelated(stage)
    else:
        stage = filters.subspace(stage, kind.subspace, recipe.strength)
    if kind.needs.stabilising:
        stage = filters.stabilised(stage)
    if kind.is_mosaic:
        stage = filters.mosaic(stage, cycle_spin=not kind.is_stack and recipe.quality != "fast")
    return filters.with_grain(stage, recipe.grain) if recipe.grain else stage


def task_for(kind: Kind, models: Sequence[NoiseModel], recipe: Recipe) -> Task:
    """For one item, or for several images of one kind with a model each."""
    is_plain = not (kind.subspace or kind.needs.stabilising or kind.is_mosaic or recipe.grain)
    stage, mixing = (denoiser(kind, recipe), mixings(models)) if is_plain else (stage_for(kind, recipe), None)
    strength = recipe.strength
    return Task(stage, mixing, lambda units: block_noise(models, units, strength), confined=True)
