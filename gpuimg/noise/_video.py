"""The noise of video, which has usually been through a lossy encoder.

An encoder drops the noise's fine frequencies, leaves none in some blocks, and copies it from one frame to the
next. What is left looks like a clean picture in any one frame, and neighbours hardly differ. But it changes
over a run of frames, where the scene does not once its motion is followed. So it is measured as the
variation along tracks, averaged over the plainest of them.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..backend import Array, namespace, to_host
from ..kernels.dct import BLOCK, dct_matrix
from ..kernels.mixing import mix
from ..kernels.motion import CELL, follow_motion
from ..kernels.power import block_power
from ..kernels.rings import Windows
from ._blind import Measurement
from ._blocks import at_each_scale, predict_gain
from ._curve import Curve
from ._evidence import QUIET, power_of
from ._json import Parts
from ._model import NoiseModel
from ._runs import Runs
from ._sample import Sample
from ._stack import COST

_SHORTEST_RUN, _FEWEST_TRACKS = 4, 80
_RADIUS = 3  # of the search for motion, around where constant velocity leads
_BIN_SHARES = np.array([0.2, 0.2, 0.2, 0.2, 0.14, 0.06])  # by brightness, which has a long upper tail
_STEEPEST = 6.0  # a bin may be all texture, so none exceeds the median by more

_CUT = 8  # times the usual squared change of brightness from frame to frame
# A middling track's variation over a quiet one's: at most with noise, and at least with motion alone.
_EVEN, _UNEVEN = 2.2, 3.5
_LEVEL_ERROR = 1.2  # in sigma
_PLAINEST, _MOST_CORRELATION, _MOST_SLOPE = 0.2, 0.5, 1.5


class _Rule(NamedTuple):
    """The values were chosen on the development clips of `bench.video`."""

    plain: float
    """A plain track has at most this many times the power of the quantile `_PLAINEST`."""
    motion_error: float
    """This share of the power that the frames have in common is what whole pixels leave of the motion."""
    hidden: float
    """Noise that lasts the whole run never varies. This power of 1 / (1 - correlation) allows for it."""


# Chroma has less texture, its noise is copied more, and that varies with a brightness which it does not show.
_LUMA, _CHROMA = _Rule(3, 0.1, 2.3), _Rule(6, 0.02, 3.5)

# For luma, the two planes of chroma, and RGB: the way to the planes that were encoded, and their rules.
_TO_YCC = np.array([[0.2126, 0.7152, 0.0722], [-0.1146, -0.3854, 0.5], [0.5, -0.4542, -0.0458]])  # BT.709
_PLANES = {1: (np.eye(1), [_LUMA]), 2: (np.eye(2), [_CHROMA] * 2), 3: (_TO_YCC, [_LUMA, _CHROMA, _CHROMA])}


class _Component(NamedTuple):
    spectrum: np.ndarray
    """(64,)."""
    over_time: np.ndarray
    """(run,): the share of that at each frequency along a track."""
    brightness: np.ndarray
    factor: np.ndarray
    evidence: float = 0.0
    """The share of that which is believed to be noise."""


def measure_video(sample: Sample, run: int, usual: Measurement) -> Measurement:
    """From ``run`` sets of patches, as `measure_stack` takes them. Its result stands if it found more."""
    if run < _SHORTEST_RUN or sample.missing is not None:
        return usual
    mixing, rules = _PLANES[len(sample.data)]
    powers = _without_cuts(_track_power(Runs(sample._replace(data=mix(mixing, sample.data)), run)))
    components = [_component(power, rule) for power, rule in zip(powers, rules, strict=True)]
    spectra, over_time, brightness, factor, evidence = map(np.array, zip(*components, strict=True))
    # Chroma varies evenly even in a clean video, so where luma is at hand it has the last word.
    spectra *= evidence.clip(0, evidence[0] if rules[0] is _LUMA else 1)[:, None]
    if not spectra.any():
        return usual
    matrix = dct_matrix(run)
    covariance = matrix.T @ np.diag(np.average(over_time, 0, spectra.sum(axis=1))) @ matrix
    correlation = np.array([covariance.diagonal(lag).mean() for lag in range(1, run)]).clip(0, 1)
    hidden = (1 - min(correlation[0], _MOST_CORRELATION)) ** -np.array([[rule.hidden] for rule in rules])
    curve = None
    if rules[0] is _LUMA:  # only luma has a brightness of its own
        knots, factor[1:] = brightness[0] * sample.scale + mixing[0] @ sample.centre, 1
        curve = Curve(np.tile(knots, (len(rules), 1)), factor)
    variance = at_each_scale(spectra)
    allowance = np.ones_like(variance) * hidden[..., None]
    model = NoiseModel(Parts(mixing, sample.scale, variance, curve, allowance, correlation))
    assumed = NoiseModel(model._parts._replace(variance=variance * allowance))
    if power_of(assumed, sample) <= power_of(usual.model, sample):
        return usual
    # What the frames share of the noise stays.
    left = 10 ** (-predict_gain(Runs(sample, run).coefficients(), model, COST) / 10)
    gain_db = -10 * np.log10(left + (1 - left) * correlation[0])
    sigma = float(np.mean(model.sigma))
    bounds = sigma / _LEVEL_ERROR, sigma * max(float(hidden[0, 0]) ** 0.25, _LEVEL_ERROR)
    return usual._replace(model=model, gain_db=float(gain_db), bounds=bounds)


def _track_power(runs: Runs) -> np.ndarray:
    """(channels, run, 64, patches, rows, columns): `block_power` for each frequency along the tracks."""
    xp, (channels, run, patches, height, width) = namespace(runs.data), runs.data.shape
    ring = xp.ascontiguousarray(runs.data.swapaxes(0, 1)).reshape(run, channels, patches * height, width)
    tracks = xp.moveaxis(_aligned(ring), -1, 1).reshape(run, -1)
    coefficients = xp.asarray(dct_matrix(run).astype(np.float32)) @ tracks
    power = block_power(coefficients.reshape(run * channels, patches, height, width), BLOCK)
    return to_host(power).reshape(run, channels, *power.shape[1:]).swapaxes(0, 1)


def _without_cuts(power: np.ndarray) -> np.ndarray:
    """Leave out the patches in which the blocks' brightness jumps once, by more than noise would make it."""
    brightness = np.tensordot(dct_matrix(power.shape[1]).T, power[0, :, 0], 1)
    jumps = (np.diff(brightness, axis=0) ** 2).mean(axis=(2, 3))
    noise = np.median(power[0, 1:, 1:].mean(axis=(0, 1)), axis=(1, 2))
    is_cut = jumps.max(axis=0) > np.maximum(_CUT * np.median(jumps, axis=0), noise)
    return power[:, :, :, ~is_cut] if 0 < is_cut.sum() < len(is_cut) else power


def _aligned(ring: Array) -> Array:
    """(slices, height, width, channels): with each cell moved to where it lies in the middle slice."""
    xp, (run, _, height, width) = namespace(ring), ring.shape
    windows = Windows(range(run // 2, run // 2 + 1), run, run, (height, width))
    y, x = xp.arange(height)[:, None], xp.arange(width)
    moves = follow_motion(ring, windows, None, _RADIUS)[0][:, y // CELL, x // CELL]
    y, x = (y + moves[..., 0]).clip(0, height - 1), (x + moves[..., 1]).clip(0, width - 1)
    return ring[xp.arange(run)[:, None, None], :, y, x]


def _evidence(bins: list[np.ndarray]) -> float:
    """From 0 to 1: noise makes all the tracks of one brightness vary, and motion only some of them."""
    quiet, middle = np.transpose([np.quantile(varying, [QUIET, 0.5]) for varying in bins])
    unevenness = np.median((middle + 1e-20) / (quiet + 1e-30))
    return float(np.interp(unevenness, (_EVEN, _UNEVEN), (1, 0)))


def _component(power: np.ndarray, rule: _Rule) -> _Component:
    """From one channel's `_track_power`."""
    run, detail = len(power), power[:, 1:].sum(axis=1)
    # With its neighbours, so that a track is not chosen for the luck of its own noise.
    whole = ndimage.uniform_filter(detail.mean(axis=0), (1, 3, 3)).ravel()
    power, varying = power.reshape(run, BLOCK**2, -1), detail[1:].mean(axis=0).ravel()
    brightness, live = power[0, 0] / run**0.5, np.flatnonzero(detail.any(axis=0))  # not a border, nor clipped
    no_noise = _Component(np.zeros(BLOCK**2), np.ones(run), *np.ones((2, len(_BIN_SHARES))))
    if len(live) < _FEWEST_TRACKS:
        return no_noise
    bins = np.split(
        live[np.argsort(brightness[live], kind="stable")], (_BIN_SHARES.cumsum()[:-1] * len(live)).astype(int)
    )
    plain = [each[whole[each] <= rule.plain * np.quantile(whole[each], _PLAINEST)] for each in bins]
    spectra = np.array([power[..., each].mean(axis=2, dtype=np.float64) for each in plain])
    spectra[:, :, 0] = 0
    levels, shared = np.array([varying[each].mean() for each in plain]), spectra[:, 0].sum(axis=1) / run
    own = (levels - rule.motion_error * (shared - levels / run).clip(0, None)).clip(0, None)
    own = np.minimum(own, _STEEPEST * np.median(own))
    own = np.maximum(own, own @ _BIN_SHARES)  # an encoder freezes the weakest noise, so too little varies
    if not own.any():
        return no_noise
    mean = np.tensordot(_BIN_SHARES * own / np.maximum(levels, 1e-30), spectra, 1)
    over_time = mean.sum(axis=1)
    over_time[0] = min(over_time[0], _MOST_SLOPE * over_time[1])  # the scene lies there, so extend the slope
    spectrum = mean[1:].mean(axis=0) * over_time.mean() / over_time[1:].mean()
    centres = np.array([brightness[each].mean() for each in plain])
    evidence = _evidence([varying[each] for each in bins])
    return _Component(spectrum, over_time / over_time.mean(), centres, own / (own @ _BIN_SHARES), evidence)
