"""The blind estimator: survey the cells, decorrelate the channels, and ask the network about each group."""

from typing import NamedTuple

import numpy as np

from ..backend import all_to_host, namespace
from ..kernels.dct import BLOCK
from . import _network as network
from ._channels import brightness_weights, decorrelate, rough_levels
from ._curve import KNOTS, Curve, knot_weights, tabulate
from ._features import Description, describe
from ._json import SCALES, Parts
from ._model import NoiseModel, white_variance
from ._sample import Sample, require_data
from ._survey import survey
from ._weights import cell_weights, shipped_weights

_LEVEL = 0.15  # a curve whose logarithm has a smaller RMS than this makes no difference to the filter

# A real camera leaves more noise than its plain areas show, and more than the simulated ones do. Wide bounds
# are the sign of that, until they are so wide that it may be no noise at all. This takes the logarithm of
# their ratio to that of a factor in the margin. It was chosen by hand, with the real pairs in view.
_WIDTHS, _ALLOWANCES = (0.6, 1, 1.8), (0, 0.45, 0.45, 0)
_PLAIN = 0.2  # noise that is the same at every brightness gets none up to this width, and other noise from 0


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
    """Of some components, which are the first axis of each field, in the sample's units."""

    variance: np.ndarray
    margin: np.ndarray
    brightness: np.ndarray
    gain: np.ndarray
    bounds: np.ndarray
    remaining: np.ndarray

    @classmethod
    def none(cls, count: int) -> "_Noise":
        spectra, knots = np.zeros((count, SCALES, BLOCK, BLOCK)), np.zeros((count, 2 * KNOTS))
        return cls(spectra, spectra + 1, knots, knots + 1, np.zeros((count, 2)), np.ones(count))


def measure(sample: Sample) -> Measurement:
    require_data(sample)
    cells = survey(sample)
    mixing, mixed, varying = decorrelate(sample.data, rough_levels(cells))
    noise = _Noise.none(len(mixing))
    for group in (slice(varying), *(slice(row, row + 1) for row in range(mixed, len(mixing)))):
        if (description := describe(sample, cells, mixing[group])) is not None:
            for values, found in zip(noise, _group_noise(description), strict=True):
                values[group] = found

    curve = None
    if (noise.gain != 1).any():
        centre = brightness_weights(mixing) @ sample.centre
        curve = Curve(noise.brightness * sample.scale + centre[:, None], noise.gain)
    variance, margin = noise.variance.swapaxes(0, 1), noise.margin.swapaxes(0, 1)
    model = NoiseModel(Parts(mixing, sample.scale, variance, curve, margin))

    share = (np.linalg.inv(mixing) ** 2).mean(axis=0)  # of each component's variance, in the channels' mean
    energy = share * variance[0].mean(axis=(1, 2))
    gain_db = 10 * np.log10(energy.sum() / (energy @ noise.remaining)) if energy.any() else 0
    span = np.quantile(cells.highest[cells.present], 0.9) - np.quantile(cells.lowest[cells.present], 0.1)
    low, high = np.sqrt(share @ noise.bounds) * sample.scale
    return Measurement(model, float(gain_db), float(span) * sample.scale, (float(low), float(high)))


def _group_noise(description: Description) -> _Noise:
    features, typical, axis, position, highest = description
    xp, weights = namespace(features.powers), shipped_weights()
    pooled = network.pool(xp, cell_weights(xp), features)
    shares = knot_weights(position)
    pooled = network.Pooled._make(sums.astype(np.float64) for sums in all_to_host(*pooled))
    estimate = network.conclude(np, weights, pooled, shares.sum(axis=1))

    log_gain = np.einsum("cnk,ck->cn", shares, estimate.curve)
    mean_gain = np.exp(log_gain).mean(axis=1, keepdims=True)
    variance = _without_slack(estimate.variance) * mean_gain * typical[:, None]
    spread = np.sqrt((np.exp(log_gain).clip(1, None) * log_gain**2).mean(axis=1))
    is_level = np.average(spread, weights=variance.mean(axis=1) + 1e-300) < _LEVEL or not variance.any()
    curve = tabulate(axis, (estimate.curve - np.log(mean_gain)) * (not is_level), highest)

    allowance = np.interp(np.diff(estimate.bounds), (_PLAIN * is_level, *_WIDTHS), _ALLOWANCES)
    margin = np.exp(network.margin(np, weights, estimate.variance) + allowance + estimate.caution)
    shape = (len(typical), SCALES, BLOCK, BLOCK)
    return _Noise(
        variance.reshape(shape) * white_variance(np.ones(1))[:, 0],
        margin.reshape(shape).round(3),
        *curve,
        _without_slack(estimate.bounds) * mean_gain * typical[:, None],
        np.exp(estimate.remaining.clip(None, 0)),
    )


def _without_slack(logarithms: np.ndarray) -> np.ndarray:
    """Variances. A component whose every one is lost in the slack has no noise at all."""
    variance = (np.exp(logarithms) - network.SLACK).clip(0, None)
    return variance * (variance.mean(axis=-1, keepdims=True) > network.SLACK)
