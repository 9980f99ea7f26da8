"""The default method: finding the levels and the labels with nothing known beforehand."""

import math
from collections.abc import Iterator

import numpy as np

from ..backend import Array, namespace
from ._classify import smooth_labels
from ._contexts import refine_labels
from ._mixture import Mixture, fit_mixture
from ._modes import Mode, find_modes, find_tails
from ._plane import DIRECTIONS, MAD_TO_SIGMA, Plane, rough_quantile, shifter, thinned

_MOST_CANDIDATES = 12
_MOST_ATTEMPTS = 6
_MOST_REFINEMENTS = 3
_SETTLED = 0.08  # a move of the levels that changes next to no labels, as a share of the smallest gap
_MISFIT_MARGIN = 1.5  # the distance to the nearest level understates noise that is as large as the gaps
_SLOPE_SHARE = 0.75  # a level with this much of its area on slopes between others is only their blurred edge


class TooFewLevels(ValueError):
    """The image shows only ``found`` levels, and ``count`` were asked for."""

    def __init__(self, found: int, count: int, place: str = "the image") -> None:
        super().__init__(found, count, place)
        self.found, self.count, self.place = found, count, place

    def __str__(self) -> str:
        remedy = {0: "it holds no data", 1: "it is flat, or its contrast is lost in the noise"}
        return (
            f"found {self.found} distinguishable level{'' if self.found == 1 else 's'} in {self.place}, "
            f"not {self.count}; {remedy.get(self.found, f'pass count={self.found}')}"
        )


def restore_blind(plane: Plane, count: int) -> tuple[Array, np.ndarray]:
    """Labels and levels."""
    mixture, labels = find_mixture(plane, count)
    for _ in range(_MOST_REFINEMENTS):  # only a level made of thin lines needs more than one
        labels = refine_labels(plane, mixture, labels)
        tried, mixture = mixture, fit_mixture(plane, labels, count).distinct(count)
        if len(mixture) < count:
            raise TooFewLevels(len(mixture), count)
        if _agree(mixture, tried):
            break
    return labels, mixture.levels.clip(plane.low, plane.high)


def find_mixture(plane: Plane, count: int) -> tuple[Mixture, Array]:
    """So many levels, each of which wins pixels of its own; and those pixels' labels."""
    found = 1
    for modes in _searches(plane, count):
        if settled := _settle(plane, _first_guess(plane, modes), count):
            if len(settled[0]) == count:
                return settled
            found = max(found, len(settled[0]))
    raise TooFewLevels(found, count)


def _searches(plane: Plane, count: int) -> Iterator[list[Mode]]:
    """Sets of candidate levels, from the most trusted to the least."""
    yield (modes := find_modes(plane, count))
    # In fine stripes every square window is a mixture, and their means pass for levels.
    yield find_modes(plane, count, squares=False)
    if len(modes) == 1:
        yield modes + find_tails(plane, modes[0].value)


def _settle(plane: Plane, mixture: Mixture, most: int) -> tuple[Mixture, Array] | None:
    """Label and fit in turn until the two agree, which in most images they do at once. None for one level."""
    attempts = 0
    while len(mixture) > 1:
        # With a noise of its own, a misplaced level could swallow a whole area of fine detail.
        tried, attempts = mixture.with_equal_noise(), attempts + 1
        labels = smooth_labels(plane, tried)
        mixture = fit_mixture(plane, labels, len(tried)).without(_blurs(labels, len(tried))).distinct(most)
        if len(mixture) == len(tried) and (attempts >= _MOST_ATTEMPTS or _agree(mixture, tried)):
            return mixture, labels
    return None


def _first_guess(plane: Plane, modes: list[Mode]) -> Mixture:
    levels, areas = np.array([(mode.value, mode.area) for mode in modes]).T
    # In a pattern as fine as the pixels, neighbours differ by more than the noise.
    misfits = abs(thinned(plane.values()) - namespace(plane.data).asarray(levels[:, None])).min(axis=0)
    sigma = min(plane.noise, _MISFIT_MARGIN * MAD_TO_SIGMA * rough_quantile(misfits, 0.5))
    return Mixture(levels, np.full(len(levels), sigma), areas).distinct(_MOST_CANDIDATES)


def _blurs(labels: Array, count: int) -> np.ndarray:
    """Which labels occur only on the way from a darker label to a brighter one, within two pixels of both."""
    xp, shifted = namespace(labels), shifter(labels, 2)
    on_slope = xp.zeros(labels.shape, bool)
    for down, across in DIRECTIONS:
        for sign in (1, -1):
            far_low, low, high, far_high = (
                shifted(k * sign * down, k * sign * across) for k in (-2, -1, 1, 2)
            )
            rising = (far_low <= low) & (low <= labels) & (labels <= high) & (high <= far_high)
            on_slope |= rising & (far_low < labels) & (labels < far_high)
    members = (labels == label for label in range(count))
    return np.array(
        [int(xp.count_nonzero(m & on_slope)) > _SLOPE_SHARE * int(xp.count_nonzero(m)) for m in members]
    )


def _agree(new: Mixture, old: Mixture) -> bool:
    moved = abs(new.levels - old.levels).max() / new.gap
    return moved < _SETTLED and abs(math.log(new.spread / old.spread)) < 2 * _SETTLED
