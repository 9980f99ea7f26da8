"""Whether a denoiser removed only noise, judged from its input and its result alone."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import _display
from ..backend import Array, ChannelAxis, Frame, namespace, open_batch, to_host
from ..backend.layout import ITEM_AXES, StackAxis
from ..backend.transfer import assign
from ..kernels.residual import CELL, WIDTH
from . import _network as network
from ._features import Levels, describe, offset_share
from ._odds import CERTAIN_HARM, measure_cells

_FINELY_MAPPED = 2**22  # up to this many samples, cells overlap by half
_STRIP_SAMPLES = 2**22
_CELLS_AT_ONCE = 2**14
_FAINT = 0.02  # of the mean energy removed: the map fades where less than this was
_FAILING_BATCH = 0.25  # of its images: the audit is wrong about far fewer sound ones
_OFFSET = 0.9  # a residual with more of its energy than this in the cells' means is a change of brightness


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Audit:
    """The findings of `audit`. Print it for a summary."""

    passed: bool
    """False if the result is probably further from the truth than the input was."""
    verdict: str
    """The same in a sentence, with how much of what was removed was structure."""
    map: Array
    """For each pixel, the share of what was removed around it that was structure and not noise.

    It is float32, of the image's shape without its channel axis, and NaN at no-data. Where it
    is above 0.5, the result is worse than the input.
    """

    def __repr__(self) -> str:
        return f"<Audit: {self.verdict}>"

    def _repr_html_(self) -> str:
        shown = to_host(self.map[tuple(length // 2 for length in self.map.shape[:-2])])
        title = "Share of the removed that was structure" + " (middle page)" * (self.map.ndim > 2)
        rows = {"passed": "yes" if self.passed else "no", "verdict": self.verdict}
        return _display.html(rows, [_display.Picture(title, shown, 0, 1)])


class _Judgement(NamedTuple):
    """Of one image or stack."""

    odds: float
    share: float = 0
    is_offset: bool = False


def audit(
    image: Any, result: Any, *, stack_axis: StackAxis = None, channel_axis: ChannelAxis = "auto"
) -> Audit:
    """Judge whether a denoiser removed only noise, without a clean image and without a noise model.

    Noise has no edges, no favoured places and nothing in common with what is left. A small network weighs
    such signs in the difference between the two arrays. It cannot tell noise from texture that looks like it.

    Parameters
    ----------
    image : array
        What the denoiser was given, of at least 16x16 pixels.
    result : array
        What any denoiser made of it, of the same shape and in the same units. Its type may differ.
    stack_axis : int or pair of ints, optional
        As for `denoise`. A stack is judged as a whole, and the images of a batch one by one.
    channel_axis : int, "auto" or None

    Returns
    -------
    Audit
        A batch fails if a quarter of its images do, or if one does beyond doubt.

    Examples
    --------
    >>> import gpuimg
    >>> noisy = gpuimg.simulate.white_noise(gpuimg.simulate.scene(), 5)
    >>> audit(noisy, gpuimg.denoise(noisy)).passed
    True
    >>> audit(noisy, gpuimg.denoise(noisy, noise=50)).passed
    False
    """
    with open_batch(image, channel_axis, stack_axis) as first, open_batch(result, None) as second:
        if first.array.shape != second.array.shape:
            raise ValueError(
                f"the image has shape {first.array.shape} and the result {second.array.shape}; "
                "pass the array that was denoised, and what came of it"
            )
        layout, before = first.layout, first.arranged()
        if min(before.shape) < CELL:
            raise ValueError(
                f"the image is too small to audit: {before.shape[0]}x{before.shape[1]} pixels, "
                f"where at least {CELL}x{CELL} are needed"
            )
        # A device array makes its backend current, so the inner stack's backend suits both.
        before = Frame(before.pixels, before.mask, second.backend)
        mask = None if second.mask is None else layout.arrange(second.mask)
        after = Frame(layout.arrange(second.array), mask, second.backend)
        shares = namespace(first.array).empty((*before.pixels.shape[:-1], 1), np.float32)
        judgements = [
            _judge(before.crop(index).without_wild(), after.crop(index), shares[index][..., 0])
            for index in np.ndindex(before.pixels.shape[:-ITEM_AXES])
        ]
        if not (shares >= 0).any():
            raise ValueError(
                "nothing to audit: no pixel is free of NaN, infinite and masked values in both arrays"
            )
        shares = layout.restore(shares)
        shares = shares if layout.channel_axis is None else shares.squeeze(layout.channel_axis)
        passed, verdict = _verdict(judgements, shares)
    return Audit(passed=passed, verdict=verdict, map=shares)


def _judge(before: Frame, after: Frame, out: Array) -> _Judgement:
    """Of (volumes, slices, height, width, channels) frames. Their map goes into ``out``."""
    step = CELL // 2 if before.pixels.size <= _FINELY_MAPPED else CELL
    units, pages = before.units.shared_with(after.units), list(np.ndindex(out.shape[:2]))
    moments = np.array(
        [
            _measure(before.crop(page, before.units), after.crop(page, units), step, out[page])
            for page in pages
        ]
    )
    cells = moments.reshape(-1, WIDTH)
    levels, weights = Levels.of(cells), network.shipped_weights()
    if not len(changed := np.flatnonzero(cells[:, 1])):
        return _Judgement(-math.inf)

    sample = describe(cells[np.random.default_rng(0).permutation(changed)[:_CELLS_AT_ONCE]], levels)
    whole = network.context(np, weights, sample, network.encode(weights, sample))
    removed, lost, total = np.empty(len(cells)), np.empty(len(cells)), 0
    for part in (slice(start, start + _CELLS_AT_ONCE) for start in range(0, len(cells), _CELLS_AT_ONCE)):
        described = describe(cells[part], levels)
        found = network.findings(np, weights, network.encode(weights, described), whole)
        removed[part], lost[part] = described.energy[:, 0], described.energy[:, 0] * found[:, -1]
        total += described.energy.T @ found
    odds = network.log_odds(np, weights, total / removed.sum(), whole)

    removed, lost = (values.reshape(moments.shape[:-1]).mean(axis=1) for values in (removed, lost))
    grids = namespace(out).asarray((lost / (removed + _FAINT)).astype(np.float32))
    for page, grid in zip(pages, grids, strict=True):
        out[page] += _enlarged(_enlarged(grid.T, out.shape[-1], step).T, out.shape[-2], step)
    return _Judgement(float(odds), lost.sum() / removed.sum(), offset_share(cells) > _OFFSET)


def _measure(before: Frame, after: Frame, step: int, gaps: Array) -> np.ndarray:
    """The (channels, rows, columns, moments) of a page's cells. ``gaps`` gets 0, or NaN at no-data."""
    (height, width), strips = before.shape, []
    rows = max(_STRIP_SAMPLES // (width * before.channels * step), 1) * step
    for top in range(0, height - CELL + step, rows):
        window = slice(top, top + rows + CELL - step), slice(None)
        (noisy, known), (cleaned, kept) = before.read(window), after.read(window)
        valid = kept if known is None else known if kept is None else known & kept
        gaps[window] = 0
        if valid is not None:
            assign(gaps[window], namespace(valid).where(valid.any(axis=0), np.float32(0), np.float32(np.nan)))
        whole_cells = [(0, 0), *((0, -length % step) for length in noisy.shape[1:])]
        noisy, cleaned, valid = (
            None if planes is None else namespace(planes).pad(planes, whole_cells, "reflect")[None, :, None]
            for planes in (noisy, cleaned, valid)
        )
        strips.append(measure_cells(noisy, cleaned, valid, step)[0, :, 0])
    return np.concatenate(strips, axis=1)


def _enlarged(grid: Array, length: int, step: int) -> Array:
    """From a row for each cell to one for each pixel, linearly between the cells' centres."""
    xp = namespace(grid)
    position = ((xp.arange(length, dtype=np.float32) - (CELL - 1) / 2) / step).clip(0, len(grid) - 1)
    below = position.astype(int)
    above = xp.minimum(below + 1, len(grid) - 1)
    return grid[below] + (position % 1)[:, None] * (grid[above] - grid[below])


def harmed_area(shares: Array) -> float:
    """The share of an audit's map in which more structure was removed than noise."""
    return float((shares > 0.5).sum() / (shares >= 0).sum())


def _verdict(judgements: list[_Judgement], shares: Array) -> tuple[bool, str]:
    odds, share, is_offset = map(np.array, zip(*judgements, strict=True))
    if np.isneginf(odds).all():
        return True, "Passed: nothing was removed."
    if is_offset.any():
        return False, (
            "Failed: the result differs from the image in brightness rather than in noise. "
            "Check that both show the same thing in the same units."
        )
    failed = odds > 0
    passed = bool(failed.mean() < _FAILING_BATCH and odds.max() < CERTAIN_HARM)
    area, structure = harmed_area(shares), share[failed != passed].mean()
    amount = f"About {structure:.0%} of what was removed is structure"
    places = f", and it outweighs the noise in {area:.0%} of the area" * (area >= 0.005)
    if passed and structure > 0.5:  # the fit counts no change as harm that is tiny beside the image's range
        return True, (
            "Passed, but only because the change is slight beside the image's contrast. "
            f"{amount}{places}, so filtering gains little here."
        )
    if passed:
        return True, f"Passed: the result is probably closer to the truth than the input. {amount}{places}."
    which = f" in {failed.sum()} of {len(failed)} images" * (len(failed) > 1)
    return False, f"Failed{which}: real detail was erased. {amount}{places}. Filter less strongly."
