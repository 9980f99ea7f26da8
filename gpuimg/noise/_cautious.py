"""The least and the most noise that an image can be believed to have."""

import numpy as np

from ._batch import SampleBatch
from ._blind import Measurement
from ._blocks import COARSE, FINE, HALVES, MIDDLE, Blocks, at_each_scale, predict_gain
from ._channels import find_components, rough_levels
from ._direct import Level, bounds_of, held_to_lower_limit, white_noise_of
from ._envelope import fit_envelope
from ._evidence import AGREEMENT, QUIET, power_of
from ._json import Parts
from ._model import NoiseModel
from ._sample import Sample
from ._survey import survey
from ._values import block_values, shown_range

_COST = 0.7


def cautious(sample: Sample, rejected: Measurement | None = None, *, may_rise: bool = True) -> Measurement:
    """White noise that rises with brightness no faster than photon noise, as the plainest blocks show it.

    It stands in for an estimate that lacks evidence, or that fails its audit. It is then lower than that
    ``rejected`` one, whose upper bound it keeps. Correlated noise is all but left alone. Where even the
    plainest bright blocks hold a scene, turn off ``may_rise``, and the level is that of the darkest ones.
    """
    mixing, blocks, is_live = _components(sample)
    fine, coarser = blocks.bands(FINE, MIDDLE | COARSE) * is_live[:, None]
    levels = [fit_envelope(*each) for each in zip(fine, coarser, blocks.brightness, strict=True)]
    levels = levels if may_rise else [_at_its_darkest(level) for level in levels]
    model = held_to_lower_limit(white_noise_of(levels, mixing, sample), levels)
    low, high = bounds_of(np.array([level.limits for level in levels]), mixing, sample)
    if rejected is None:
        span = shown_range(block_values(sample), sample)
        return Measurement(model, predict_gain(sample, model, _COST), span, (low, high))
    most = power_of(rejected.model, sample) / AGREEMENT
    if (own := power_of(model, sample)) > most:
        model = NoiseModel(model._parts._replace(variance=model._parts.variance * most / own))
        low *= (most / own) ** 0.5
    bounds = low, max(rejected.bounds[1], float(np.mean(rejected.model.sigma)))
    return rejected._replace(model=model, gain_db=predict_gain(sample, model, _COST), bounds=bounds)


def boldest(sample: Sample) -> NoiseModel:
    """All that the plainest blocks hold, taken as noise: for a user who sees some where none was found."""
    mixing, blocks, is_live = _components(sample)
    spectra = np.zeros((len(mixing), len(FINE)))
    for ranked, measured in (HALVES, HALVES[::-1]):
        power = blocks.bands(ranked)[0, 0]
        if power.any():
            is_quiet = (power > 0) & (power <= np.quantile(power[power > 0], QUIET))
            spectra += blocks.spectra(np.outer(is_live, is_quiet / is_quiet.sum())) * measured
    return NoiseModel(Parts(mixing, sample.scale, at_each_scale(spectra), None))


def _at_its_darkest(level: Level) -> Level:
    share, (low, high) = min(level.factor[0], 1), level.limits
    return level._replace(variance=level.variance * share, limits=(low * share, high), factor=np.ones(2))


def _components(sample: Sample) -> tuple[np.ndarray, Blocks, np.ndarray]:
    """The mixing that decorrelates the channels, its blocks, and which components hold more than rounding."""
    cells, covariance = survey(SampleBatch.of(sample))
    (mixing,), (mixed,), (varying,) = find_components(covariance, rough_levels(cells))
    number = np.arange(len(mixing))
    return mixing, Blocks.of(sample, mixing), (number < varying) | (number >= mixed)
