"""Denoising by surrogate data: averaging the states of a scanned image that resemble each other."""

import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from ..backend import Array, ChannelAxis, Filter, Frame, Planes, filter_image, namespace
from ..backend.options import non_negative_array, one_of, per_channel, whole_number
from ..backend.warning import warn
from ..noise.internal import white_sigma
from ._scans import SCANS

# Two noisy copies of a state lie about sigma sqrt(2 d) apart. The radius is sigma times this, times sqrt(d).
_REACH = 1.9
# Weights fall from 1 to 0 over this share of the squared radius, so that rounding cannot flip a neighbour.
_SOFT_EDGE = 0.002
_FINEST_RADIUS = 2e-6  # as a share of a state's size; below it, distances are lost in rounding

_GROUPS = 256  # at most this many groups of similar brightness, each with its own candidate neighbours
_CANDIDATES = 256  # in a large image, a group's candidates are thinned to about this many
_ALL_PAIRS = 2**24  # a smaller image gets more: all of them, up to 4096 pixels
_BLOCK_PAIRS = 2**17  # weights held at once
_GOLDEN = (math.sqrt(5) - 1) / 2


def surrogate_filter(
    image: Any,
    *,
    scan: str = "raster",
    dimension: int = 3,
    radius: Any | Literal["mean"] = None,
    surrogates: int | None = None,
    rng: int | np.random.Generator | None = 0,
    channel_axis: ChannelAxis = "auto",
) -> Array:
    """Denoise by averaging surrogates of the image.

    Each channel is scanned into a series. A pixel's *state* is the ``dimension`` samples around it in that
    series. A surrogate replaces each pixel by the centre of a random state within ``radius`` of its own.

    Parameters
    ----------
    image : array
    scan : {"raster", "spiral", "hilbert"}
    dimension : int
        Samples in a state.
    radius : float, sequence of float or "mean", optional
        Euclidean distance in the image's units, for all channels or for each. The default is
        ``1.9 sqrt(dimension) sigma``, with a blind estimate of ``sigma``. ``"mean"`` is the paper's: each
        state's mean distance to the others, which blurs.
    surrogates : int, optional
        How many to average. The default is their limit, the mean over each neighbourhood.
    rng : int or numpy.random.Generator
        Used only with a finite number of surrogates.
    channel_axis : int, "auto" or None

    Returns
    -------
    array
        Of the input's shape and dtype. An image too small for the blind estimate comes back unchanged,
        with a warning.

    Notes
    -----
    Above 4096 pixels, neighbours are sought in an even sample of the states, which keeps time linear.

    References
    ----------
    V. V. Slobodyanuk, O. V. Shapovalov, "The analysis of the influence of the kind of scanning digital image
    on efficiency of the suppression noise method using surrogate data technology", 2015.

    Examples
    --------
    >>> from gpuimg.simulate import two_blobs, white_noise
    >>> clean = two_blobs()
    >>> filtered = surrogate_filter(white_noise(clean, 25), scan="hilbert")
    >>> bool((filtered - clean).std() < 12)
    True
    """
    order_of = SCANS[one_of("scan", scan, SCANS)]
    dimension = whole_number("dimension", dimension, 1)
    surrogates = None if surrogates is None else whole_number("surrogates", surrogates, 1)
    if isinstance(radius, str) and radius != "mean":
        raise ValueError(f'radius must be a number, "mean", or None for a blind estimate; got {radius!r}')
    generator = np.random.default_rng(rng)

    def plan(frame: Frame) -> Filter | None:
        radii = _radii(frame, radius, dimension)
        if all(value == 0 for value in radii):
            return None

        def apply(planes: Planes) -> Array:
            order = frame.backend.xp.asarray(order_of(*frame.shape))
            samples = planes.data.reshape(frame.channels, -1).copy()
            for channel, reach in enumerate(radii):
                path = order if planes.valid is None else order[planes.valid[channel].ravel()[order]]
                if len(path) and reach != 0:
                    states = _embed(samples[channel][path], dimension)
                    samples[channel][path] = _average_neighbours(states, reach, surrogates, generator)
            return samples.reshape(planes.data.shape)

        return Filter(apply)

    return filter_image(image, channel_axis, plan)


def _radii(frame: Frame, radius: Any, dimension: int) -> list[float | None]:
    """Each channel's radius in the units of the planes; None for the paper's."""
    if isinstance(radius, str):
        return [None] * frame.channels
    if radius is not None:
        return list(per_channel("radius", non_negative_array("radius", radius), frame.channels) / frame.scale)
    try:
        return list(np.nan_to_num(white_sigma(frame)) / frame.scale * _REACH * math.sqrt(dimension))
    except ValueError as error:
        warn(f"not filtered, for want of a radius: {error}")
        return [0] * frame.channels


def _embed(series: Array, dimension: int) -> Array:
    """A state in each row, with its own sample in the middle column. The series is mirrored at its ends."""
    xp = namespace(series)
    padded = xp.pad(series, (dimension // 2, (dimension - 1) // 2), mode="reflect")
    return xp.stack([padded[shift : shift + len(series)] for shift in range(dimension)], axis=1)


def _average_neighbours(
    states: Array, radius: float | None, surrogates: int | None, rng: np.random.Generator
) -> Array:
    xp = namespace(states)
    count, dimension = states.shape
    # Thinning keeps the states of lowest rank, which are spread evenly along the scan.
    rank = xp.arange(count) * _GOLDEN % 1
    wanted = max(_CANDIDATES, _ALL_PAIRS // count)
    radii = (
        _mean_distances(states, states[rank < wanted / count]) if radius is None else xp.full(count, radius)
    )

    # States within a radius of each other are so along any direction too. Sorting along the diagonal, where
    # they differ most, puts all possible neighbours of a group in one slice.
    brightness = states.sum(axis=1, dtype=np.float64) / math.sqrt(dimension)
    order = xp.argsort(brightness, kind="stable")
    states, rank, radii, brightness = states[order], rank[order], radii[order], brightness[order]

    result = xp.empty(count, np.float32)
    for group in _slices(0, count, max(math.ceil(count / _GROUPS), _GROUPS)):
        reach = radii[group] * (1 + _SOFT_EDGE)
        span = xp.stack([(brightness[group] - reach).min(), (brightness[group] + reach).max()])
        low = int(xp.searchsorted(brightness, span[:1])[0])
        high = int(xp.searchsorted(brightness, span[1:], side="right")[0])
        cut = wanted / (high - low)
        candidates = states[low:high][rank[low:high] < cut].astype(np.float64)
        for block in _slices(group.start, group.stop, _BLOCK_PAIRS // max(len(candidates), surrogates or 1)):
            own = states[block].astype(np.float64)
            weights = _ball_weights(own, candidates, radii[block])
            # A state is always its own neighbour, even when it was thinned out.
            choices = weights, candidates[:, dimension // 2], rank[block] >= cut, own[:, dimension // 2]
            result[order[block]] = _mean(*choices) if surrogates is None else _draw(*choices, surrogates, rng)
    return result


def _slices(start: int, stop: int, length: int) -> Iterator[slice]:
    length = max(length, 1)
    return (slice(first, min(first + length, stop)) for first in range(start, stop, length))


def _distance_factors(states: Array, others: Array) -> tuple[Array, Array]:
    """Two matrices whose product holds the squared distance from each state to each of the others."""
    xp = namespace(states)
    left = [-2 * states, (states**2).sum(axis=1, keepdims=True), xp.ones((len(states), 1))]
    right = [others, xp.ones((len(others), 1)), (others**2).sum(axis=1, keepdims=True)]
    return xp.concatenate(left, axis=1), xp.concatenate(right, axis=1).T


def _ball_weights(states: Array, others: Array, radii: Array) -> Array:
    """1 where another state lies within a state's radius, else 0."""
    left, right = _distance_factors(states, others)
    least = _FINEST_RADIUS * abs(states).max(axis=1) + 1e-60
    squared = namespace(radii).maximum(radii, least).clip(None, 1e30)[:, None] ** 2
    left[:, -2:-1] -= squared * (1 + _SOFT_EDGE)
    weights = (left / (-_SOFT_EDGE * squared)) @ right
    return weights.clip(0, 1, out=weights)


def _mean_distances(states: Array, others: Array) -> Array:
    xp, others = namespace(states), others.astype(np.float64)
    means = xp.empty(len(states))
    for block in _slices(0, len(states), _BLOCK_PAIRS // len(others)):
        left, right = _distance_factors(states[block].astype(np.float64), others)
        means[block] = xp.sqrt(abs(left @ right)).sum(axis=1) / max(len(others) - 1, 1)
    return means


def _mean(weights: Array, values: Array, own_weight: Array, own: Array) -> Array:
    xp = namespace(weights)
    return (weights @ values + own_weight * own) / (weights @ xp.ones(len(values)) + own_weight)


def _draw(
    weights: Array, values: Array, own_weight: Array, own: Array, draws: int, rng: np.random.Generator
) -> Array:
    """The mean of so many weighted random choices in each row."""
    xp = namespace(weights)
    running = xp.concatenate([weights, own_weight[:, None]], axis=1).cumsum()
    columns, totals = len(values) + 1, weights.sum(axis=1) + own_weight
    targets = running[columns - 1 :: columns, None] - totals[:, None] * xp.asarray(
        rng.random((len(own), draws))
    )
    chosen = xp.searchsorted(running, targets.ravel()).reshape(targets.shape) % columns
    padded = xp.concatenate([values, own[:1]])
    return xp.where(chosen == len(values), own[:, None], padded[chosen]).mean(axis=1)
