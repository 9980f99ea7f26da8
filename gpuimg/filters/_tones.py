"""Finding sinusoids that run through a whole plane, and measuring their amplitude from place to place.

Only a few frequencies are ever needed, or those of a bounded sample, so the Fourier transforms are matrix
products. Frequencies are (down, across), in cycles a pixel.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..backend import Array, all_to_host, namespace
from ..backend.fusion import fused
from ..backend.tables import table
from ..kernels.windows import local

SMALLEST_SIDE = 48
_SAMPLE_SIDE = 512  # of the middle, whose spectrum suggests the tones
_MOST_PEAKS = 24
_AROUND, _ALONG = 15, 41  # bins around a peak, and along its row and column, give the spectrum's floor
# The logarithm of a peak's power, less the floor's mean logarithm. Noise passes it in one bin of 10^8.
_PROMINENCE = 3.5
_NO_PEAK = 2.0**100
_FEWEST_CYCLES = 10  # across the sample: anything slower may be shading

_CELLS = 6  # each way, overlapping by half
_PROBES = np.arange(-3, 4)  # bins of a cell around a tone; those beyond its main lobe measure the noise
_IS_NOISE = np.maximum(*abs(np.array(np.meshgrid(_PROBES, _PROBES)))) >= 2
_LEAST_COVER = 0.5  # of a cell must be usable
_ZOOM = 4  # times as wide a part of the plane in each round of finding the frequency


class Peak(NamedTuple):
    frequency: np.ndarray
    """To the nearest bin."""
    amplitude: float


def spectral_peaks(planes: Array) -> tuple[Array, ...]:
    """The strongest local maxima in the spectrum of each plane's middle: what `listed` needs."""
    xp, planes = namespace(planes), planes[_middle(planes.shape[1:], _SAMPLE_SIDE)]
    count, height, width = planes.shape
    down, across = (table(xp, _dft_matrix(*each)) for each in ((height, True), (width, False)))
    rows = (planes - planes.mean(axis=(1, 2), keepdims=True)).reshape(-1, width) @ across.T
    parts = down @ rows.reshape(count, height, -1).swapaxes(0, 1).reshape(height, -1)
    parts = parts.reshape(2, len(down) // 2, count, 2, -1).transpose(0, 3, 2, 1, 4)
    level = xp.ascontiguousarray(_log_power(parts[0, 0], parts[0, 1], parts[1, 0], parts[1, 1]))
    # Straight edges and stripes make ridges along the axes, which are no peaks.
    floors = (local("mean", level, size) for size in (_AROUND, (1, _ALONG), (_ALONG, 1)))
    is_wanted = table(xp, _wanted_bins(height, width))
    ranks = _rank(level, local("max", level, 5), is_wanted, *floors).reshape(count, -1)
    if xp is np:
        order = ranks.argpartition(_MOST_PEAKS, axis=1)[:, :_MOST_PEAKS]
    else:
        order = ranks.argsort(axis=1)[:, :_MOST_PEAKS]
    return order, ranks.ravel().take(order + table(xp, np.arange(count)[:, None] * ranks.shape[1]))


def listed(shape: tuple[int, ...], bins: np.ndarray, ranks: np.ndarray) -> list[Peak]:
    """The peaks of one plane of this shape, strongest first."""
    height, width = (min(side, _SAMPLE_SIDE) for side in shape)
    down, across = _frequencies(height, True), _frequencies(width, False)
    return [
        Peak(np.array([down[place // len(across)], across[place % len(across)]]), 2 * np.exp(-rank / 2))
        for rank, place in sorted(zip(ranks.tolist(), bins.tolist(), strict=True))
        if rank < _NO_PEAK
    ]


def _middle(shape: tuple[int, ...], side: int) -> tuple[Any, ...]:
    return ..., *(slice(max(length - side, 0) // 2, (length + side) // 2) for length in shape)


def _frequencies(length: int, is_signed: bool) -> np.ndarray:
    """With a rim beyond the ends, so that a peak near one has its true surroundings."""
    last = length // 2 + _AROUND // 2
    return np.arange(-last if is_signed else -(_AROUND // 2), last + 1) / length


@lru_cache(4)
def _dft_matrix(length: int, is_signed: bool) -> np.ndarray:
    window = np.hanning(length + 2)[1:-1]
    angles = 2 * np.pi * np.outer(_frequencies(length, is_signed), np.arange(length))
    return (np.vstack([np.cos(angles), np.sin(angles)]) * window / window.sum()).astype(np.float32)


@lru_cache(2)
def _wanted_bins(height: int, width: int) -> np.ndarray:
    """One of each pair of opposite frequencies, without the slowest."""
    down, across = _frequencies(height, True)[:, None], _frequencies(width, False)
    is_own = (abs(down) <= 0.5) & (across <= 0.5) & ((across > 0) | ((across == 0) & (down > 0)))
    return is_own & (np.hypot(down * height, across * width) >= _FEWEST_CYCLES)


@fused
def _log_power(xp: Any, cos_cos: Array, cos_sin: Array, sin_cos: Array, sin_sin: Array) -> Array:
    real, imaginary = cos_cos - sin_sin, cos_sin + sin_cos
    return xp.log(real * real + imaginary * imaginary + 1e-10)  # less than this is float32's rounding


@fused
def _rank(xp: Any, level: Array, highest: Array, is_wanted: Array, *floors: Array) -> Array:
    """Lowest for the strongest peak, and `_NO_PEAK` where there is none."""
    floor = xp.maximum(floors[0], xp.maximum(*floors[1:]))
    return xp.where(
        is_wanted & (level == highest) & (level > floor + _PROMINENCE), -level, np.float32(_NO_PEAK)
    )


class Tone(NamedTuple):
    """``Re(amplitude exp(2 pi i frequency . position))``, as a grid of overlapping cells shows it."""

    frequency: np.ndarray
    amplitudes: np.ndarray
    """Complex, one for each cell."""
    weights: np.ndarray
    """One over the variance that the scene and the noise give each amplitude; 0 for a cell without data."""

    @classmethod
    def near(cls, frequency: np.ndarray, plane: Array, usable: Array) -> "Tone":
        """At the nearby frequency where the cells agree best on the phase."""
        side = _SAMPLE_SIDE
        while True:  # each round leaves an error that the next, wider one can resolve
            part = _middle(plane.shape, side)
            frequency = cls.at(frequency, plane[part], usable[part])._tuned(plane[part].shape)
            if side >= max(plane.shape):
                return cls.at(frequency, plane, usable)
            side *= _ZOOM

    @classmethod
    def at(cls, frequency: np.ndarray, plane: Array, usable: Array) -> "Tone":
        xp, windows = namespace(plane), [_cell_windows(length) for length in plane.shape]
        down, across = (table(xp, _probes(*each)) for each in zip(windows, frequency, strict=True))
        rows, columns = (table(xp, each, np.float32) for each in windows)
        parts, cover = down @ (plane @ across.T), rows @ usable.astype(np.float32) @ columns.T
        parts = parts.reshape(2, _CELLS, len(_PROBES), 2, _CELLS, len(_PROBES))
        real, imaginary = parts[0, :, :, 0] - parts[1, :, :, 1], parts[0, :, :, 1] + parts[1, :, :, 0]
        real, imaginary, cover = all_to_host(real, imaginary, cover)
        probed = 2 * (real - 1j * imaginary).astype(complex).swapaxes(1, 2)
        probed /= cover.clip(_LEAST_COVER, None)[..., None, None]
        variance = np.median(abs(probed[..., _IS_NOISE]) ** 2, axis=-1) / np.log(2)
        variance += 0.1 * np.median(variance) + 1e-12  # no cell outweighs all the others
        return cls(
            frequency, probed[..., len(_PROBES) // 2, len(_PROBES) // 2], (cover > _LEAST_COVER) / variance
        )

    @property
    def mean(self) -> complex:
        return complex((self.weights * self.amplitudes).sum() / (self.weights.sum() or 1))

    def wave(self, xp: Any, shape: tuple[int, ...], amplitudes: np.ndarray | complex) -> Array:
        """The sinusoid, with one amplitude or with a smooth passage between the cells'."""
        down, across = (
            _cell_shares(length) * np.exp(2j * np.pi * frequency * np.arange(length))
            for length, frequency in zip(shape, self.frequency, strict=True)
        )
        left = down.T @ np.broadcast_to(amplitudes, self.amplitudes.shape)
        factors = np.hstack([left.real, -left.imag]), np.vstack([across.real, across.imag])
        return xp.matmul(*(table(xp, factor, np.float32) for factor in factors))

    def _tuned(self, shape: tuple[int, ...]) -> np.ndarray:
        """A wrong frequency turns the phase from cell to cell. This is the one that undoes it best."""
        centres = [_cell_windows(length) @ np.arange(length) / length for length in shape]
        best, pulls = np.zeros(2), self.weights * self.amplitudes
        for reach in (1.5, 0.15, 0.015):  # in cycles across the plane
            shifts = best[:, None] + np.linspace(-reach, reach, 31)
            down, across = (
                np.exp(-2j * np.pi * np.outer(*each)) for each in zip(shifts, centres, strict=True)
            )
            row, column = divmod(int(abs(down @ pulls @ across.T).argmax()), shifts.shape[1])
            best = np.array([shifts[0, row], shifts[1, column]])
        return self.frequency + best / shape


def _cell_windows(length: int) -> np.ndarray:
    """(cells, length): Hann windows that each sum to one."""
    offsets = (np.arange(length) + 0.5) * (_CELLS + 1) / length - np.arange(1, _CELLS + 1)[:, None]
    windows = np.cos(np.pi / 2 * offsets.clip(-1, 1)) ** 2
    return windows / windows.sum(axis=1, keepdims=True)


def _cell_shares(length: int) -> np.ndarray:
    """(cells, length): how much each cell counts at each pixel."""
    places = (np.arange(length) + 0.5) * (_CELLS + 1) / length - 1
    return (1 - abs(places.clip(0, _CELLS - 1) - np.arange(_CELLS)[:, None])).clip(0, None)


def _probes(windows: np.ndarray, frequency: float) -> np.ndarray:
    """Rows of cosines and then of sines, for each cell at each frequency that is probed."""
    length = windows.shape[1]
    angles = 2 * np.pi * np.outer(frequency + _PROBES * (_CELLS + 1) / (2 * length), np.arange(length))
    waves = np.stack([np.cos(angles), np.sin(angles)])[:, None] * windows[:, None]
    return waves.reshape(-1, length).astype(np.float32)
