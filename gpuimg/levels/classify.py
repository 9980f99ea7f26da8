"""Giving each pixel a level, from its own value and from its neighbours' levels."""

import numpy as np

from ..backend import Array, namespace
from ..backend.tiling import Tile, split
from .mixture import Mixture
from .plane import Plane, neighbours, window_sums

# Mean-field inference. The coupling is the log-odds that a unanimous window lends its level: weak enough for
# lines one pixel wide to survive. Wide windows settle large regions, and then 3x3 ones the edges.
_COUPLING = 5.0
_WIDE_ROUNDS, _NARROW_ROUNDS = 2, 3
_REACH_PER_NOISE = 2.5  # a wide window's mean then has a fifth of the smallest gap as its error
_WIDEST_REACH = 8

_PATTERN_ROUNDS = 4
_PATTERNS = 256  # which of a pixel's eight neighbours have a given level
# Before any counting, a pattern is taken to have been seen this many times, and to favour its majority.
_PRIOR_SIGHTINGS = 4
_PRIOR = 1 / (1 + np.exp(-2.0 * (np.bitwise_count(np.arange(_PATTERNS)) - 4.0)))


def smooth_labels(plane: Plane, mixture: Mixture) -> Array:
    """int8 labels under a Potts prior, which expects a pixel to resemble those around it."""
    xp = namespace(plane.data)
    labels = xp.empty(plane.data.shape, np.int8)
    wide = int(np.clip(round(_REACH_PER_NOISE * mixture.sigma / mixture.gap), 1, _WIDEST_REACH))
    reaches = [wide] * _WIDE_ROUNDS + [*range(wide - 1, 1, -1)] + [1] * _NARROW_ROUNDS
    for tile in _tiles(plane, mixture, halo=sum(reaches)):
        likelihood = mixture.likelihood(plane, tile.outer)
        belief = likelihood / likelihood.sum(axis=0)
        for reach in reaches:
            support = window_sums(belief, reach)
            support -= belief
            support *= np.float32(_COUPLING / ((2 * reach + 1) ** 2 - 1))
            belief = xp.exp(support, out=support)
            belief *= likelihood
            belief /= belief.sum(axis=0)
        labels[tile.inner] = _likeliest(belief)[tile.crop]
    return labels


def refine_labels(plane: Plane, mixture: Mixture, labels: Array) -> Array:
    """Relabel under a prior learnt from the image itself.

    The prior is the chance that a pixel has a level, given which of its neighbours have it. In a drawing, it
    learns that lines go on and that corners are sharp; in a dithered image, that neighbours differ.
    """
    xp = namespace(labels)
    every_label = xp.arange(len(mixture), dtype=np.int8)[:, None, None]
    tiles = _tiles(plane, mixture, halo=1)
    prior = xp.asarray(_PRIOR)
    for _ in range(_PATTERN_ROUNDS):
        relabelled = xp.empty_like(labels)
        hits, sightings = xp.asarray(_PRIOR_SIGHTINGS * _PRIOR), xp.full(_PATTERNS, _PRIOR_SIGHTINGS)
        for tile in tiles:
            patterns = _patterns(labels[tile.outer] == every_label)[:, *tile.crop].astype(np.intp)
            belief = mixture.likelihood(plane, tile.inner)
            belief *= prior.astype(np.float32).take(patterns)
            belief /= belief.sum(axis=0)
            relabelled[tile.inner] = _likeliest(belief)
            hits = hits + xp.bincount(patterns.ravel(), belief.ravel(), _PATTERNS)
            sightings = sightings + xp.bincount(patterns.ravel(), minlength=_PATTERNS)
        labels, prior = relabelled, hits / sightings
    return labels


def _tiles(plane: Plane, mixture: Mixture, halo: int) -> list[Tile]:
    return split(plane.data.shape, plane.tile_samples // len(mixture), halo, 1)


def _patterns(members: Array) -> Array:
    """A byte for each pixel, with a bit for each neighbour that is a member."""
    patterns = namespace(members).zeros(members.shape, np.uint8)
    for neighbour in neighbours(members.view(np.uint8)):
        patterns += patterns
        patterns += neighbour
    return patterns


def _likeliest(belief: Array) -> Array:
    """``belief.argmax(axis=0)`` as int8, several times as fast."""
    xp = namespace(belief)
    best, labels = belief.max(axis=0), xp.zeros(belief.shape[1:], np.int8)
    for label in range(1, len(belief)):
        labels = xp.maximum(labels, (belief[label] == best) * np.int8(label))
    return labels
