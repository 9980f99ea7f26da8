"""What the network is told of each cell. None of it depends on the image's units or offset."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..backend import Array, namespace
from ..backend.tables import table
from ..kernels.cells import POWERS, SPECTRUM
from ..kernels.dct import BLOCK
from ..kernels.mixing import mix
from ..kernels.product import product
from ._batch import mean_where
from ._brightness import BrightnessAxis, knot_weights
from ._channels import brightness_weights
from ._survey import Survey, statistics_of

_LEAST_POWER = 1e-4  # of the typical one: it keeps logarithms finite
_REACH = 12  # the largest logarithm of a contrast that is told apart from larger ones


class Features(NamedTuple):
    """Arrays of (images, components, cells, n) on the backend. Powers are in units of the typical power."""

    powers: Array
    """Logarithms of the kernel's `POWERS`, and of the power in six bands that have a direction."""
    spectrum: Array
    context: Array
    """The cell's brightness, skew, clipping and ties; then what holds for its whole component."""
    knots: Array
    """The cell's share in each knot of the brightness curve. All are zero if it is not usable."""


class Description(NamedTuple):
    """The features of some components, and what it takes to bring results back to the sample's units."""

    features: Features
    typical_power: np.ndarray
    """(images, components, 1), like ``highest``."""
    axis: BrightnessAxis
    knots: np.ndarray
    """That feature, on the host."""
    highest: np.ndarray


def usable_cells(cells: Survey, mixing: np.ndarray) -> np.ndarray:
    """(images, 1, cells): those that can show the noise of the components that ``mixing`` gives."""
    channels = _channels_in(mixing)
    could_be_noisy = (cells.usable & channels).any(axis=1, keepdims=True)
    return could_be_noisy & (cells.present | ~channels).all(axis=1, keepdims=True)


def describe(data: Array, cells: Survey, mixing: np.ndarray) -> Description:
    """For some rows of each image's mixing matrix. Every image must have `usable_cells`."""
    usable, channels = usable_cells(cells, mixing), _channels_in(mixing)
    typical = mixing**2 @ np.exp(mean_where(np.log(cells.low * cells.high + 1e-60) / 2, cells.usable))
    statistics = statistics_of(mix(mixing / np.sqrt(typical), data))

    weights = brightness_weights(mixing)
    own = Survey._make(weights @ values for values in cells)  # each component takes after its channels
    axis = BrightnessAxis.of(own.mean, own.darkest_block, own.brightest_block, usable)
    knots = knot_weights(axis.position(own.mean).astype(np.float32)) * usable[..., None]
    deviation = np.sqrt(typical / (mixing**2).sum(axis=2, keepdims=True))
    clipped = [(share * channels).max(axis=1, keepdims=True) for share in (cells.at_lowest, cells.at_highest)]
    xp = namespace(statistics)
    powers = product(statistics, table(xp, _power_columns()), table(xp, [_LEAST_POWER], np.float32))
    context = _context(own, axis, deviation, clipped)
    features = Features(xp.log(powers), statistics[..., SPECTRUM], xp.asarray(context), xp.asarray(knots))
    highest = own.highest.max(axis=-1, keepdims=True, where=usable, initial=-np.inf)
    return Description(features, typical, axis, knots, highest)


def _channels_in(mixing: Array) -> np.ndarray:
    """(images, channels, 1): which channels the components are made of."""
    return mixing.any(axis=1)[..., None]


@cache
def _power_columns() -> np.ndarray:
    """Takes a cell's statistics to its `POWERS` and to the bands that have a direction.

    Those are the upper parts of the spectrum's first column, its second, and its next two; and of its rows.
    """
    frequency = np.arange(BLOCK)
    columns = [np.outer(frequency >= 3, np.isin(frequency, low)) for low in (0, 1, (2, 3))]
    bands = np.reshape([*columns, *np.transpose(columns, (0, 2, 1))], (-1, BLOCK**2))
    identity = np.eye(SPECTRUM.stop)
    means = identity[:, SPECTRUM] @ (bands.T / bands.sum(axis=1))
    return np.hstack([identity[:, POWERS], means]).astype(np.float32)


def _context(
    own: Survey, axis: BrightnessAxis, deviation: np.ndarray, clipped: list[np.ndarray]
) -> np.ndarray:
    """``clipped`` holds the greatest shares, of any channel, of a cell's lowest and highest value."""

    def contrast(difference: np.ndarray) -> np.ndarray:
        return np.minimum(np.log(np.maximum(difference, 0) / deviation + 0.1), _REACH) / 2

    count, span = own.mean.shape[1], axis.unit * np.expm1(axis.length)
    order = np.arange(count)[:, None]
    columns = [
        *(2 * axis.position(values) - 1 for values in (own.mean, own.darkest_block, own.brightest_block)),
        *(contrast(values - axis.darkest) for values in (own.mean, own.darkest_block, own.brightest_block)),
        contrast(own.highest - own.mean),
        contrast(own.mean - own.lowest),
        *(2 * np.sqrt(share) for share in (own.at_lowest, own.at_highest, own.tied, *clipped)),
        contrast(span),
        np.minimum(axis.length, _REACH) / 4,
        order == 0,
        order == count - 1,
        count > 3,
        1,
    ]
    context = np.empty((*own.mean.shape, len(columns)), np.float32)
    for index, column in enumerate(columns):
        context[..., index] = column
    return context
