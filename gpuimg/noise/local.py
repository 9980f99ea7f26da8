"""Measures in a small window: variance, informativity, and the two noise levels that rest on them."""

import math
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ..backend import Array, ChannelAxis, Filter, Frame, map_image, namespace, open_batch
from ..backend.options import non_negative, whole_number
from ..backend.tiling import TILE_SAMPLES, shrinking, split
from ..kernels.moments import window_variance
from ._patches import Patches, measure_channels, stacked

WINDOW = 5  # Eremeev and Ponomarenko (2008)
K = 1.5  # the paper says 2.25, but its table comes from the square root of that

_NEIGHBOURS = [step for step in product((-1, 0, 1), repeat=2) if step != (0, 0)]
_PREDICTION_REACH = 2
_REACH = WINDOW // 2 + _PREDICTION_REACH  # of a pixel's influence on the informativity
_LEAST_MISMATCH = 1e-30  # keeps the weights within float32

_PATCH, _SAMPLED_PIXELS = 64, 2**21  # a noise level is taken from patches when a plane is larger than this
_LEAST_SAMPLES = 20  # of a window's 25; the median of such windows is within 1% of that of whole ones
_LEAST_UNCLIPPED = 0.01  # with fewer windows clear of the extremes, those are values and not saturation


def local_variance(image: Any, *, size: int = WINDOW, channel_axis: ChannelAxis = "auto") -> Array:
    """The population variance of the window around each pixel.

    It is computed in float64, is never negative, and is exactly zero where the window is flat.

    Parameters
    ----------
    image : array_like
        Mirrored about its outermost pixels. No-data is left out of each window, and comes back as it was.
    size : int
        The side of the window. An even one reaches further up and left than down and right.
    channel_axis : int, None or "auto"

    Returns
    -------
    float32 array
        Of the image's shape, in its units squared.

    Examples
    --------
    >>> edge = np.array([[0, 0, 0, 9, 9, 9]], np.uint8)
    >>> local_variance(edge, size=3)
    array([[ 0.,  0., 18., 18.,  0.,  0.]], dtype=float32)
    """
    size = whole_number("size", size, 1)
    with open_batch(image, channel_axis) as batch:
        result, xp = batch.empty(np.float32), batch.backend.xp

        # Raw pixels, not the executor's blocks: that is faster, and keeps faint noise beside a huge step.
        def work(frame: Frame, out: Array, pixels: int) -> None:
            nonlocal result
            for tile in split(frame.shape, pixels, size // 2, 1):
                raw, valid = frame.fetch(tile.outer)
                variance = _variance(raw[None], None if valid is None else valid[None], size)[0]
                is_whole = variance[tile.crop].size == result.size and out.flags.c_contiguous
                if is_whole and valid is None and namespace(result) is xp:
                    result = variance.reshape(result.shape)  # a copy would add a third to the time
                else:
                    frame.write(out, tile.inner, variance[tile.crop])

        for frame, out in zip(batch, batch.images(result), strict=True):
            pixels = TILE_SAMPLES[frame.backend.name] // frame.channels
            shrinking(partial(work, frame, out), pixels, math.prod(frame.shape))
        return batch.masked_like(result)


def informativity(image: Any, *, k: float = K, channel_axis: ChannelAxis = "auto") -> Array:
    """Local energy that the neighbours can predict: high at edges and in texture, zero in pure noise.

    It is ``max(V - k * UP, 0)``. V is the variance of the 5x5 window, and UP the window's mean squared error
    of predicting each pixel from its 8 neighbours, each weighted by how alike its surroundings are.
    The informativity of a whole image is the sum of its map.

    Parameters
    ----------
    image : array_like
        Mirrored about its outermost pixels. No-data is left out of each window, and comes back as it was.
    k : float
        The penalty on unpredictability. With 1.5, all but about 0.2% of white noise gets zero.
    channel_axis : int, None or "auto"

    Returns
    -------
    float32 array
        Of the image's shape, in its units squared.

    References
    ----------
    Eremeev, Ponomarenko, "Informativity measure of image regions", 2008.

    Examples
    --------
    >>> image = np.random.default_rng(0).normal(0, 5, (64, 64))
    >>> image[:, 32:] += 100
    >>> measure = informativity(image)
    >>> float(np.median(measure[:, 10])), bool(measure[:, 32].min() > 1000)
    (0.0, True)
    """
    k = non_negative("k", k)

    def measure(data: Array, valid: Array | None) -> Array:
        return (_energy(data, valid) - k * _unpredictability(data, valid)).clip(0, None)

    return map_image(image, channel_axis, lambda _: Filter(lambda planes: measure(*planes), _REACH), power=2)


def median_sigma(frame: Frame) -> np.ndarray:
    """The paper's Std for each channel: the root of the median local variance."""
    return _sigma(frame, WINDOW // 2, lambda data, valid, variance: variance > 0)


def informativity_sigma(frame: Frame) -> np.ndarray:
    """The paper's Mod for each channel: the same, over the pixels of zero informativity."""
    return _sigma(frame, _REACH, lambda data, valid, variance: variance <= K * _unpredictability(data, valid))


def _variance(images: Array, valid: Array | None, size: int) -> Array:
    """The variance of the valid samples around each valid one, in (count, height, width, channels) images."""
    if valid is None:
        return window_variance(images, size)
    xp = namespace(images)
    marked = xp.where(valid, images, np.float32(np.nan))
    variance = window_variance(marked, size)
    # The windows that reach into a gap are gathered and measured again, each from its own sample.
    image, top, left, channel = at = xp.nonzero(valid & xp.isnan(variance))
    padded, own = _mirror(marked, size), marked[at].astype(np.float64)
    count, total, squares = xp.zeros((3, len(own)))
    for down, across in product(range(size), repeat=2):
        step = padded[image, top + down, left + across, channel] - own
        count += ~xp.isnan(step)
        step = xp.nan_to_num(step)
        total += step
        squares += step * step
    variance[at] = (squares / count - (total / count) ** 2).clip(0, None)
    return variance


def _energy(planes: Array, valid: Array | None) -> Array:
    """The variance in the window around each sample."""
    return _variance(planes[..., None], None if valid is None else valid[..., None], WINDOW)[..., 0]


def _unpredictability(planes: Array, valid: Array | None) -> Array:
    """The mean squared error of prediction in the window around each sample."""
    error = _prediction_error(planes) ** 2
    if valid is None:
        return _window_sum(error, WINDOW) / WINDOW**2
    return _window_sum(error * valid, WINDOW) / _window_sum(valid.astype(np.float32), WINDOW).clip(1, None)


def _prediction_error(planes: Array) -> Array:
    """A weighted mean of the 8 neighbours, less the sample. A neighbour counts as its surroundings match."""
    xp, (_, height, width) = namespace(planes), planes.shape
    padded = _mirror(planes, 2 * _PREDICTION_REACH + 1)

    def shifted(array: Array, down: int, across: int, rim: int = 0) -> Array:
        return array[:, 1 + down :, 1 + across :][:, : height + 2 * rim, : width + 2 * rim]

    error, weights = xp.zeros_like(planes), xp.zeros_like(planes)
    for down, across in _NEIGHBOURS:
        steps = shifted(padded, down, across, rim=1) - shifted(padded, 0, 0, rim=1)
        squares = steps * steps
        # The two pairs that involve the sample itself are left out: it must not help to predict itself.
        pairs = [shifted(squares, *pair) for pair in _NEIGHBOURS if pair != (-down, -across)]
        mismatch = _total(pairs) / len(pairs)
        weight = 1 / xp.where(mismatch > _LEAST_MISMATCH, mismatch, np.float32(1))
        error += weight * shifted(steps, 0, 0)
        weights += weight
    return error / weights


def _sigma(frame: Frame, reach: int, is_noise: Callable[[Array, Array | None, Array], Array]) -> np.ndarray:
    """The root of the median variance, over the windows that ``is_noise(data, valid, variance)`` picks."""

    def measure(patches: Patches) -> float:
        data, xp = stacked(patches.data), namespace(patches.data)
        valid = None if patches.valid is None else stacked(patches.valid)
        usable = xp.zeros(data.shape, bool)
        usable[:, reach:-reach, reach:-reach] = True
        if valid is not None:
            usable &= valid & (_window_sum(valid.astype(np.uint8), WINDOW) >= _LEAST_SAMPLES)
        if not usable.any():
            return math.nan
        variance = _energy(data, valid)
        chosen = variance[_unspoilt(data, valid, usable) & is_noise(data, valid, variance)]
        return math.sqrt(float(xp.median(chosen))) * float(patches.scale) if len(chosen) else 0.0

    height, width = frame.shape
    shape = frame.shape if height * width <= _SAMPLED_PIXELS else (min(height, _PATCH), min(width, _PATCH))
    count = _SAMPLED_PIXELS // math.prod(shape)
    return measure_channels(
        frame,
        "noise",
        2 * reach + 1,
        shape,
        count,
        lambda patches: list(map(measure, patches.each_channel())),
    )


def _unspoilt(data: Array, valid: Array | None, usable: Array) -> Array:
    """The usable windows that touch no flat, padded or saturated area, since those show too little noise."""
    xp = namespace(data)
    for axis in (1, 2):  # padding that repeats an edge is flat along one axis only
        varies = _near(data != xp.roll(data, 1, axis), WINDOW)
        usable = usable & ~_near(~varies, 2 * WINDOW - 1)
    values = data if valid is None else data[valid]
    unclipped = usable & ~_near((data == values.min()) | (data == values.max()), WINDOW)
    return unclipped if unclipped.sum() > _LEAST_UNCLIPPED * usable.sum() else usable


def _near(flags: Array, size: int) -> Array:
    """Whether the window around each sample holds a flag."""
    return _window_sum(flags, size)  # adding booleans is "or"


def _window_sum(planes: Array, size: int) -> Array:
    _, height, width = planes.shape
    padded = _mirror(planes, size)
    columns = _total([padded[:, down : down + height] for down in range(size)])
    return _total([columns[..., across : across + width] for across in range(size)])


def _total(terms: list[Array]) -> Array:
    total = terms[0] + terms[1]
    for term in terms[2:]:
        total += term
    return total


def _mirror(planes: Array, size: int) -> Array:
    """Pad so that each sample has a whole window. Repeating the edge would make it its own neighbour."""
    margins = [(size // 2, (size - 1) // 2) if axis in (1, 2) else (0, 0) for axis in range(planes.ndim)]
    return namespace(planes).pad(planes, margins, mode="reflect")
