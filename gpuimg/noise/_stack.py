"""The noise of a stack, from the differences between its slices: what they share is the scene."""

from collections.abc import Callable

import numpy as np

from ..backend import namespace, to_host
from ..kernels.dct import BLOCK
from ..kernels.power import block_power
from ._blind import Measurement, measure
from ._channels import brightness_weights, mix
from ._direct import curve_of, fit_level, predict_gain, whole_blocks
from ._json import Parts
from ._model import NoiseModel, white_variance
from ._runs import Runs, smoothed
from ._sample import Sample

_COST = 0.3
_WHITE_TILT = 1.2
_AGREEMENT = 1.5  # two estimates of a variance are within this ratio, if both are right
_LEAST_CORRELATION = 0.25  # less is within the error of the two estimates that it comes from

_ORDER = np.add.outer(np.arange(BLOCK), np.arange(BLOCK)).ravel()
_BANDS = np.array(
    [band / band.sum() for band in (_ORDER >= 9, abs(_ORDER - 5) <= 1, abs(_ORDER - 2) <= 1)], "f4"
)


def measure_stack(sample: Sample, run: int, one_by_one: Callable[[Sample], Measurement]) -> Measurement:
    """From ``run`` sets of patches, which show the same places in consecutive slices.

    Differences cancel texture, so they are believed where they show less noise than the slices seem to have;
    and where they show more, if the scene is at rest. If they grow with the lag, slices share their noise.
    """
    runs = Runs(sample, run)
    single = one_by_one(runs.slices())
    if not runs.are_alike:
        return single
    growth, whole = runs.variogram[0], _power(single.model)
    if not growth.any():  # copies of one image
        single = one_by_one(runs.first_slices())
        return single._replace(model=NoiseModel(single.model._parts._replace(along=np.ones(run - 1))))

    model = _difference_model(runs, single.model._parts.mixing)
    own, most = _power(model), growth[len(growth) // 2 :].mean()
    if 0 < own < (1 - _LEAST_CORRELATION) * min(whole, own * most):
        factor, parts = min(whole / own, most), model._parts
        along = (1 - growth / factor).clip(0, 1)
        return single._replace(
            model=NoiseModel(parts._replace(variance=parts.variance * factor, along=along))
        )
    if model._parts.margin is None:  # measured directly
        is_believed = own <= _AGREEMENT * whole or runs.are_at_rest
    else:
        is_believed = own <= whole and model.is_signal_dependent >= single.model.is_signal_dependent
    if not is_believed:
        return single
    gain_db = max(predict_gain(each, model, _COST) for each in (runs.coefficients(), runs.slices()))
    return Measurement(model, gain_db, single.span)


def are_alike(sample: Sample, run: int) -> bool:
    """Whether consecutive slices show the same thing."""
    return Runs(sample, run).are_alike


def _difference_model(runs: Runs, mixing: np.ndarray) -> NoiseModel:
    """Measured directly; but in a scene that moves, only the estimator can tell correlated noise from it."""
    (sample, means), count = runs.differences(), len(mixing)
    xp = namespace(means)
    power = block_power(mix(mixing, sample.data), BLOCK).reshape(count, BLOCK**2, -1)
    fine, middle, coarse = (to_host(xp.asarray(band) @ power).astype(np.float64) for band in _BANDS)
    fine *= whole_blocks(sample.missing, means.shape).all(axis=0)
    brightness = brightness_weights(mixing) @ to_host(block_power(means, BLOCK)[:, 0].reshape(count, -1))
    levels = [fit_level(*each) for each in zip(fine, middle, coarse, brightness, strict=True)]
    variance = np.array([level.variance for level in levels])
    direct = Parts(mixing, sample.scale, white_variance(variance), curve_of(levels, mixing, sample))
    if variance.any() and np.average([level.tilt for level in levels], weights=variance) < _WHITE_TILT:
        return NoiseModel(direct)

    if not runs.are_at_rest:
        return measure(sample._replace(data=sample.data + smoothed(means))).model
    gains = [
        np.interp(values, each.brightness, each.gain) for values, each in zip(brightness, levels, strict=True)
    ]
    weights = (fine > 0) / np.array(gains) / np.maximum((fine > 0).sum(axis=1, keepdims=True), 1)
    spectra = to_host(power @ xp.asarray(weights[..., None].astype(np.float32))).astype(np.float64)
    return NoiseModel(direct._replace(variance=_at_each_scale(spectra.reshape(count, BLOCK, BLOCK))))


def _at_each_scale(spectra: np.ndarray) -> np.ndarray:
    """Each halving spreads out the lower half of the frequencies, and averages four samples."""
    spectra[:, 0, 0] = spectra[:, 1, 1]
    scales = white_variance(np.ones(len(spectra)))
    for number, scale in enumerate(scales):
        resampling = np.array(
            [np.interp(np.arange(BLOCK) / 2**number, np.arange(BLOCK), row) for row in np.eye(BLOCK)]
        )
        scale *= resampling.T @ spectra @ resampling
    return scales


def _power(model: NoiseModel) -> float:
    return float(np.mean((np.asarray(model.sigma) / model._parts.unit) ** 2))
