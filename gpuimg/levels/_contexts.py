"""Relabelling edges and thin details under a prior that is learnt from the image itself.

The prior is the chance that a pixel has a level, given its context: which of its eight neighbours have that
level, and whether a straight line of that level, or of another, runs through it. From a drawing it learns
that lines go on and that corners are sharp; from a dithered image, that neighbours differ.
"""

import numpy as np

from ..backend import Array, namespace
from ._classify import likeliest
from ._mixture import Mixture
from ._plane import DIRECTIONS, Plane, count_exceeded, neighbours, shifter, window_sums

_BELIEF_STEPS = 2**24  # the resolution of float32
_ROUNDS = 4
_LINE_REACH = 4  # a line is this many pixels on either side
_LINE_GRADES = (5, 7)  # more of its pixels than these make it likely, and then clear
_GRADES = len(_LINE_GRADES) + 1
_LINE_KINDS = _GRADES**2

# Before any counting, a context is taken to have been seen a few times, and to favour its majority; only
# mildly so where the lines of two levels meet.
_PRIOR_SIGHTINGS = 4
_ODDS_PER_NEIGHBOUR, _ODDS_AT_CROSSINGS = 2.0, 1.0  # logarithms


def _shapes() -> tuple[np.ndarray, np.ndarray]:
    """Each pattern's class under turning and mirroring, and how many neighbours each class has."""
    bits = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
    squares = np.insert(bits, 4, 0, axis=1).reshape(-1, 3, 3)
    views = [np.rot90(side, turns, (1, 2)) for side in (squares, squares[:, ::-1]) for turns in range(4)]
    codes = np.min([view.reshape(-1, 9) @ 2 ** np.arange(9) for view in views], axis=0)
    distinct, classes = np.unique(codes, return_inverse=True)
    return classes, np.bitwise_count(distinct)


def _first_prior(members: np.ndarray) -> np.ndarray:
    odds = _ODDS_PER_NEIGHBOUR * (members[:, None, None] - 4.0) + np.zeros((_GRADES, _GRADES))
    odds[:, 1:, 1:] = odds[:, 1:, 1:].clip(-_ODDS_AT_CROSSINGS, _ODDS_AT_CROSSINGS)
    return 1 / (1 + np.exp(-odds.ravel()))


_SHAPES, _MEMBERS = _shapes()
_PRIOR = _first_prior(_MEMBERS)


def refine_labels(plane: Plane, mixture: Mixture, labels: Array) -> Array:
    """Better labels. Learning the prior and using it alternate, as in expectation-maximisation."""
    xp, every_label = namespace(labels), range(len(mixture))
    lines = _lines(plane, mixture)
    doubtful = _doubtful(labels, lines)
    known_hits, known_sightings = _count_settled(labels, lines, ~doubtful)
    places, length = xp.flatnonzero(doubtful), plane.tile_samples // len(mixture)
    first_context, prior, labels = xp.asarray(_SHAPES * _LINE_KINDS), xp.asarray(_PRIOR), labels.copy()
    for _ in range(_ROUNDS):
        patterns = xp.stack([_patterns(labels == label) for label in every_label])
        hits, sightings = known_hits, known_sightings
        for start in range(0, len(places), length):
            part = places[start : start + length]
            contexts = first_context.take(_at(patterns, part)) + _at(lines, part)
            belief = mixture.likelihood(plane, part) * prior.take(contexts)
            belief /= belief.sum(axis=0)
            labels.ravel()[part] = likeliest(belief)
            # A device adds in any order. Whole numbers give the same sum in all of them.
            steps = xp.rint(belief * _BELIEF_STEPS)
            hits = hits + xp.bincount(contexts.ravel(), steps.ravel(), len(prior)) / _BELIEF_STEPS
            sightings = sightings + xp.bincount(contexts.ravel(), minlength=len(prior))
        prior = hits / sightings
    return labels


def _at(planes: Array, places: Array) -> Array:
    return planes.reshape(len(planes), -1).take(places, axis=1)


def _patterns(members: Array) -> Array:
    """A byte for each pixel, with a bit for each neighbour that is a member."""
    patterns = namespace(members).zeros(members.shape, np.uint8)
    for neighbour in neighbours(members.view(np.uint8)):
        patterns += patterns
        patterns += neighbour
    return patterns


def _lines(plane: Plane, mixture: Mixture) -> Array:
    """For each level and pixel: the grade of its best line there, and of the other levels' best, in a byte.

    Lines are sought among the pixels' nearest levels, where no smoothing has worn them away.
    """
    xp = namespace(plane.data)
    nearest = count_exceeded(plane.data, (mixture.levels[:-1] + mixture.levels[1:]) / 2)
    steps = [step for step in range(-_LINE_REACH, _LINE_REACH + 1) if step]
    grades = []
    for label in range(len(mixture)):
        shifted = shifter((nearest == label).view(np.int8), _LINE_REACH)
        votes = [sum(shifted(step * down, step * across) for step in steps) for down, across in DIRECTIONS]
        grades.append(count_exceeded(xp.stack(votes).max(axis=0), _LINE_GRADES))
    rivals = [xp.stack(grades[:label] + grades[label + 1 :]).max(axis=0) for label in range(len(grades))]
    return xp.stack(grades) * np.int8(_GRADES) + xp.stack(rivals)


def _doubtful(labels: Array, lines: Array) -> Array:
    """Pixels near an edge, or near a clear line of another level than theirs."""
    unsettled = namespace(labels).zeros(labels.shape, bool)
    for neighbour in neighbours(labels):
        unsettled |= neighbour != labels
    for label, kinds in enumerate(lines):
        unsettled |= (kinds >= _LINE_KINDS - _GRADES) & (labels != label)
    return window_sums(unsettled.view(np.uint8), 1) > 0


def _count_settled(labels: Array, lines: Array, settled: Array) -> tuple[Array, Array]:
    """Hits and sightings of each context, from the first prior and from pixels amid their own level."""
    xp = namespace(labels)
    kinds = (kind + (labels == label) * np.int8(_LINE_KINDS) for label, kind in enumerate(lines))
    # Unsettled pixels go to a bin of their own, as CuPy cannot count an empty selection.
    spare = ~settled * np.int8(2 * _LINE_KINDS)
    counts: Array = sum(
        xp.bincount(xp.maximum(kind, spare).ravel(), minlength=2 * _LINE_KINDS + 1) for kind in kinds
    )
    hits, sightings = xp.asarray(_PRIOR_SIGHTINGS * _PRIOR), xp.full(len(_PRIOR), _PRIOR_SIGHTINGS)
    sightings[:_LINE_KINDS] += counts[:_LINE_KINDS]  # the first shape has no members, and the last all eight
    sightings[-_LINE_KINDS:] += counts[_LINE_KINDS:-1]
    hits[-_LINE_KINDS:] += counts[_LINE_KINDS:-1]
    return hits, sightings
