"""The blind estimator's findings, after the checks that hold for every estimate."""

import numpy as np

from ._blind import Measurement, measure
from ._cautious import boldest, cautious
from ._sample import Sample
from ._values import block_values, is_made_of_peaks, shown_range

_FEWEST_BLOCKS = 4  # fill one of the estimator's cells. It sees fewer mirrored, and so reads too little.


def measure_examined(sample: Sample) -> Measurement:
    """As `measure`, but the cautious model stands in if what it found lacks the distribution of noise.

    White noise needs no more evidence than its spectrum, since a scene that is resolved is never white.
    Where no noise is found, or the sample is tiny, the upper bound allows for what the plainest blocks hold.
    """
    values = block_values(sample)
    found = measure(sample)._replace(span=shown_range(values, sample))
    model, curve = found.model, found.model._parts.curve
    if not values.size:
        return found
    if values.shape[1] < _FEWEST_BLOCKS:
        hidden = float(np.mean(boldest(sample).sigma))
        return found._replace(bounds=(found.bounds[0], max(found.bounds[1], hidden)))
    if not np.any(model.sigma):
        hidden = float(np.mean(cautious(sample).model.sigma))
        return found._replace(bounds=(0.0, max(found.bounds[1], hidden)))
    needs_evidence = not model.is_white or (curve is not None and curve.is_speckle)
    return cautious(sample, found) if needs_evidence and is_made_of_peaks(values, model, sample) else found
