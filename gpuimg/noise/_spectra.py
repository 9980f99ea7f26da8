"""From the spectra of the flattest blocks to those of the noise alone.

The flattest blocks overstate the noise where texture is everywhere, and understate it where a camera has
smoothed or compressed it. Which of the two holds shows in how the spectrum runs across the scales, how it
grows from flatter blocks to busier ones, and how it differs between luma and chroma. A small regression,
fitted on simulated noise by ``python -m bench.fit.spectra``, turns those into a correction for each band.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np

from ..kernels.dct import BLOCK
from ._bands import RADIUS, band_means
from ._curve import Curve
from ._floors import SCALES, STRATA, Floors

TABLE = Path(__file__).with_name("spectra.json")

_BANDS = [band_means([0, 1.5, 2.5, 3.7, 5.2, 7]), *[band_means([0, 2.1, 4.5])] * (SCALES - 1)]
_ENDS = np.cumsum([len(bands) for bands in _BANDS])
BANDS = int(_ENDS[-1])
COEFFICIENTS = np.concatenate([(bands > 0).sum(axis=1) / 4**scale for scale, bands in enumerate(_BANDS)])
"""How many each band has for every block of the finest scale."""

_MIDDLE = 1  # the stratum that corrections apply to
_NEGLIGIBLE = 1e-5  # of a channel's mean power
_REACH = 8.0  # features are clipped to this, in natural logarithms
_ALIKE_ODDS = -3.0  # well below even, since taking texture for noise does more harm than the reverse
_RISE = 1.5
_WHITE_SLACK = 0.2  # the floor is a more exact level for white noise, unless the regression is this far below
_HALF_TRUST = 100  # blocks, at which single coefficients count half against their band


def noise_spectra(floors: Floors) -> tuple[np.ndarray, Curve | None]:
    """(scales, channels, 8, 8) variances, and the curve that multiplies them."""
    outputs = regress(features(floors), *_table())
    whiteness, likeness = outputs[:, BANDS:].T
    # The weakest component has least texture, so it speaks for those whose noise is the same.
    # Noise that rises with each channel's own brightness is the same in no two components.
    rises = floors.curve is not None and floors.curve.gain[-1, -2] > _RISE * floors.curve.gain[-1, 1]
    source = np.where((likeness > _ALIKE_ODDS) & (not rises), -1, np.arange(len(outputs)))
    is_white = whiteness[source] > -whiteness.mean()
    profile = band_profile(floors.power)[source]
    levels = profile[:, _MIDDLE] + outputs[source, :BANDS]
    floor = np.average(profile[:, : _MIDDLE + 1, _ENDS[0] - 1], axis=1, weights=np.diff([0, *STRATA[:2]]))
    white = np.exp(np.minimum(floor, levels[:, _ENDS[0] - 3 : _ENDS[0]].mean(axis=1) + _WHITE_SLACK))
    spectra = []
    for scale, (power, level) in enumerate(zip(floors.power, np.split(levels, _ENDS, axis=1), strict=False)):
        shaped = _shaped(power[source, _MIDDLE] * 4**scale, level, _BANDS[scale], floors.blocks / 4**scale)
        spectra.append(np.where(is_white[:, None, None], white[:, None, None], shaped) / 4**scale)
    variance = np.array(spectra) * floors.power[0, :, -1:, 1:].any(axis=-1, keepdims=True)
    if floors.curve is None or not np.ptp(floors.curve.gain[source], axis=1).any():
        return variance, None
    return variance, Curve(floors.curve.brightness[source], floors.curve.gain[source])


def band_profile(power: np.ndarray) -> np.ndarray:
    """From (scales, ..., 64) to the logarithms of (..., bands), scaled so that white noise is level.

    Scales that the image is too small for repeat the lowest band there is.
    """
    parts = [
        scaled @ bands.T * 4**scale for scale, (scaled, bands) in enumerate(zip(power, _BANDS, strict=False))
    ]
    parts += [np.repeat(parts[-1][..., :1], len(bands), axis=-1) for bands in _BANDS[len(parts) :]]
    return np.log(
        np.concatenate(parts, axis=-1) + _NEGLIGIBLE * parts[0].mean(axis=-1, keepdims=True) + 1e-30
    )


def features(floors: Floors) -> np.ndarray:
    """A row for each channel, which does not depend on the image's units."""
    profile = band_profile(floors.power)
    flattest, middle, busiest = profile.swapaxes(0, 1)
    reference = middle[:, : _ENDS[0]].mean(axis=1, keepdims=True)
    count, rise = len(profile), busiest - flattest
    grain = np.log(floors.grain + 1e-30) - middle[:, _ENDS[0] - 1]
    scalars = [
        np.full(count, 2.0 * (count == 1)),
        2.0 * (np.arange(count) == 0),
        np.full(count, 2.0 * (floors.curve is not None)),
        np.full(count, np.log(min(floors.blocks, 4096) / 2048)),
        np.full(count, float(SCALES - len(floors.power))),
        (np.log(floors.contrast + 1e-30) - reference[:, 0]) / 2,
        grain,
        np.full(count, grain[-1]),
        *_irregularity(floors.power[[0, -1], :, _MIDDLE]),
    ]
    columns = [
        middle - reference,
        middle - flattest,
        busiest - middle,
        middle[-1] - middle,
        np.broadcast_to(rise[-1, : _ENDS[0]], (count, _ENDS[0])),
        (middle[0] - middle)[:, : _ENDS[0]],
        np.broadcast_to((middle[-min(count, 2)] - middle[-1])[: _ENDS[0]], (count, _ENDS[0])),
        np.transpose(scalars),
    ]
    return np.concatenate(columns, axis=1).clip(-_REACH, _REACH)


def _irregularity(power: np.ndarray) -> np.ndarray:
    """How unlike the two directions are in (n, channels, 64) spectra, and how far the axes stand out."""
    floor = _NEGLIGIBLE * power[..., 1:].mean(axis=-1, keepdims=True) + 1e-30
    logs = np.log(power.clip(0, None) + floor).reshape(len(power), -1, BLOCK, BLOCK)
    asymmetry = abs(logs - logs.swapaxes(2, 3))[..., :4, :4].mean(axis=(2, 3))
    axes = (logs[..., 0, 3:6] + logs[..., 3:6, 0]).mean(axis=-1) / 2 - logs[..., 2:4, 2:4].mean(axis=(2, 3))
    return np.concatenate([asymmetry, axes])


def regress(rows: np.ndarray, hidden: np.ndarray, output: np.ndarray) -> np.ndarray:
    """A correction for each band; then the log-odds that the noise is white, and is the weakest component's.

    Each matrix's last row is its offset.
    """
    return np.maximum(rows @ hidden[:-1] + hidden[-1], 0) @ output[:-1] + output[-1]


@cache
def _table() -> tuple[np.ndarray, np.ndarray]:
    table = json.loads(TABLE.read_text())
    return np.array(table["hidden"]), np.array(table["output"])


def _shaped(floor: np.ndarray, levels: np.ndarray, bands: np.ndarray, blocks: float) -> np.ndarray:
    """Spectra with these log-levels in the bands, and as much of the floor's own shape as is noise."""
    between = np.array([np.interp(RADIUS, bands @ RADIUS, unit) for unit in np.eye(len(bands))])
    floor = floor.clip(0, None) + _NEGLIGIBLE * floor[:, 1:].mean(axis=1, keepdims=True) + 1e-30
    smooth_floor, smooth = np.log(floor @ bands.T) @ between, levels @ between
    trust = np.exp(np.minimum(smooth - smooth_floor, 0)) * blocks / (blocks + _HALF_TRUST)
    spectra = np.exp(smooth + trust * (np.log(floor) - smooth_floor))
    spectra *= (np.exp(levels) / (spectra @ bands.T)) @ (bands > 0)
    spectra = spectra.reshape(-1, BLOCK, BLOCK)
    # The blocks' means are mostly signal, so their noise is extrapolated, as for a separable spectrum.
    first = np.sqrt(spectra[:, 0, 1] * spectra[:, 1, 0])
    spectra[:, 0, 0] = first * (first / spectra[:, 1, 1]).clip(1, 2.5)
    return spectra
