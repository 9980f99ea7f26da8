"""The filter for stacks. Each stage takes slices one by one and gives them back, holding only a few.

1. A DCT along windows of slices, with the 2-D filter on each plane of coefficients.
2. Where that DCT is no sparser than the slices are, as across a cut, each slice is filtered alone instead.
3. That result guides ridge regression over groups of similar patches from neighbouring slices.
4. Shrinkage lowers a short event, such as a flash. There, the local mean of what was removed is put back.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..backend import Array, namespace
from ..kernels.dct import BLOCK, dct_matrix
from ..kernels.power import block_power
from ..kernels.pyramid import add_doubled, halve
from ..kernels.shrink import GAIN_CELL, gain_shape
from ..noise.internal import mix
from ._multiscale import QUALITIES, clean_planes, over_blocks
from ._nonlocal import felt_variance
from ._tracking import REACH, Search, averaged, group_sums
from .dct import HARD_THRESHOLD

_WINDOW = 8
STACK_ALIGN = 4
"""Windows start this many slices apart, so a part of a stack must start at a multiple of it."""

# Deep patches suit volumes, and flat ones suit motion.
SEARCHES = {
    "fast": (),
    "balanced": (Search(depth=1, step=1, span=6, radius=1, share=0.7, keep=0.05),),
    "best": (
        Search(depth=4, step=2, span=4, radius=1, share=0.85, keep=0.0),
        Search(depth=1, step=1, span=8, radius=1, share=0.85, keep=0.45),
    ),
}

# Trust rises from 0 to 1 between these shares of the risk that the DCT along the stack saves. Groups follow
# motion, so they help even where that DCT loses a little.
_TRANSFORM_TRUST, _GROUP_TRUST = (-0.01, 0.04), (-0.15, 0.05)

_MOST_CORRELATION = 0.25  # groups take the noise of their patches for independent, so beyond this they fail
# An event is where the estimate is this many sigmas beyond both of those this many slices before and after.
# The best quality lowers them least to begin with.
_EVENT_HEIGHT, _EVENT_GAP = {"fast": 0.3, "balanced": 0.3, "best": 0.5}, 3
_EVENT_RARITY = 8  # times the mean square of such changes nearby is added, since a volume is full of them

_GROUND_LEVELS = 5
_LEAST_LEVEL = 0.01  # of the noise variance is assumed at every frequency along the stack


class _Slice(NamedTuple):
    noisy: Array
    gain: Array | None
    alone: Array
    """The slice as the 2-D filter leaves it."""
    estimate: Array = None
    """The best so far."""
    trust: Array = None
    """For each block, how far the groups are preferred to ``alone``."""
    ground: Array = None
    """The `_coarse` brightness, which groups leave out so that they match through bleaching and flicker."""


class StackFootprint(NamedTuple):
    """What a part of a stack needs around it, for its results to be those of the whole."""

    slice_halo: int
    """Slices beyond each cut end."""
    slice_align: int
    """A part starts at a multiple of this many slices."""
    halo: int
    """Pixels beyond each cut side."""
    align: int
    copies: int
    """The working memory, in float32 copies of one slice."""


def stack_footprint(quality: str) -> StackFootprint:
    """The footprint of `clean_stack`."""
    searches = SEARCHES[quality]
    reach = _WINDOW - 1 + sum(2 * search.span + search.depth - 1 for search in searches) + _EVENT_GAP
    halo = QUALITIES[quality].halo + len(searches) * (2 * REACH + BLOCK)
    return StackFootprint(
        reach + -reach % STACK_ALIGN, STACK_ALIGN, halo, 2**_GROUND_LEVELS, (80, 200, 400)[len(searches)]
    )


def clean_stack(
    slices: Iterator[tuple[Array, Array | None]],
    length: int,
    variances: np.ndarray,
    correlation: np.ndarray | None,
    quality: str,
) -> Iterator[Array]:
    """Clean ``length`` slices, two or more, and give the results in order.

    Parameters
    ----------
    slices : iterator of (planes, factor)
        The planes are (n, height, width) float32, and hold a block at each scale. The first leads the search
        for motion. The factor multiplies the variances in each 4x4 cell; it is None in all slices or in none.
    variances : (scales, n, 8, 8), as `clean_planes` takes them
    correlation : of the noise of slices that are 1, 2, ... apart, or None if it is independent
    """
    searches = SEARCHES[quality] if correlation is None or correlation[0] <= _MOST_CORRELATION else ()
    prepared = (
        _Slice(noisy, factor, clean_planes(noisy, variances, factor, QUALITIES[quality]))
        for noisy, factor in slices
    )
    first = "fast" if searches else quality  # a better guide gains the groups under 0.05 dB
    stream = _transform_stage(prepared, length, variances, correlation, first)
    for search in searches:
        stream = _group_stage(stream, length, felt_variance(variances[0]), search)
    return _with_events(stream, length, _EVENT_HEIGHT[quality] ** 2 * felt_variance(variances[0]))


def _overlap_add(
    slices: Iterator[_Slice], windows: Sequence[range], work: Callable[[list[_Slice], int], Sequence[Array]]
) -> Iterator[tuple[_Slice, list[Array]]]:
    """Each slice, with the sums of what ``work`` gives for it in the windows that hold it.

    ``work`` takes a window's slices and its number, and gives several things, each with one item a slice.
    """
    held: deque[tuple[_Slice, list[Array]]] = deque()

    def add(results: Sequence[Array]) -> None:
        for (_, totals), *parts in zip(held, *results, strict=True):
            for total, part in zip(totals, parts, strict=False):
                total += part
            totals += [part.copy() for part in parts[len(totals) :]]

    for number, window in enumerate(windows):
        held.extend([(next(slices), []) for _ in range(len(window) - len(held))])
        add(work([each for each, _ in held], number))
        following = windows[number + 1].start if number + 1 < len(windows) else window.stop
        for _ in range(following - window.start):
            yield held.popleft()


def _starts(length: int, size: int, step: int) -> list[int]:
    return [*range(0, length - size, step), length - size]


def _transform_stage(
    slices: Iterator[_Slice], length: int, variances: np.ndarray, along: np.ndarray | None, quality: str
) -> Iterator[_Slice]:
    size = min(_WINDOW, length)
    matrix, lags = dct_matrix(size), np.pad([1, *(() if along is None else along)], (0, size))
    correlation = lags[abs(np.arange(size)[:, None] - np.arange(size))]
    levels = np.diag(matrix @ correlation @ matrix.T).clip(_LEAST_LEVEL, None)
    spectra = np.concatenate([level * variances for level in levels], axis=1)

    def work(window: list[_Slice], _: int) -> tuple[Array, Array]:
        xp, shape = namespace(window[0].noisy), window[0].noisy.shape[1:]
        noisy = xp.stack([each.noisy for each in window])
        coefficients = mix(matrix, noisy).reshape(-1, *shape)
        gains = [each.gain for each in window if each.gain is not None]
        gain = xp.tile(xp.stack(gains).mean(axis=0), (size, 1, 1)) if gains else None

        apart = _risk(noisy.reshape(-1, *shape), np.tile(variances[0], (size, 1, 1)), gain)
        saved = 1 - _risk(coefficients, spectra[0], gain) / apart
        ramps = [
            ((saved - low) / (high - low)).clip(1e-6, 1) for low, high in (_TRANSFORM_TRUST, _GROUP_TRUST)
        ]
        blocks = xp.stack([*ramps, xp.ones_like(saved)])

        cleaned = mix(
            matrix.T, clean_planes(coefficients, spectra, gain, QUALITIES[quality]).reshape(noisy.shape)
        )
        cleaned *= _per_pixel(blocks[:1], shape)
        return cleaned, [blocks] * size

    windows = [range(start, start + size) for start in _starts(length, size, STACK_ALIGN)]
    for each, (sums, blocks) in _overlap_add(slices, windows, work):
        weight = _per_pixel(blocks[:1], sums.shape[1:])
        estimate = _blend(each.alone, sums / weight, weight.clip(None, 1))
        yield each._replace(estimate=estimate, trust=blocks[1:2] / blocks[2])


def _risk(planes: Array, variance: np.ndarray, gain: Array | None) -> Array:
    """For each 8x8 block and those around it, the energy of its coefficients, each capped at the threshold.

    The transform with the least of it is the one to threshold in: Donoho and Johnstone's best basis.
    """
    xp = namespace(planes)
    power = block_power(planes[:, None], BLOCK)[:, 1:, 0]
    limit = xp.asarray(
        (HARD_THRESHOLD**2 * variance).reshape(len(planes), -1, 1, 1)[:, 1:].astype(np.float32)
    )
    if gain is not None:
        limit = limit * halve(gain)[:, None, : power.shape[2], : power.shape[3]]
    risk = xp.minimum(power, limit).sum(axis=(0, 1))
    for _ in range(2):
        risk = xp.pad(risk, ((2, 2), (0, 0)))
        risk = (risk[:-4] + risk[1:-3] + risk[2:-2] + risk[3:-1] + risk[4:]).T
    return risk + np.float32(1e-30)


def _per_pixel(blocks: Array, shape: tuple[int, int]) -> Array:
    """Smooth (n, height, width) maps from a value for each whole block."""
    xp = namespace(blocks)
    values = xp.pad(blocks, [(0, 0), *((0, int(side % BLOCK > 0)) for side in shape)], "edge")
    return _enlarged(values, shape, 3)


def _coarse(planes: Array, levels: int = _GROUND_LEVELS) -> Array:
    return _coarse(halve(planes), levels - 1) if levels else planes


def _enlarged(coarse: Array, shape: tuple[int, ...], levels: int = _GROUND_LEVELS) -> Array:
    """Smooth planes of this height and width, from planes that were halved so many times."""
    for level in reversed(range(levels)):
        finer = namespace(coarse).zeros((len(coarse), *(-(-side >> level) for side in shape)), np.float32)
        coarse = add_doubled(finer, namespace(coarse).ascontiguousarray(coarse))
    return coarse


def _blend(first: Array, second: Array, share: Array) -> Array:
    return first + share * (second - first)


def _group_stage(
    slices: Iterator[_Slice], length: int, variance: np.ndarray, search: Search
) -> Iterator[_Slice]:
    if search.depth > length:
        search = search._replace(depth=2)
    starts, count = _starts(length, search.depth, search.step), STACK_ALIGN // search.step
    batches = [starts[first : first + count] for first in range(0, len(starts), count)]
    windows = [
        range(max(batch[0] - search.span, 0), min(batch[-1] + search.span + search.depth, length))
        for batch in batches
    ]

    def cells(each: _Slice) -> Array:
        xp, shape = namespace(each.noisy), gain_shape(each.noisy.shape)
        gain = xp.ones(shape, np.float32) if each.gain is None else over_blocks(each.gain)
        return gain * xp.asarray(variance)[:, None, None]

    def work(window: list[_Slice], number: int) -> tuple[Array, Array]:
        own = [start - windows[number].start for start in batches[number]]
        noisy, guide = [each.noisy for each in window], [each.estimate for each in window]
        return group_sums(noisy, guide, own, [cells(window[start]) for start in own], search)

    def levelled(each: _Slice) -> _Slice:
        ground = _enlarged(coarse := _coarse(each.estimate), each.noisy.shape[1:])
        return each._replace(noisy=each.noisy - ground, estimate=each.estimate - ground, ground=coarse)

    for each, (sums, weights) in _overlap_add(map(levelled, slices), windows, work):
        joint = _blend(averaged(sums, weights, each.estimate, search.depth), each.estimate, search.keep)
        ground = _enlarged(each.ground, joint.shape[1:])
        estimate = _blend(each.alone, joint + ground, _per_pixel(each.trust, joint.shape[1:]))
        yield each._replace(noisy=each.noisy + ground, estimate=estimate, ground=None)


def _with_events(slices: Iterator[_Slice], length: int, least: np.ndarray) -> Iterator[Array]:
    """The results, given each channel's squared height at which an event gets half its due."""
    held: dict[int, _Slice] = {}
    for index in range(length):
        before, after = max(index - _EVENT_GAP, 0), min(index + _EVENT_GAP, length - 1)
        held.pop(before - 1, None)
        while after not in held:
            held[before + len(held)] = next(slices)._replace(alone=None)
        noisy, gain, _, estimate, trust, _ = held[index]
        xp, (_, height, width) = namespace(noisy), noisy.shape
        limit = xp.asarray(least)[:, None, None]
        if gain is not None:
            limit = limit * gain.repeat(GAIN_CELL, 1).repeat(GAIN_CELL, 2)[:, :height, :width]
        sides = held[before].estimate, held[after].estimate
        change = estimate - xp.clip(estimate, xp.minimum(*sides), xp.maximum(*sides))
        limit = limit + _EVENT_RARITY * _enlarged(_coarse(change * change), (height, width))
        odds = (change * change / (limit + np.float32(1e-20))).clip(None, 1e6) ** 2
        removed = xp.pad(noisy - estimate, ((0, 0), (1, 1), (1, 1)), "edge")
        removed = removed[:, :-2] + 2 * removed[:, 1:-1] + removed[:, 2:]
        removed = removed[..., :-2] + 2 * removed[..., 1:-1] + removed[..., 2:]
        # Only where the slices are plainly alike does a change mean an event, and not motion.
        yield (
            estimate
            + (4 * _per_pixel(trust, (height, width)) - 3).clip(0, None) * odds / (16 + 16 * odds) * removed
        )
