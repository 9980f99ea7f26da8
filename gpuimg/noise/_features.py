"""What the network is told of each cell. None of it depends on the image's units or offset."""

from typing import NamedTuple

import numpy as np

from ..backend import Array, namespace
from ..kernels.cells import POWERS, SPECTRUM, cell_statistics
from ._channels import brightness_weights, mix
from ._curve import BrightnessAxis, knot_weights
from ._sample import Sample
from ._survey import Survey, at_least_a_tile

_LEAST_POWER = 1e-4  # of the typical one: it keeps logarithms finite
_REACH = 12  # the largest logarithm of a contrast that is told apart from larger ones


class Features(NamedTuple):
    """Arrays of (..., components, cells, n) on the backend. Powers are in units of the typical power."""

    powers: Array
    """Logarithms of the kernel's `POWERS`."""
    spectrum: Array
    context: Array
    """The cell's brightness, skew, clipping and ties; then what holds for its whole component."""
    knots: Array
    """The cell's share in each knot of the brightness curve. All are zero if it is not usable."""


class Description(NamedTuple):
    """The features of some components, and what it takes to bring results back to the sample's units."""

    features: Features
    typical_power: np.ndarray
    axis: BrightnessAxis
    position: np.ndarray
    """(components, usable cells): their brightness on the axis."""
    highest: np.ndarray


def describe(sample: Sample, cells: Survey, mixing: np.ndarray) -> Description | None:
    """For the components that some rows of a mixing matrix give. None if no cell can show noise."""
    channels, each_usable = np.flatnonzero(mixing.any(axis=0)), cells.usable
    usable: Array = each_usable[channels].any(axis=0) & cells.present[channels].all(axis=0)
    if not usable.any():
        return None
    log_power = np.log(cells.low * cells.high + 1e-60) / 2
    typical = mixing**2 @ np.exp((log_power * each_usable).sum(axis=1) / each_usable.sum(axis=1).clip(1))
    statistics = cell_statistics(at_least_a_tile(mix(mixing / np.sqrt(typical)[:, None], sample.data)))

    weights = brightness_weights(mixing)
    own = Survey._make(weights @ values for values in cells)  # each component takes after its channels
    axis = BrightnessAxis.of(
        own.mean[:, usable], own.darkest_block[:, usable], own.brightest_block[:, usable]
    )
    position = axis.position(own.mean)
    deviation = np.sqrt(typical / (mixing**2).sum(axis=1))[:, None]
    context = _context(own, axis, deviation, cells.at_lowest[channels], cells.at_highest[channels])
    xp = namespace(statistics)
    features = Features(
        xp.log(statistics[..., POWERS] + np.float32(_LEAST_POWER)),
        statistics[..., SPECTRUM],
        xp.asarray(context),
        xp.asarray((knot_weights(position) * usable[:, None]).astype(np.float32)),
    )
    return Description(features, typical, axis, position[:, usable], own.highest[:, usable].max(axis=1))


def _context(
    own: Survey, axis: BrightnessAxis, deviation: np.ndarray, at_lowest: np.ndarray, at_highest: np.ndarray
) -> np.ndarray:
    def contrast(difference: np.ndarray) -> np.ndarray:
        return np.log(difference.clip(0, None) / deviation + 0.1).clip(None, _REACH) / 2

    count, span = len(own.mean), axis.unit * np.expm1(axis.length)
    order = np.arange(count)[:, None]
    columns = [
        *(2 * axis.position(values) - 1 for values in (own.mean, own.darkest_block, own.brightest_block)),
        *(contrast(values - axis.darkest) for values in (own.mean, own.darkest_block, own.brightest_block)),
        contrast(own.highest - own.mean),
        contrast(own.mean - own.lowest),
        *(2 * np.sqrt(share) for share in (own.at_lowest, own.at_highest, own.tied)),
        *(2 * np.sqrt(share.max(axis=0)) for share in (at_lowest, at_highest)),
        contrast(span),
        axis.length.clip(None, _REACH) / 4,
        order == 0,
        order == count - 1,
        count > 3,
        1,
    ]
    return np.stack(np.broadcast_arrays(*columns), axis=-1, dtype=np.float32)
