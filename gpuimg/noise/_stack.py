"""The noise of a stack, from the differences between its slices: what they share is the scene."""

import numpy as np

from ..backend import Array, namespace, to_host
from ..kernels.dct import BLOCK, dct_matrix
from ..kernels.power import block_power
from ..kernels.pyramid import add_doubled, halve
from ._blind import Measurement, measure
from ._channels import mix
from ._model import NoiseModel
from ._sample import Sample

_PIXELS = 2**18  # are shown to the estimator at a time
_STEADY = 1.1  # differences that grow by less than this with the lag hold neither motion nor shared noise
_LEAST_CORRELATION = 0.25  # less is within the error of the two estimates that it comes from
_ALIKE = 0.25  # the correlation of the detail of two slices that show the same thing, at least
_LEAST_SHARED = 0.25
_SHIFTS = 2  # cells of motion each way that are allowed for

_RADIUS = np.hypot.outer(np.arange(BLOCK), np.arange(BLOCK)).ravel()


def measure_stack(sample: Sample, run: int) -> Measurement:
    """From ``run`` sets of patches, which show the same places in consecutive slices.

    The estimator looks at the slices, and then at their differences. Texture cancels in those, so the lower
    estimate is the better; unless differences grow with the lag, as when the slices share their noise.
    """
    runs = _Runs(sample, run)
    single = measure(runs.sample(runs.data))
    if run == 1 or not runs.are_alike():
        return single
    growth = runs.variogram()
    if growth is None:  # copies of one image
        return _with_correlation(single, 1.0, np.ones(run - 1))

    ground = (
        _smooth(runs.data[:, 1:] + runs.data[:, :-1]) / 2
    )  # keeps the brightness that the noise depends on
    paired = measure(runs.sample(ground + (runs.data[:, 1:] - runs.data[:, :-1]) * np.float32(0.5**0.5)))
    own, whole, most = _power(paired), _power(single), growth[len(growth) // 2 :].mean()
    if most < _STEADY and paired.model.is_white:
        found = paired
    elif own and own < (1 - _LEAST_CORRELATION) * min(whole, own * most):
        factor = min(whole / own, most)
        return _with_correlation(paired._replace(span=single.span), factor, (1 - growth / factor).clip(0, 1))
    else:
        found = paired if own < whole else single
    return found._replace(gain_db=runs.gain(found, single), span=single.span)


def are_alike(sample: Sample, run: int) -> bool:
    """Whether consecutive slices show the same thing."""
    return run > 1 and _Runs(sample, run).are_alike()


class _Runs:
    def __init__(self, sample: Sample, run: int) -> None:
        self.whole, self.run = sample, run
        self.data = sample.data.reshape(len(sample.data), run, -1, *sample.data.shape[2:])
        """(channels, slices, patches, height, width)."""
        self.missing, self.is_patchy = None, False
        if sample.missing is not None:
            self.missing = sample.missing.reshape(*self.data.shape[:3], *sample.missing.shape[2:])
            # Slices can be compared only where they all have data.
            self.is_patchy = bool((~self.missing).all(axis=1).mean() < _LEAST_SHARED * (~self.missing).mean())

    def sample(self, planes: Array, every_plane: bool = False) -> Sample:
        """A sample from (channels, n, patches, height, width): some of the n, or else some of the patches."""
        xp, count = namespace(planes), planes.shape[1]
        step = min(max(planes[0].size // _PIXELS, 1), planes.shape[1 + every_plane])

        def chosen(values: Array) -> Array:
            values = values[:, :, step // 2 :: step] if every_plane else values[:, step // 2 :: step]
            return xp.ascontiguousarray(values).reshape(len(values), -1, *values.shape[3:])

        if self.missing is None:
            return self.whole._replace(data=chosen(planes))
        missing = (
            self.missing[:, :count] if self.is_patchy else self.missing.any(1, keepdims=True).repeat(count, 1)
        )
        return self.whole._replace(data=chosen(planes), missing=chosen(missing))

    def are_alike(self) -> bool:
        """Whether the detail of most slices correlates with the next one's, at a scale with less noise."""
        if self.is_patchy:
            return False
        xp, grey = namespace(self.data), self.data.mean(axis=0)
        cells = halve(halve(grey.reshape(-1, *grey.shape[2:])))
        cells = cells.reshape(*grey.shape[:2], *cells.shape[1:])
        height, width = (side - 1 - 2 * _SHIFTS for side in cells.shape[2:])
        if min(height, width) < 1:
            return False
        corner = cells[..., 1:, 1:]
        detail = xp.stack([corner - cells[..., :-1, 1:], corner - cells[..., 1:, :-1]], axis=1)
        detail = xp.sign(detail) * xp.sqrt(abs(detail))  # so that one edge or star does not decide
        detail -= detail.mean(axis=(3, 4), keepdims=True)

        def unit(slices: Array, y: int, x: int) -> Array:
            values = slices[..., y : y + height, x : x + width].reshape(len(slices), -1)
            return values / xp.sqrt((values * values).sum(axis=1, keepdims=True) + np.float32(1e-30))

        own, shifts = unit(detail[:-1], _SHIFTS, _SHIFTS), np.ndindex(2 * _SHIFTS + 1, 2 * _SHIFTS + 1)
        best = to_host(xp.stack([(own * unit(detail[1:], y, x)).sum(axis=1) for y, x in shifts])).max(axis=0)
        return bool(np.median(best) > _ALIKE + 2 / np.sqrt(own.shape[1]))

    def variogram(self) -> np.ndarray | None:
        """The power of the fine differences at each lag, over that at the first. None if there is none.

        It is a median over the half of the blocks that are smoothest, where motion shows least.
        """
        grey = self.data.mean(axis=0)
        xp = namespace(grey)
        fine, coarse = (xp.asarray(band.astype(np.float32)) for band in (_RADIUS > 3, abs(_RADIUS - 2) <= 1))

        def power(planes: Array, band: Array) -> Array:
            return band @ block_power(xp.ascontiguousarray(planes), BLOCK).sum(axis=0).reshape(BLOCK**2, -1)

        lags = [power(grey[lag:] - grey[:-lag], fine) / (self.run - lag) for lag in range(1, self.run)]
        *lags, texture = to_host(xp.stack([*lags, power(grey.mean(axis=0, keepdims=True), coarse)]))
        live = lags[0] > 0
        if not live.any():
            return None
        quiet = live & (texture <= np.median(texture[live]))
        return np.median(np.array(lags)[:, quiet] / lags[0][quiet], axis=1).astype(np.float64)

    def gain(self, found: Measurement, single: Measurement) -> float:
        """What the filter gains on the slices' DCT along the stack, whose errors are those of the result."""
        ground = _smooth(self.data.mean(axis=1, keepdims=True))
        planes = mix(dct_matrix(self.run), (self.data - ground).swapaxes(0, 1)).swapaxes(0, 1) + ground
        return max(measure(self.sample(planes, every_plane=True)).gain_db, single.gain_db)


def _smooth(planes: Array) -> Array:
    """The means of 8x8 blocks, enlarged again."""
    xp, levels = (
        namespace(planes),
        [namespace(planes).ascontiguousarray(planes).reshape(-1, *planes.shape[-2:])],
    )
    for _ in range(3):
        levels.append(halve(levels[-1]))
    smooth = levels.pop()
    while levels:
        smooth = add_doubled(xp.zeros_like(levels.pop()), smooth)
    return smooth.reshape(planes.shape)


def _power(found: Measurement) -> float:
    return float(np.mean((np.asarray(found.model.sigma) / found.model._parts.unit) ** 2))


def _with_correlation(found: Measurement, factor: float, along: np.ndarray) -> Measurement:
    parts = found.model._parts
    return found._replace(model=NoiseModel(parts._replace(variance=parts.variance * factor, along=along)))
