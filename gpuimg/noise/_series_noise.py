"""The noise of a series of volumes, measured directly on the floor of its principal components."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..backend import Array, namespace, to_host
from ..kernels.dct import BLOCK
from ..kernels.mixing import mix
from ..kernels.power import block_power
from ._blind import Measurement
from ._blocks import COARSE, FINE, MIDDLE, at_each_scale, live_channels, predict_gain, whole_blocks
from ._channels import brightness_weights, decorrelate
from ._direct import ERRORS, Level, bounds_of, by_brightness, curve_of, fit_curve
from ._floor import behaves_as_noise, eigenvectors
from ._json import Parts
from ._model import NoiseModel
from ._position import NoiseMap
from ._runs import smoothed
from ._sample import Sample
from ._sampler import Sampler
from ._series import in_strips, sampled_depths, second_moments, volume_group

_FLAT = 1.15  # a component belongs to the floor if its power is within this factor of the lower quartile
_MOST_MEASURED = 16  # volumes
_FEWEST_BLOCKS, _GROUP_BLOCKS = 8, 40  # in the sample, and for each point of the curve
_ROUNDS = 3  # of fitting the curve and the map in turn
_EVEN = 0.1  # a map whose logarithm has a smaller RMS than this makes no difference to the filter
_PEAK = 1.5  # the most that a block of the map may differ from the median of its neighbours
_LEAST_CORRELATION = 0.1
_COST = 0.3  # see `predict_gain`


class _Components(NamedTuple):
    """Each half of the strips uses the other's components, since its own weakest are so partly by chance."""

    bases: list[np.ndarray]
    """For the even strips and for the odd ones."""
    power: np.ndarray

    @classmethod
    def of(cls, data: Array) -> "_Components":
        moments = [second_moments(data[:, :, :, parity::2]) for parity in (0, 1)]
        bases = [eigenvectors(each)[1] for each in moments[::-1]]
        powers = [((basis @ each) * basis).sum(axis=1) for basis, each in zip(bases, moments, strict=True)]
        return cls(bases, np.mean(powers, axis=0).clip(0))

    @property
    def level(self) -> float:
        """The lower quartile of their power. Noise that is independent between volumes can be no stronger."""
        return float(np.sort(self.power)[(len(self.power) - 1) // 4])


class _Floor(NamedTuple):
    data: Array
    """What the floor holds of some of the volumes, with the noise's own level. Its axes are `in_strips`."""
    basis: np.ndarray
    """The mixture of the volumes that gives each."""
    limits: np.ndarray
    """The least and the greatest power of the floor's components, over their mean."""


def measure_series(sampler: Sampler, along_depth: Callable[[], Measurement]) -> Measurement:
    """``along_depth`` measures any source as stacks of slices. It serves where there is no floor.

    Where things move, the floor may hold some of them, so there it is believed only if it is the lower.
    """
    if (sample := sampler.series_sample) is None:
        return along_depth()
    data = in_strips(sample.data, sampler.volumes, sampler.length or 1)[: volume_group(sampler.volumes)]
    if data.shape[3] < 2:
        return along_depth()
    data = namespace(data).ascontiguousarray(data)
    usable, components = _usable_blocks(sample, data, sampler.volumes), _Components.of(data)
    floor = _find_floor(data, components) if np.count_nonzero(usable) >= _FEWEST_BLOCKS else None
    if found := floor and _measure_floor(sampler, sample, data, floor, usable):
        is_low_rank = sampler.series and sampler.series.bases
        return found if is_low_rank else min(found, along_depth(), key=_variance)

    found = along_depth()
    most = _FLAT * components.level * sample.scale**2 / max(usable.mean(), 1e-30)
    if _variance(found) <= most:
        return found
    parts, share = found.model._parts, most / _variance(found)
    low, high = np.multiply(found.bounds, np.sqrt(share))
    model = NoiseModel(parts._replace(variance=parts.variance * share))
    return found._replace(model=model, bounds=(low, high), gain_db=_predicted_gain(sample, data, model))


def _variance(found: Measurement) -> float:
    return float(np.mean(np.square(found.model.sigma)))


def _measure_floor(
    sampler: Sampler, sample: Sample, data: Array, floor: _Floor, usable: np.ndarray
) -> Measurement | None:
    """None unless it behaves as noise does."""
    xp, (height, width, channels), length = namespace(data), sampler.shape, sampler.length or 1
    volumes, shape = sampler.volumes, (height, width)
    sigma = to_host(floor.data.std(axis=(0, 2, 3, 4, 5))).astype(np.float64)
    mixing, _, live = decorrelate(data[0], sigma * (sigma > 1e-4 * sigma.max()))
    power = _block_power(mix(mixing[None], floor.data))[:, :live, :, xp.asarray(np.flatnonzero(usable))]
    if not live or not all(behaves_as_noise(power[:, component]) for component in range(live)):
        return None

    is_plain = _without_scene(power)
    usable, power = usable.copy(), power[..., xp.asarray(np.flatnonzero(is_plain))]
    usable[usable] = is_plain

    means = to_host(data.reshape(*data.shape[:2], -1, BLOCK, data.shape[-1]).mean(axis=3))
    means = means.reshape(*data.shape[:2], -1, BLOCK).mean(axis=3)[..., usable]
    brightness = brightness_weights(mixing) @ np.tensordot(floor.basis**2, means, 1)
    depths = sampled_depths(volumes, length, sampler.shape)
    grid = data.shape[2], len(depths), -1, data.shape[-1] // BLOCK
    is_whole = sample.data.shape[1] == volumes * grid[0] * grid[1] and all(
        seen > side - 2 * BLOCK for seen, side in zip(sample.data.shape[2:], shape, strict=True)
    )
    energy = to_host(power[:, :, 1:].mean(axis=2)).astype(np.float64)
    levels, factors, by_position = _fit_factors(
        energy, brightness, usable.reshape(grid) if is_whole else None
    )

    spectra = np.zeros((channels, BLOCK**2))
    spectra[:live] = to_host((power / xp.asarray(factors[:, :, None].astype(np.float32))).mean(axis=(0, 3)))
    levels += [levels[0]] * (channels - live)
    parts = Parts(mixing, sample.scale, at_each_scale(spectra), curve_of(levels, mixing, sample))
    parts = parts._replace(correlation=_along_depth(floor.data), map=_map(by_position, depths, length, shape))
    model, limits = NoiseModel(parts), np.outer(spectra[:, 1:].mean(axis=1), floor.limits)
    span = float(np.ptp(np.quantile(means, [0.01, 0.99]))) * sample.scale
    return Measurement(model, _predicted_gain(sample, data, model), span, bounds_of(limits, mixing, sample))


def _block_power(data: Array) -> Array:
    """(volumes, channels, 64, blocks)."""
    planes = data.reshape(len(data) * data.shape[1], -1, *data.shape[-2:])
    return block_power(planes, BLOCK).reshape(*data.shape[:2], BLOCK**2, -1)


def _usable_blocks(sample: Sample, data: Array, volumes: int) -> np.ndarray:
    """Those with no no-data, and with no voxel that never changes, as those outside a mask."""
    whole = whole_blocks(sample.missing, sample.data.shape)
    whole = whole[live_channels(whole)].all(axis=0).reshape(volumes, -1)[: len(data)]
    is_still = to_host((data == data[:1]).all(axis=(0, 1))).reshape(-1, BLOCK, data.shape[-1] // BLOCK, BLOCK)
    return whole[live_channels(whole)].all(axis=0) & ~is_still.any(axis=(1, 3)).ravel()


def _without_scene(power: Array) -> np.ndarray:
    """Whether each block's spectrum is the usual one. What moves adds to its lower frequencies."""
    spectra = to_host(power.mean(axis=(0, 1))).astype(np.float64)
    tilt = spectra[COARSE].mean(axis=0) / (spectra[FINE | MIDDLE].mean(axis=0) + 1e-30)
    error = np.sqrt(2 / (len(power) * np.count_nonzero(COARSE)))
    return tilt <= np.median(tilt) * (1 + ERRORS * error)


def _find_floor(data: Array, components: _Components) -> _Floor | None:
    """None if too few components have one level.

    A component mixes many volumes, and so makes even sparse spots look Gaussian. One volume's part does not.
    """
    power, level = components.power, components.level
    within = np.flatnonzero((power < _FLAT * level) & (power > level / _FLAT))
    if len(within) < max(len(power) // 4, 2):
        return None
    projections = [basis[within].T @ basis[within] for basis in components.bases]
    shares = np.minimum(*(each.diagonal() for each in projections))
    chosen = np.flatnonzero(shares >= np.median(shares) / 2)
    chosen = chosen[:: -(-len(chosen) // _MOST_MEASURED)]
    bases = [each[chosen] / np.sqrt(each.diagonal()[chosen, None] + 1e-30) for each in projections]
    floor = namespace(data).empty((len(chosen), *data.shape[1:]), np.float32)
    for parity, basis in enumerate(bases):
        floor[:, :, :, parity::2] = mix(basis, data[:, :, :, parity::2])
    return _Floor(floor, bases[0], np.quantile(power[within], [0, 1]) / power[within].mean())


def _fit_factors(
    energy: np.ndarray, brightness: np.ndarray, usable: np.ndarray | None
) -> tuple[list[Level], np.ndarray, np.ndarray | None]:
    """Each channel's curve, the multiple of its mean variance in each block, and a map that they share.

    ``energy`` is (floor, channels, blocks). ``usable`` says where the blocks lie, if they cover their slices.
    The curve comes first, so that it takes what either could explain.
    """
    by_position, in_blocks = None, np.ones(energy.shape[-1])
    for _ in range(_ROUNDS):
        levels, on_curve = [], np.empty_like(energy)
        for channel in range(energy.shape[1]):
            even, own = (energy[:, channel] / in_blocks).ravel(), brightness[:, channel]
            groups = by_brightness(even, own.ravel(), _GROUP_BLOCKS * len(energy))
            mean, knots, curve = fit_curve(groups, even, own.ravel())
            levels.append(Level(mean, (mean, mean), knots, curve, 1.0))
            on_curve[:, channel] = np.interp(own, knots, curve)
        if usable is None:
            break
        left = energy / on_curve / np.array([level.variance for level in levels])[:, None]
        if (by_position := _smooth_map(left.mean(axis=(0, 1)), usable)) is None:
            return levels, on_curve, None
        in_blocks = np.broadcast_to(by_position, usable.shape)[usable]
    return levels, on_curve * in_blocks, by_position


def _smooth_map(values: np.ndarray, usable: np.ndarray) -> np.ndarray | None:
    """(depths, rows, columns), with a mean of 1; or None if it is even.

    A median limits small places whose signal is too varied for the leading components, such as vessels.
    """
    from scipy import ndimage

    sums = np.zeros(usable.shape)
    sums[usable] = values
    counts = usable.sum(axis=0)
    # A block that was not measured takes the nearest one's value, from its own depth if that has any.
    nearest = ndimage.distance_transform_edt(counts == 0, (sum(counts.shape), 1, 1), False, True)
    factors = (sums.sum(axis=0) / counts.clip(1))[tuple(nearest)]
    medians = ndimage.median_filter(factors, (1, 3, 3), mode="nearest")
    if np.log(medians[counts > 0]).std() < _EVEN:
        return None
    factors = factors.clip(medians / _PEAK, medians * _PEAK)
    return factors / factors[counts > 0].mean()


def _map(
    factors: np.ndarray | None, depths: list[int], length: int, shape: tuple[int, int]
) -> NoiseMap | None:
    """Linear between the depths that were sampled."""
    if factors is None:
        return None
    slices = np.arange(length if len(depths) > 1 else 1)
    weights = np.array([np.interp(slices, np.add(depths, 0.5), row) for row in np.eye(len(depths))])
    return NoiseMap(np.tensordot(weights.T, factors, 1)[None, :, None], shape)


def _along_depth(floor: Array) -> np.ndarray | None:
    """The correlation at three lags, from that of neighbours. Resampling makes it fall as a Gaussian does."""
    if floor.shape[2] < 2:
        return None
    correlation = float((floor[:, :, 0] * floor[:, :, 1]).mean() / (floor * floor).mean())
    return None if correlation < _LEAST_CORRELATION else min(correlation, 1) ** np.arange(1, 4) ** 2


def _predicted_gain(sample: Sample, data: Array, model: NoiseModel) -> float:
    """From the principal components of a few strips, each laid on their local brightness."""
    some = namespace(data).ascontiguousarray(data[:, :, 0, :: max(data.shape[3] // BLOCK, 1)])
    background = smoothed(some.mean(axis=0, keepdims=True))
    components = mix(eigenvectors(second_moments(some))[1], some - background) + background
    planes = namespace(data).ascontiguousarray(components.swapaxes(0, 1))
    planes = planes.reshape(len(planes), -1, *planes.shape[-2:])
    return predict_gain(sample._replace(data=planes, missing=None), model, _COST)
