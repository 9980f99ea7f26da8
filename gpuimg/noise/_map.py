"""Measuring how the noise varies with position. docs/uneven-noise.md describes the method.

An image's sample is tested first, since most noise is even. Only on evidence is the whole frame looked at.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..backend import namespace
from ..kernels.cells import CELL, TILE
from ._blind import Measurement
from ._map_cells import Places, Readings, measure_cells, read_cells, shipped_weights, usable_cells
from ._map_evidence import FEWEST_CELLS, log_odds, signs
from ._map_fit import fit_levels
from ._model import NoiseModel
from ._position import NoiseMap
from ._runs import smoothed
from ._sample import Sample, read_patches
from ._source import Source

# Log odds: on the sample, for a second look to be worth its time; and on the frame, for a map to be believed.
_WORTH_A_LOOK, _BELIEVED = -1.0, 1.0

_STEPS = 0.5, 0.2, 0.1, 0.1  # the usual difference between neighbouring cells, narrowed round by round
_SEAM = 0.8  # neighbours whose log variances differ by more than this have a step between them
_QUIET = 0.1  # the quantile of the map to which a sample's noise is brought down
_DIGITS = 2  # of a factor's logarithm


def find_maps(sources: Sequence[Source]) -> list[np.ndarray | None]:
    """For sources of one shape, the grid of each one's log variances; None where the noise seems even."""
    first = sources[0]
    looking = [index for index, each in enumerate(sources) if "map" in each.kinds and not each.is_mosaic]
    if looking and first.count == 1 and min(sources[looking[0]].sample.data.shape[2:]) >= TILE:
        samples = [sources[index].sample for index in looking]
        values = measure_cells(namespace(samples[0].data).stack([sample.data for sample in samples]))
        places = _places(first, "plain")
        looking = [
            index
            for index, sample, own in zip(looking, samples, values, strict=True)
            if _evidence(own, sample, places, first, _WORTH_A_LOOK) is not None
        ]
    return [_measure_map(source) if index in looking else None for index, source in enumerate(sources)]


def _places(source: Source, kind: str) -> Places:
    return Places.of([window for _, window in source.places(kind)], source.shape[:2])


def _evidence(
    values: np.ndarray, sample: Sample, places: Places, source: Source, odds: float
) -> Readings | None:
    """The cells' readings, if their log odds of a map are at least those."""
    statistics, weights = usable_cells(values, sample.missing, places), shipped_weights()
    if statistics.position.shape[1] < FEWEST_CELLS:
        return None
    cells = read_cells(statistics, weights)
    return cells if log_odds(weights, signs(cells, source.shape[:2])[0]) >= odds else None


def _measure_map(source: Source) -> np.ndarray | None:
    sample, places = read_patches(source.patches("map")), _places(source, "map")
    if (cells := _evidence(measure_cells(sample.data[None])[0], sample, places, source, _BELIEVED)) is None:
        return None
    # Where the frame is too large to look at whole, its tiles lie apart, and each gives one value.
    rows, columns = (
        round(seen / (CELL if seen > length - TILE else TILE))
        for seen, length in zip(sample.data.shape[2:], source.shape, strict=False)
    )
    return fit_levels(cells, (rows, columns), _STEPS).grid


def measure_beside(grid: np.ndarray, source: Source, measure: Callable[[Sample], Measurement]) -> Measurement:
    """What ``measure`` finds once the sample's noise is even, with the map put back."""
    quiet = np.quantile(grid, _QUIET)
    found = measure(_evened(source.sample, _places(source, "plain"), grid - quiet))
    factors = np.exp((_over_seams(grid) - quiet).round(_DIGITS))
    mean, parts = float(factors.mean()), found.model._parts
    if not parts.variance.any():
        return found
    by_position = NoiseMap.of_plane(factors / mean, source.shape[:2])
    model = NoiseModel(parts._replace(variance=parts.variance * mean, map=by_position))
    return found._replace(model=model, bounds=(found.bounds[0] * mean**0.5, found.bounds[1] * mean**0.5))


def _evened(sample: Sample, places: Places, grid: np.ndarray) -> Sample:
    """With its detail divided by the map's deviations. Its local brightness stays, for the curve."""
    rows, columns = (
        (1 - abs((shares * size - 0.5).clip(0, size - 1)[..., None] - np.arange(size))).clip(0).astype("f4")
        for shares, size in zip(places, grid.shape, strict=True)
    )
    scaling = (rows @ np.exp(grid, dtype="f4") @ columns.swapaxes(1, 2)) ** -0.5
    background = smoothed(sample.data)
    return sample._replace(
        data=background + (sample.data - background) * namespace(background).asarray(scaling)
    )


def _over_seams(grid: np.ndarray) -> np.ndarray:
    """With the louder side of each step one cell wider: noise left there costs more than a little blur."""
    padded = np.pad(grid, 1, "edge")
    loudest = np.max([padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]], axis=0)
    return np.where(loudest > grid + _SEAM, loudest, grid)
