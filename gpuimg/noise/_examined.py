"""The blind estimator's findings, after the checks that hold for every estimate."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ..kernels.cells import CELL
from ._batch import SampleBatch
from ._blind import Measurement, measure_each
from ._cautious import boldest, cautious
from ._evidence import channels_hold_less, power_of
from ._model import NoiseModel
from ._peaks import is_made_of_peaks
from ._sample import Sample
from ._values import INVISIBLE, block_values, each_block_values, shown_range

_MOST_COLOURS = 4  # channels. Mixing so few hides nothing, and a camera smooths some blocks of each.


def measure_examined(sample: Sample) -> Measurement:
    return measure_each_examined(SampleBatch.of(sample))[0]


def measure_each_examined(batch: SampleBatch) -> list[Measurement]:
    every = cache(lambda: each_block_values(batch))  # plain white noise needs no look at them

    def values(image: int) -> np.ndarray:
        return every()[image]

    return [
        examined(found, batch.sample(image), partial(values, image))
        for image, found in enumerate(measure_each(batch))
    ]


def examined(found: Measurement, sample: Sample, values: Callable[[], np.ndarray]) -> Measurement:
    """What `measure` found; or the cautious model, if that lacks the distribution of noise.

    Noise that is white and the same at every brightness needs no more evidence than that.
    Where no noise is found, or the sample is tiny, the upper bound allows for what the plainest blocks hold.
    ``values`` gives the sample's `block_values`.
    """
    model, (low, high) = found.model, found.bounds
    if is_faint(found):
        found = found._replace(span=shown_range(values(), sample))
    if min(sample.data.shape[2:]) < CELL:  # the estimator sees it mirrored, and so reads too little
        return found._replace(bounds=(low, max(high, float(np.mean(boldest(sample).sigma)))))
    if not np.any(model.sigma):
        hidden = float(np.mean(cautious(sample).model.sigma)) if values().size else 0
        return found._replace(bounds=(0.0, max(high, hidden)))
    if model.channels > _MOST_COLOURS and channels_hold_less(values(), model, sample):
        return cautious(sample, found)
    needs_evidence = not model.is_white or model.is_signal_dependent
    if needs_evidence and is_made_of_peaks(values(), model, sample):
        return cautious(sample, found, may_rise=False)
    return found


def with_shown_range(found: Measurement, sample: Sample) -> Measurement:
    """For a model that took the place of an examined one, and may be fainter."""
    return found._replace(span=shown_range(block_values(sample), sample)) if is_faint(found) else found


def for_strength(found: Measurement, sample: Sample, strength: float) -> NoiseModel:
    """The model whose sigma a blind call multiplies by ``strength``.

    Multiplying no noise would do nothing. So where none shows, what is over a strength of 1 multiplies all
    that the plainest blocks hold.
    """
    if strength <= 1 or not is_faint(found):
        return found.model
    parts = boldest(sample)._parts
    forced = NoiseModel(parts._replace(variance=parts.variance * (1 - 1 / strength) ** 2))
    return max(found.model, forced, key=lambda model: power_of(model, sample))


def is_faint(found: Measurement, sigma: float | None = None) -> bool:
    """Whether the noise that was found, or noise of some other sigma, is too faint to see."""
    return bool((np.max(found.model.sigma) if sigma is None else sigma) <= INVISIBLE * found.span)
