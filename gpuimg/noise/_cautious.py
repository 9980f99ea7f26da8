"""The lowest noise that an image can be believed to have."""

import numpy as np

from ._batch import SampleBatch
from ._blind import Measurement
from ._blocks import COARSE, FINE, MIDDLE, Blocks, predict_gain
from ._channels import find_components, rough_levels
from ._direct import bounds_of, held_to_lower_limit, white_noise_of
from ._envelope import fit_envelope
from ._evidence import AGREEMENT, power_of
from ._model import NoiseModel
from ._sample import Sample
from ._survey import survey

_COST = 0.7


def cautious(sample: Sample, rejected: Measurement | None = None) -> Measurement:
    """White noise that rises with brightness no faster than photon noise, as the plainest blocks show it.

    It stands in for an estimate that lacks evidence, or that fails its audit. It is then lower than that
    ``rejected`` one, whose upper bound it keeps. Correlated noise is all but left alone.
    """
    cells, covariance = survey(SampleBatch.of(sample))
    (mixing,), (mixed,), (varying,) = find_components(covariance, rough_levels(cells))
    blocks = Blocks.of(sample, mixing)
    fine, coarser = blocks.bands(FINE, MIDDLE | COARSE)
    fine[varying:mixed] = 0  # they hold only rounding
    levels = [fit_envelope(*each) for each in zip(fine, coarser, blocks.brightness, strict=True)]
    model = held_to_lower_limit(white_noise_of(levels, mixing, sample), levels)
    low, high = bounds_of(np.array([level.limits for level in levels]), mixing, sample)
    if rejected is not None:
        most = power_of(rejected.model, sample) / AGREEMENT
        if (own := power_of(model, sample)) > most:
            model = NoiseModel(model._parts._replace(variance=model._parts.variance * most / own))
            low *= (most / own) ** 0.5
        bounds = low, max(rejected.bounds[1], float(np.mean(rejected.model.sigma)))
        return rejected._replace(model=model, gain_db=predict_gain(sample, model, _COST), bounds=bounds)
    span = cells.span[0]
    return Measurement(model, predict_gain(sample, model, _COST), float(span) * sample.scale, (low, high))
