"""The noise of a stack, from the differences between its slices: what they share is the scene."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ._blind import Measurement, measure
from ._blocks import COARSE, FINE, MIDDLE, Blocks, at_each_scale, predict_gain
from ._direct import bounds_of, fit_level, white_noise_of
from ._evidence import AGREEMENT, EVEN, power_of, quiet_share
from ._model import NoiseModel
from ._runs import Runs, smoothed
from ._sample import Sample

COST = 0.3
_WHITE_TILT = 1.2
_SPECTRUM_ERROR = 1.2  # in variance, for the frequencies that are too low for a block to show
_LEAST_CORRELATION = 0.25  # less is within the error of the two estimates that it comes from


class _Differences(NamedTuple):
    """The noise that the differences between neighbouring slices show."""

    model: NoiseModel
    bounds: tuple[float, float]
    has_evidence: bool
    """Whether they behave as noise does, both from slice to slice and from place to place."""


def measure_stack(sample: Sample, run: int, one_by_one: Callable[[Sample], Measurement]) -> Measurement:
    """From ``run`` sets of patches, which show the same places in consecutive slices.

    Differences cancel texture, so they are believed where they show less noise than the slices seem to have.
    But thick slices and moving scenes differ by more than noise, so where they show more, they need evidence.
    If they grow with the lag, slices share their noise.
    """
    runs = Runs(sample, run)
    single = one_by_one(runs.slices())
    if not runs.are_alike:
        return single
    growth, whole = runs.variogram[0], power_of(single.model, sample)
    if not growth.any():  # copies of one image
        single = one_by_one(runs.first_slices())
        return single._replace(model=NoiseModel(single.model._parts._replace(correlation=np.ones(run - 1))))

    model, bounds, has_evidence = _measure_differences(runs, single.model._parts.mixing)
    own, most = power_of(model, sample), growth[len(growth) // 2 :].mean()
    if 0 < own < (1 - _LEAST_CORRELATION) * min(whole, own * most):
        factor, parts = min(whole / own, most), model._parts
        correlation = (1 - growth / factor).clip(0, 1)
        shared = NoiseModel(parts._replace(variance=parts.variance * factor, correlation=correlation))
        return single._replace(
            model=shared, bounds=(min(single.bounds[0], bounds[0] * factor**0.5), single.bounds[1])
        )
    if model._parts.allowance is None:  # measured directly
        is_believed = own <= AGREEMENT * whole or has_evidence
    else:
        is_believed = own <= whole and model.is_signal_dependent >= single.model.is_signal_dependent
    if not is_believed:
        return single
    gain_db = max(predict_gain(each, model, COST) for each in (runs.coefficients(), runs.slices()))
    return single._replace(model=model, gain_db=gain_db, bounds=bounds)


def are_alike(sample: Sample, run: int) -> bool:
    """Whether consecutive slices show the same thing."""
    return Runs(sample, run).are_alike


def _measure_differences(runs: Runs, mixing: np.ndarray) -> _Differences:
    """Directly; but in a scene that moves, only the estimator can tell correlated noise from it."""
    sample, means = runs.differences()
    blocks = Blocks.of(sample, mixing, means)
    fine, middle, coarse = blocks.bands(FINE, MIDDLE, COARSE)
    levels = [fit_level(*each) for each in zip(fine, middle, coarse, blocks.brightness, strict=True)]
    model, limits = white_noise_of(levels, mixing, sample), np.array([level.limits for level in levels])
    variance = np.array([level.variance for level in levels])
    if not (variance.any() and np.average([level.tilt for level in levels], weights=variance) < _WHITE_TILT):
        if not runs.are_at_rest:
            found = measure(sample._replace(data=sample.data + smoothed(means)))
            return _Differences(found.model, found.bounds, False)
        factors = [
            np.interp(values, level.brightness, level.factor)
            for values, level in zip(blocks.brightness, levels, strict=True)
        ]
        weights = (fine > 0) / np.array(factors) / np.maximum((fine > 0).sum(axis=1, keepdims=True), 1)
        spectra = at_each_scale(blocks.spectra(weights))
        model = NoiseModel(model._parts._replace(variance=spectra))
        quiet = min(quiet_share(blocks, model, sample), 1)
        limits = np.outer(spectra[0].mean(axis=(1, 2)), [quiet / _SPECTRUM_ERROR, _SPECTRUM_ERROR])
    has_evidence = runs.are_at_rest and quiet_share(blocks, model, sample) > EVEN
    return _Differences(model, bounds_of(limits, mixing, sample), has_evidence)
