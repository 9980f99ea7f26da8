"""The filter for stacks. Each stage takes slabs of slices and gives them back, holding only a few.

1. Blocks are followed through the motion, and thresholded in a 3-D DCT along their tracks.
2. That result guides ridge regression over groups of similar patches from neighbouring slices.
3. Shrinkage lowers a short event, such as a flash. There, the local mean of what was removed is put back.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..backend import Array
from ..kernels.dct import BLOCK, dct_matrix
from ..kernels.events import GAP, restore_events
from ..kernels.groups import HALF, ridge_patches, select_patches
from ..kernels.motion import CELL
from ..kernels.pyramid import add_doubled
from ..kernels.rings import PHASES, Grid
from ..kernels.tracks import DEPTH, TAPER, members, shrink_tracks
from ._nonlocal import effective_variance
from ._rings import MOTION_LEVELS, Level, Motion, Ring, Schedule, Slab, as_planes, halved, slabs


class Search(NamedTuple):
    """One pass of ridge regression."""

    grid: Grid
    size: int
    """How many slices are searched."""
    radius: int
    """Of the search in a patch's own slice."""
    share: float
    """Of the noise to assume. It is under 1 since the guide has lost some detail."""
    keep: float
    """The guide's share in the result. Their errors differ, so a mean of the two has less."""

    @property
    def depth(self) -> int:
        """Slices in a patch. Deep patches suit volumes, and flat ones suit motion."""
        return BLOCK // self.grid.tall


class Plan(NamedTuple):
    tracks: Grid
    searches: tuple[Search, ...]


PLANS = {
    "fast": Plan(Grid(4), ()),
    "balanced": Plan(Grid(4), (Search(Grid(8), 13, 4, 0.7, 0.05),)),
    "best": Plan(Grid(2), (Search(Grid(4, HALF), 9, 4, 0.95, 0), Search(Grid(4), 15, 14, 0.86, 0.3))),
}

_EVENT_HEIGHT = 0.22  # sigmas by which an estimate must lie beyond its neighbours, at least
_SCALE_STEP = 2  # every second level of the pyramid is filtered; those between add under 0.05 dB
_COARSE_SHARE = 0.5  # whole pixels follow motion less well at a coarse level, so it only shares the low band
_LEAST_LEVEL = 0.01  # of the noise variance is assumed at every frequency along the stack
_SHARED_POWER = 0.5  # groups take their patches' noise for independent, so they assume more if it is not
_HALO = 128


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
    """The footprint of `clean_stack`. Where the scene moves fast, a tile's edge has fewer matches."""
    sizes = [search.size + search.depth - 1 for search in PLANS[quality].searches]
    reach = sum(size - 1 for size in (DEPTH, *sizes)) + GAP
    copies = round(3.6 * DEPTH + 4.5 * sum(sizes)) + 20
    return StackFootprint(
        reach + -reach % len(PHASES), len(PHASES), _HALO, CELL << (MOTION_LEVELS - 1), copies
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
    plan, spectrum = PLANS[quality], _track_spectrum(correlation, length)
    stream = _threshold_stage(slabs(slices), length, variances, spectrum, plan.tracks)
    for search in plan.searches:
        stream = _ridge_stage(
            stream, length, effective_variance(variances[0]) * spectrum[0] ** _SHARED_POWER, search
        )
    return _event_stage(stream, length, _EVENT_HEIGHT**2 * effective_variance(variances[0]))


def _track_spectrum(correlation: np.ndarray | None, length: int) -> np.ndarray:
    """The variance at each frequency along a track, over that of one slice."""
    lags = np.pad([1, *(() if correlation is None else correlation)], (0, DEPTH))
    slices, matrix = members(min(length, DEPTH)), dct_matrix(DEPTH)
    return np.diag(matrix @ lags[abs(slices[:, None] - slices)] @ matrix.T).clip(_LEAST_LEVEL, None)


def _threshold_stage(
    stream: Iterator[Slab], length: int, variances: np.ndarray, spectrum: np.ndarray, grid: Grid
) -> Iterator[Slab]:
    scales = range(0, min(len(variances), MOTION_LEVELS), _SCALE_STEP)
    tables = variances[:, :, None] * np.array([1, *spectrum])[:, None, None]
    schedule = Schedule(stream, length, DEPTH)
    levels, motion = [Level(schedule.slots) for _ in scales], Motion(schedule.slots)
    for arriving, windows, leaving in schedule:
        for slices, slab in arriving:
            for scale, level in zip(scales, levels, strict=True):
                factor = None if slab.factor is None else halved(slab.factor, scale)
                level.put(slices, halved(slab.noisy, scale), factor)
            motion.put(slices, slab.noisy)
        fields = motion.fields(levels[0].noisy, windows)
        for scale, level in zip(scales, levels, strict=True):
            own, rings = windows._replace(shape=level.noisy.shape), (level.noisy.array, level.factors)
            shrink_tracks(*rings, tables[scale], own, fields[scale], grid, level.totals)
        for slices, factor in leaving:
            estimates = [level.take(slices, np.stack([TAPER, TAPER]), level.noisy) for level in levels]
            yield Slab(levels[0].noisy[slices], factor, _merged(*estimates))


def _merged(fine: Array, coarse: Array | None = None) -> Array:
    """Move the low frequencies of an estimate towards those from the coarser level."""
    if coarse is None:
        return fine
    half = halved(fine)
    change = as_planes((coarse - halved(half)) * np.float32(_COARSE_SHARE))
    half.fill(0)
    return add_doubled(as_planes(fine), add_doubled(as_planes(half), change)).reshape(fine.shape)


def _ridge_stage(stream: Iterator[Slab], length: int, variance: np.ndarray, search: Search) -> Iterator[Slab]:
    schedule, grid = Schedule(stream, length, search.size, search.depth), search.grid
    level, guide, motion = Level(schedule.slots), Ring(schedule.slots), Motion(schedule.slots)
    tapers = np.arange(BLOCK) < np.array([[HALF], [BLOCK]])  # each half of a patch has its own weight
    for arriving, windows, leaving in schedule:
        for slices, slab in arriving:
            level.put(slices, slab.noisy, slab.factor)
            guide[slices] = slab.estimate
            motion.put(slices, slab.estimate)
        corners = select_patches(guide.array, windows, motion.fields(guide, windows)[0], grid, search.radius)
        rings = level.noisy.array, guide.array, level.factors
        ridge_patches(*rings, search.share * variance, corners, grid, level.totals)
        for slices, factor in leaving:
            yield Slab(level.noisy[slices], factor, level.take(slices, tapers, guide, search.keep))


def _event_stage(stream: Iterator[Slab], length: int, least: np.ndarray) -> Iterator[Array]:
    schedule = Schedule(stream, length, 2 * GAP + 1)
    level, estimates = Level(schedule.slots), Ring(schedule.slots)
    for arriving, windows, leaving in schedule:
        for slices, slab in arriving:
            level.put(slices, slab.noisy, slab.factor)
            estimates[slices] = slab.estimate
        yield from restore_events(level.noisy.array, estimates.array, level.factors, least, windows)
        deque(leaving, maxlen=0)  # lets their factors go
