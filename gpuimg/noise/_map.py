"""Measuring how the noise varies with position. docs/uneven-noise.md describes the method.

An image's sample is tested first, since most noise is even. Only on evidence is the whole frame looked at.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..backend import namespace
from ..kernels.cells import CELL, TILE
from ._blind import Measurement
from ._evidence import AGREEMENT
from ._map_cells import Places, Readings, Statistics, measure_cells, read_cells, shipped_weights, usable_cells
from ._map_evidence import FEWEST_CELLS, odds_of_a_map
from ._map_fit import Regression
from ._model import NoiseModel
from ._plots import variance_by_brightness
from ._position import NoiseMap
from ._runs import smoothed
from ._sample import Sample, read_patches
from ._sampler import Sampler

# Log odds: on the sample, for a second look to be worth its time; and on the frame, for a map to be believed.
_WORTH_A_LOOK, _BELIEVED = -1.0, 1.5
_BELIEVED_IN_A_STACK = 0.5  # the fit saw single images, so the odds take no credit for further slices

_MANY_PATCHES = 48  # from this many on, the top half of each is enough for the test
_STEPS = 0.5, 0.2, 0.1, 0.1  # the usual difference between neighbouring cells, narrowed round by round
_SEAM = 0.8  # neighbours whose log variances differ by more than this have a step between them
_PEAK = 0.3  # a cell may stand this far above the median around it, as the top of a narrow bump does
_QUIET = 0.1  # the quantile of the map to which a sample's noise is brought down
_DIGITS = 2  # of a factor's logarithm


class Uneven(NamedTuple):
    """The cells of a frame whose noise varies with position, and the shape of the grid that suits them."""

    cells: Readings
    shape: tuple[int, int]
    brightness: np.ndarray
    """The cells', in the image's units."""

    def grid(self, model: NoiseModel | None = None) -> np.ndarray:
        """The log variances, beside a model's curve if one is given, and otherwise beside the best curve.

        A lone loud cell is probably detail, so it is brought down to its neighbours.
        """
        cells = self.cells
        if model is not None and (model._parts.curve is None or model.channels == len(self.brightness)):
            level = cells.level - np.log(variance_by_brightness(model._parts, self.brightness) + 1e-30)
            cells = cells._replace(level=level, brightness=0 * cells.brightness[:1])
        grid = Regression(cells).fit(self.shape, _STEPS).grid
        return np.minimum(grid, np.median(_neighbourhoods(grid), axis=(2, 3)) + _PEAK)


def find_maps(samplers: Sequence[Sampler]) -> list[Uneven | None]:
    """For sources of one shape: what `measure_beside` needs of each, or None where the noise seems even."""
    first = samplers[0]
    looking = [index for index, each in enumerate(samplers) if "map" in each.kinds and not each.is_mosaic]
    if looking and first.count == 1 and min(samplers[looking[0]].sample.data.shape[2:]) >= TILE:
        samples, (rows, columns) = [samplers[index].sample for index in looking], _places(first, "plain")
        tested = TILE if len(rows) >= _MANY_PATCHES else None  # rows of each patch
        values = measure_cells(
            namespace(samples[0].data).stack([each.data[:, :, :tested] for each in samples])
        )
        places = Places(rows[:, :tested], columns)
        looking = [
            index
            for index, sample, own in zip(looking, samples, values, strict=True)
            if _evidence(usable_cells(own, sample.missing, places), first)[1] >= _WORTH_A_LOOK
        ]
    return [_second_look(sampler) if index in looking else None for index, sampler in enumerate(samplers)]


def measure_beside(uneven: Uneven, sampler: Sampler, measure: Callable[[Sample], Measurement]) -> Measurement:
    """What ``measure`` finds once the sample's noise is even, with the map put back.

    It measures twice, since the map must take over whatever the measured curve fails to explain.
    """

    def beside(model: NoiseModel | None) -> tuple[np.ndarray, Measurement]:
        grid = uneven.grid(model)
        grid -= np.quantile(grid, _QUIET)
        return grid, measure(_evened(sampler.sample, _places(sampler, "plain"), grid))

    grid, found = beside(beside(None)[1].model)
    factors, parts = np.exp(_over_seams(grid).round(_DIGITS)), found.model._parts
    if not parts.variance.any():
        return found
    mean = float(factors.mean())
    by_position = NoiseMap.of_plane(factors / mean, sampler.shape[:2])
    model = NoiseModel(parts._replace(variance=parts.variance * mean, map=by_position))
    return found._replace(model=model, bounds=(found.bounds[0] * mean**0.5, found.bounds[1] * mean**0.5))


def _places(sampler: Sampler, kind: str) -> Places:
    return Places.of([window for _, window in sampler.places(kind)], sampler.shape[:2])


def _evidence(statistics: Statistics, sampler: Sampler) -> tuple[Readings | None, float]:
    """The cells' readings if there are enough, and their log odds of a map."""
    if statistics.position.shape[1] < FEWEST_CELLS:
        return None, -np.inf
    cells = read_cells(statistics, weights := shipped_weights())
    return cells, odds_of_a_map(cells, sampler.shape[:2], weights)


def _second_look(sampler: Sampler) -> Uneven | None:
    sample, places = read_patches(sampler.patches("map")), _places(sampler, "map")
    statistics = usable_cells(measure_cells(sample.data[None])[0], sample.missing, places)
    cells, odds = _evidence(statistics, sampler)
    if cells is not None and sampler.run > 1 and len(places.rows) > 1:
        cells = _without_the_scene(sample, places, cells)
        odds = max(odds, odds_of_a_map(cells, sampler.shape[:2], shipped_weights()))
    if cells is None or odds < (_BELIEVED_IN_A_STACK if sampler.run > 1 else _BELIEVED):
        return None
    # Where the frame is too large to look at whole, its tiles lie apart, and each gives one value.
    _, slices, *seen = sample.data.shape
    rows, columns = (
        round(part / (CELL if part > length - TILE else TILE))
        for part, length in zip(seen, sampler.shape, strict=False)
    )
    # Slices have their own noise but much the same texture, so their errors are only partly independent.
    cells = cells._replace(weight=cells.weight / slices**0.5)
    brightness = cells.brightness * (cells.deviation * sample.scale) + sample.centre[:3, None]
    return Uneven(cells, (rows, columns), brightness)


def _without_the_scene(sample: Sample, places: Places, cells: Readings) -> Readings:
    """The readings of the differences between slices, if those show the same noise more plainly."""
    earlier, later = sample.data[:, :-1], sample.data[:, 1:]
    data = (later - earlier) * np.float32(0.5**0.5) + smoothed(earlier + later) / 2
    missing = None if sample.missing is None else sample.missing[:, :-1] | sample.missing[:, 1:]
    statistics = usable_cells(
        measure_cells(data[None])[0], missing, Places(places.rows[1:], places.columns[1:])
    )
    if statistics.position.shape[1] < FEWEST_CELLS:
        return cells
    differences = read_cells(statistics, shipped_weights())
    own, other = (np.average(each.level, weights=each.weight) for each in (cells, differences))
    is_plainer = differences.weight.mean() > cells.weight.mean()
    # Texture raises the slices' own level. Differences that are far lower still show noise that slices share.
    return differences if is_plainer and -2 < (other - own) / np.log(AGREEMENT) < 1 else cells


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
    around = _neighbourhoods(grid)
    loudest = np.maximum(around[..., 1, :].max(axis=2), around[..., 1].max(axis=2))
    return np.where(loudest > grid + _SEAM, loudest, grid)


def _neighbourhoods(grid: np.ndarray) -> np.ndarray:
    """(rows, columns, 3, 3)."""
    return np.lib.stride_tricks.sliding_window_view(np.pad(grid, 1, "edge"), (3, 3))
