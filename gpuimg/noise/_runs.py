"""A sample of a stack, as runs of consecutive slices, and how its slices compare."""

from functools import cached_property

import numpy as np

from ..backend import Array, namespace
from ..backend.arrays import all_to_host
from ..kernels.dct import BLOCK, dct_matrix
from ..kernels.power import block_power
from ..kernels.pyramid import add_doubled, halve
from ._channels import mix
from ._sample import Sample

_PIXELS = 2**18  # in a sample that is made from the runs
_LEAST_SHARED = 0.25  # of the data must lie where every slice has some, for slices to be compared
_ALIKE = 0.25  # the correlation of the detail of two slices that show the same thing, at least
_SHIFTS = 2  # cells of 4 pixels each way that they may have moved by

# In a scene at rest, differences grow no more than this with the lag, at fine and at middle frequencies,
_FINE_GROWTH, _MIDDLE_GROWTH = 1.12, 1.5
_TOTAL_GROWTH = 1.25  # and all their power no more than this at the second lag: anatomy gives 1.4 to 2,
_UNEVEN = 0.15  # and from one pair of slices to the next their logarithm changes by no more than this

_RADIUS = np.hypot.outer(np.arange(BLOCK), np.arange(BLOCK)).ravel()
_BANDS = np.array([_RADIUS > 3, abs(_RADIUS - 2) <= 1], np.float32)


class Runs:
    """``run`` sets of patches, which show the same places in consecutive slices."""

    def __init__(self, sample: Sample, run: int) -> None:
        self.whole, self.run = sample, run
        self.data = sample.data.reshape(len(sample.data), run, -1, *sample.data.shape[2:])
        self.missing, self.is_patchy = None, False
        if sample.missing is not None:
            self.missing = sample.missing.reshape(*self.data.shape[:3], *sample.missing.shape[2:])
            self.is_patchy = bool((~self.missing).all(axis=1).mean() < _LEAST_SHARED * (~self.missing).mean())

    def slices(self) -> Sample:
        return self._sample(self.data, 1)

    def first_slices(self) -> Sample:
        return self._sample(self.data[:, :1], 1)

    def differences(self) -> tuple[Sample, Array]:
        """With the noise of one slice, if that is independent; and the mean of each pair."""
        earlier, later = self.data[:, :-1], self.data[:, 1:]
        return self._sample((later - earlier) * np.float32(0.5**0.5), 1), self._sample(
            earlier + later, 1
        ).data / 2

    def coefficients(self) -> Sample:
        """A DCT along the runs, with each plane laid on the slices' local brightness."""
        slices = self.data.swapaxes(0, 1)
        background = smoothed(mix(np.full((1, self.run), 1 / self.run), slices))
        return self._sample((mix(dct_matrix(self.run), slices - background) + background).swapaxes(0, 1), 2)

    @property
    def are_alike(self) -> bool:
        """Whether most slices show what the next one does, in the same place or nearby."""
        return bool(np.median(self._correlations.max(axis=0)) > _ALIKE)

    @property
    def are_at_rest(self) -> bool:
        """Whether their differences behave as noise does, not as those of a scene that moves or changes.

        The variogram speaks for the smooth blocks, which may be the air around a head. So the total power,
        which is mostly the subject's, must not grow either.
        """
        (fine, middle), pairs, totals = self._differences
        late = slice(len(fine) // 2, None)
        in_place = np.median(self._correlations.argmax(axis=0) == len(self._correlations) // 2) > 0.5
        is_even = len(pairs) > 1 and np.median(abs(np.diff(np.log(pairs + 1e-30)))) < _UNEVEN
        is_level = fine[late].mean() < _FINE_GROWTH and middle[late].mean() < _MIDDLE_GROWTH
        return bool(in_place and is_even and is_level and totals[1] < _TOTAL_GROWTH * totals[0])

    @property
    def variogram(self) -> np.ndarray:
        """(2, lags): the power of fine and middle differences over that at the first lag; zero for copies.

        It is a median over the half of the blocks that are smoothest, where motion shows least.
        """
        return self._differences[0]

    @cached_property
    def _summaries(self) -> list[np.ndarray]:
        """All that the host needs, in one transfer.

        That is the power in `_BANDS` of each block of the differences at each lag and of the slices' mean, as
        (differences + 1, 2, blocks), and the slices' means over 4x4 cells.
        """
        xp, grey = namespace(self.data), self.data[0] if len(self.data) == 1 else self.data.mean(axis=0)
        slices, lags = np.eye(self.run, dtype=np.float32), range(1, self.run)
        contrasts = [*(slices[lag:] - slices[:-lag] for lag in lags), slices.mean(axis=0, keepdims=True)]
        planes = xp.asarray(np.concatenate(contrasts)) @ grey.reshape(self.run, -1)
        blocks = block_power(planes.reshape(-1, *grey.shape[1:]), BLOCK).reshape(len(planes), BLOCK**2, -1)
        cells = halve(halve(grey.reshape(-1, *grey.shape[2:])))
        return all_to_host(xp.asarray(_BANDS) @ blocks, cells.reshape(*grey.shape[:2], *cells.shape[1:]))

    @cached_property
    def _differences(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The variogram; the middle power of each difference between neighbours; and that at each lag."""
        *lags, mean = np.split(self._summaries[0].astype(np.float64), np.arange(self.run - 1, 0, -1).cumsum())
        pairs, texture = lags[0][:, 1].mean(axis=1), mean[0, 1]
        means = np.stack([each.mean(axis=0) for each in lags])
        totals = means[:, 1].mean(axis=1)
        live = (means[0] > 0).all(axis=0)
        if not live.any():
            return np.zeros((2, len(lags))), pairs, totals
        quiet = live & (texture <= np.median(texture[live]))
        return np.median(means[..., quiet] / means[0][:, quiet], axis=2).T, pairs, totals

    @cached_property
    def _correlations(self) -> np.ndarray:
        """(shifts, pairs): of neighbouring slices' detail, at a scale with less noise, less chance."""
        cells = self._summaries[1]
        height, width = (side - 1 - 2 * _SHIFTS for side in cells.shape[2:])
        if min(height, width) < 1 or self.run == 1 or self.is_patchy:
            return np.zeros((1, 1))
        corner = cells[..., 1:, 1:]
        detail = np.stack([corner - cells[..., :-1, 1:], corner - cells[..., 1:, :-1]], axis=1)
        detail = np.sign(detail) * np.sqrt(abs(detail))  # so that one edge or star does not decide
        detail -= detail.mean(axis=(3, 4), keepdims=True)

        def unit(slices: np.ndarray, y: int, x: int) -> np.ndarray:
            values = slices[..., y : y + height, x : x + width].reshape(len(slices), -1)
            return values / np.sqrt((values * values).sum(axis=1, keepdims=True) + np.float32(1e-30))

        own, shifts = unit(detail[:-1], _SHIFTS, _SHIFTS), np.ndindex(2 * _SHIFTS + 1, 2 * _SHIFTS + 1)
        found = np.stack([(own * unit(detail[1:], y, x)).sum(axis=1) for y, x in shifts])
        return found - 2 / np.sqrt(own.shape[1])

    def _sample(self, planes: Array, thinned: int) -> Sample:
        """From (channels, n, patches, height, width), which is thinned out along one axis."""
        xp, count = namespace(planes), planes.shape[1]
        step = min(max(planes[0].size // _PIXELS, 1), planes.shape[thinned])

        def chosen(values: Array) -> Array:
            values = values[(*[slice(None)] * thinned, slice(step // 2, None, step))]
            return xp.ascontiguousarray(values).reshape(len(values), -1, *values.shape[3:])

        if self.missing is None:
            return self.whole._replace(data=chosen(planes))
        missing = self.missing if self.is_patchy else self.missing.any(1, keepdims=True).repeat(count, 1)
        return self.whole._replace(data=chosen(planes), missing=chosen(missing[:, :count]))


def smoothed(planes: Array) -> Array:
    """The means of 8x8 blocks, enlarged again."""
    xp = namespace(planes)
    levels = [xp.ascontiguousarray(planes).reshape(-1, *planes.shape[-2:])]
    for _ in range(3):
        levels.append(halve(levels[-1]))
    smooth = levels.pop()
    while levels:
        smooth = add_doubled(xp.zeros_like(levels.pop()), smooth)
    return smooth.reshape(planes.shape)
