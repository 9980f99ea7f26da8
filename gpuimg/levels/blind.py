"""The default method: finding the levels and the labels with nothing known beforehand."""

import itertools
import math

import numpy as np

from ..backend import Array
from .classify import refine_labels, smooth_labels
from .mixture import Mixture, fit_mixture
from .modes import find_modes
from .plane import Plane, rough_quantile

_MOST_CANDIDATES = 12
_MOST_ATTEMPTS = 6
_SETTLED = 0.05


class TooFewLevels(ValueError):
    def __init__(self, found: int, count: int) -> None:
        remedy = f"pass count={found}" if found > 1 else "it is flat, or its contrast is lost in the noise"
        plural = "" if found == 1 else "s"
        super().__init__(f"found {found} distinguishable level{plural} in the image, not {count}; {remedy}")


def restore_blind(plane: Plane, count: int) -> tuple[Array, np.ndarray]:
    """Labels and levels."""
    mixture, labels = find_mixture(plane, count)
    labels = refine_labels(plane, mixture, labels)
    mixture = _at_least(fit_mixture(plane, labels, count).distinct(count), count)
    return labels, mixture.levels.clip(plane.low, plane.high)


def find_mixture(plane: Plane, count: int) -> tuple[Mixture, Array]:
    """So many levels, each of which wins pixels of its own; and those pixels' labels.

    Labelling and fitting alternate until they agree, which in most images they do at once.
    """
    mixture = _first_guess(plane, count)
    for attempt in itertools.count(1):
        # With a noise of its own, a misplaced level could swallow a whole area of fine detail.
        tried = _at_least(mixture, count).with_equal_noise()
        labels = smooth_labels(plane, tried)
        mixture = fit_mixture(plane, labels, len(tried)).distinct(count)
        if len(mixture) == len(tried) and (attempt >= _MOST_ATTEMPTS or _agree(mixture, tried)):
            break
    return mixture, labels


def _first_guess(plane: Plane, count: int) -> Mixture:
    levels, areas = np.array([(mode.value, mode.area) for mode in find_modes(plane, count)]).T
    # In a pattern as fine as the pixels, neighbours differ by more than the noise.
    misfit = min_distance(plane, levels)
    sigmas = np.full(len(levels), min(plane.noise, 1.5 * misfit))
    return Mixture(levels, sigmas, areas).distinct(_MOST_CANDIDATES)


def min_distance(plane, levels):
    v = plane.values()[::7]
    return 1.48*rough_quantile(abs(v[:,None]-levels).min(axis=1), .5)


def _agree(new: Mixture, old: Mixture) -> bool:
    moved = abs(new.levels - old.levels).max() / new.gap
    return moved < _SETTLED and abs(math.log(new.spread / old.spread)) < 2 * _SETTLED


def _at_least(mixture: Mixture, count: int) -> Mixture:
    if len(mixture) < count:
        raise TooFewLevels(len(mixture), count)
    return mixture
