"""The blind estimator: survey the cells, decorrelate the channels, and ask the network about each group."""

import math
from collections.abc import Iterator
from contextvars import copy_context
from typing import NamedTuple

import numpy as np

from ..backend import all_to_host, namespace
from ..backend.arrays import on_device
from ..backend.threads import run_parallel
from ..kernels.dct import BLOCK
from . import _network as network
from ._batch import SampleBatch, alike, mean_where, select
from ._brightness import KNOTS, tabulate
from ._channels import Components, brightness_weights, find_components, rough_levels
from ._curve import Curve
from ._features import Description, describe, usable_cells
from ._json import SCALES, Parts
from ._model import NoiseModel, white_variance
from ._sample import Sample
from ._survey import Survey, survey
from ._weights import cell_weights, host_weights, with_coarser_scales

# How many samples of a batch are measured together: what a core's cache holds, or about 1 GB on a device.
_SAMPLES_ON_HOST, _SAMPLES_ON_DEVICE = 2**19, 2**25

_WORTH_A_SCALE = 0.2  # decibels of predicted gain, for each further scale: about that prediction's error
_STEEPEST = 2  # a spectrum that falls by more than this over its lower half cannot be continued below it
_LEVEL = 0.15  # a curve whose logarithm has a smaller RMS than this makes no difference to the filter

# A real camera leaves more noise than its plain areas show, and more than the simulated ones do. Wide bounds
# are the sign of that, until they are so wide that it may be no noise at all. This takes the logarithm of
# their ratio to that of a factor in the allowance. It was chosen by hand, with the real pairs in view.
_WIDTHS, _HIDDEN = (0.6, 1, 1.8), (0, 0.45, 0.45, 0)
_PLAIN = 0.2  # noise that is the same at every brightness gets none up to this width, and other noise from 0

# Where the noise is too faint to see, doubt holds the filter back instead, since a clean picture has more to
# lose. The change comes between these decibels below the picture's range. They too were chosen by hand.
_VISIBLE_DB, _INVISIBLE_DB = 40, 44
_SURE = 0.3  # bounds up to this wide are no doubt


class Measurement(NamedTuple):
    """All that the blind estimator finds."""

    model: NoiseModel
    gain_db: float
    """What `gpuimg.denoise` is expected to gain."""
    span: float
    """From the image's dark parts to its bright ones, in its units. A few stars do not count."""
    bounds: tuple[float, float] = (0.0, 0.0)
    """The RMS of the channels' sigma lies between these four times out of five."""


class _Noise(NamedTuple):
    """In the samples' units. The first two axes of each field are the images and the components."""

    variance: np.ndarray
    allowance: np.ndarray
    brightness: np.ndarray
    factor: np.ndarray
    bounds: np.ndarray
    remaining: np.ndarray
    """The share of the noise's energy that the filter leaves, with the usual scales and each further one."""

    @classmethod
    def none(cls, *shape: int) -> "_Noise":
        spectra, knots = np.zeros((*shape, SCALES, BLOCK, BLOCK)), np.zeros((*shape, 2 * KNOTS))
        remaining = np.ones((*shape, 1 + network.DEEPER_SCALES))
        return cls(spectra, spectra + 1, knots, knots + 1, np.zeros((*shape, 2)), remaining)


def measure(sample: Sample) -> Measurement:
    return measure_each(SampleBatch.of(sample))[0]


def measure_each(batch: SampleBatch) -> list[Measurement]:
    """For each image, just what it gets alone. Raises `TooSmallError` if one has too little data."""
    if on_device(batch.data):
        return [found for part in _parts(batch, _SAMPLES_ON_DEVICE) for found in _measure_together(part)]
    parts, caller = _parts(batch, _SAMPLES_ON_HOST), copy_context()  # which holds the choice of backend
    results: dict[int, list[Measurement]] = {}

    def work(index: int) -> None:
        results[index] = caller.copy().run(_measure_together, parts[index])

    run_parallel(work, range(len(parts)))
    return [found for index in range(len(parts)) for found in results[index]]


def _parts(batch: SampleBatch, samples: int) -> list[SampleBatch]:
    count = min(math.ceil(batch.data.size / samples), len(batch.data))
    return [select(batch, images) for images in np.array_split(np.arange(len(batch.data)), count)]


def _measure_together(batch: SampleBatch) -> list[Measurement]:
    cells, covariance = survey(batch)
    components = find_components(covariance, rough_levels(cells))
    noise, spans = _Noise.none(*batch.data.shape[:2]), cells.span
    for images, rows in _groups(cells, components):
        description = describe(
            select(batch, images).data, select(cells, images), components.mixing[images, rows]
        )
        for values, found in zip(noise, _group_noise(description, spans[images]), strict=True):
            values[images, rows] = found

    mixing, scale = components.mixing, batch.scale[:, None]
    brightness = noise.brightness * scale[..., None] + brightness_weights(mixing) @ batch.centre[..., None]
    noise = noise._replace(brightness=brightness)
    share = (np.linalg.inv(mixing) ** 2).mean(
        axis=1, keepdims=True
    )  # of each component, in the channels' mean
    energy = share * noise.variance[:, None, :, 0].mean(axis=(3, 4)) + 1e-300
    gains_db = 10 * np.log10(energy.sum(axis=2) / (energy @ noise.remaining)[:, 0])
    deeper = _deeper_scales(gains_db, noise.variance)
    bounds = np.sqrt(share @ noise.bounds)[:, 0] * scale
    return [
        Measurement(
            _model(mixing[image], float(batch.scale[image]), _Noise._make(v[image] for v in noise), further),
            float(gains_db[image, further]),
            float(spans[image] * batch.scale[image]),
            tuple(bounds[image].tolist()),
        )
        for image, further in enumerate(deeper.tolist())
    ]


def _deeper_scales(gains_db: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """How many scales each image needs beyond those measured, given its gain with 0, 1, ... more."""
    coarsest = variance[:, 0, -1]
    can_be_continued = coarsest[:, 1, 1] < _STEEPEST * coarsest[:, 3, 3]
    return np.argmax(gains_db - _WORTH_A_SCALE * np.arange(gains_db.shape[1]), axis=1) * can_be_continued


def _groups(cells: Survey, components: Components) -> Iterator[tuple[np.ndarray, slice]]:
    """Images and components that the network sees together: the mixed ones, and then each other one alone."""
    mixing = components.mixing
    for (mixed, varying), images in alike(np.column_stack([components.mixed, components.varying])):
        for rows in (slice(varying), *(slice(row, row + 1) for row in range(mixed, mixing.shape[1]))):
            shown = usable_cells(select(cells, images), mixing[images, rows]).any(axis=(1, 2))
            if shown.any():
                yield images[shown], rows


def _group_noise(description: Description, span: np.ndarray) -> _Noise:
    features, typical, axis, knots, highest = description
    xp, weights = namespace(features.powers), host_weights()
    pooled = network.pool(xp, cell_weights(xp), features)
    pooled = network.Pooled._make(sums.astype(np.float64) for sums in all_to_host(*pooled))
    estimate = network.conclude(np, weights, pooled, knots.sum(axis=2, dtype=np.float64))

    log_factor, usable = (knots @ estimate.curve[..., None])[..., 0], knots[:, :1].sum(axis=3) > 0
    mean_factor = mean_where(np.exp(log_factor), usable)
    variance = _variances(estimate.variance) * mean_factor * typical
    spread = np.sqrt(mean_where(np.exp(np.maximum(log_factor, 0)) * log_factor**2, usable))
    level = variance.mean(axis=2, keepdims=True)
    is_level = (spread * level).sum(axis=1, keepdims=True) <= _LEVEL * level.sum(axis=1, keepdims=True)
    curve = tabulate(axis, (estimate.curve - np.log(mean_factor)) * ~is_level, highest)

    allowance = network.allowance(np, weights, estimate.variance, estimate.tails) + estimate.caution
    depth_db = 10 * np.log10((span[:, None, None] ** 2 + 1e-30) / (level.mean(axis=1, keepdims=True) + 1e-30))
    allowance += _for_doubt(np.diff(estimate.bounds), is_level, depth_db)
    remaining = np.minimum(estimate.remaining, 0)[..., None]
    shape = (*typical.shape[:2], SCALES, BLOCK, BLOCK)
    return _Noise(
        variance.reshape(shape) * white_variance(np.ones(1))[:, 0],
        np.exp(allowance).reshape(shape).round(3),
        *curve,
        _variances(estimate.bounds) * mean_factor * typical,
        np.exp(np.concatenate([remaining, remaining + estimate.deeper], axis=2) * (level > 0)),
    )


def _for_doubt(width: np.ndarray, is_level: np.ndarray, depth_db: np.ndarray) -> np.ndarray:
    """The log allowance for bounds of this width, on noise that lies this far below the picture's range."""
    level, uneven = (np.interp(width, (start, *_WIDTHS), _HIDDEN) for start in (_PLAIN, 0))
    faint = np.interp(depth_db, (_VISIBLE_DB, _INVISIBLE_DB), (0, 1))
    return (1 - faint) * np.where(is_level, level, uneven) - faint * np.maximum(width - _SURE, 0)


def _variances(logarithms: np.ndarray) -> np.ndarray:
    """From the network's ``log(variance + FLOOR)``. A component that stays near the floor has no noise."""
    variance = np.maximum(np.exp(logarithms) - network.FLOOR, 0)
    return variance * (variance.mean(axis=-1, keepdims=True) > network.FLOOR)


def _model(mixing: np.ndarray, unit: float, noise: _Noise, deeper: int) -> NoiseModel:
    """For one image, with ``deeper`` scales beyond those that were measured."""
    variance, allowance = noise.variance.swapaxes(0, 1), noise.allowance.swapaxes(0, 1)
    variance, allowance = with_coarser_scales(variance, deeper), with_coarser_scales(allowance, deeper, 1)
    curve = Curve(noise.brightness, noise.factor) if (noise.factor != 1).any() else None
    return NoiseModel(Parts(mixing, unit, variance, curve, allowance))
