"""A noise model in the form that stages use: in the units of a block, for each of its images."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backend import Array, Block, namespace
from ..backend.tables import table
from ..backend.units import Units
from ..kernels.dct import BLOCK
from ..kernels.mixing import mix
from ..kernels.pyramid import halve
from ._channels import brightness_weights
from ._curve import Curve
from ._json import Parts
from ._position import NoiseMap
from ._stabilisers import Stabiliser, stabiliser_of

_STEEPEST = 6  # times the variance of a neighbouring cell, in speckle
_LARGEST_VARIANCE = 1e24  # above any signal, yet safe in float32


class BlockNoise(NamedTuple):
    """An axis of images has length 1 where they all share a model."""

    mixing: np.ndarray
    """(images, components, channels): gives the components that the rest describes."""
    variance: np.ndarray
    """(scales, images, components, 8, 8), for the DCT of each level of the pyramid, with the allowance."""
    units: Units
    """The block's."""
    curve: Curve | None = None
    """(images * components, knots)."""
    to_brightness: np.ndarray | None = None
    """(images, components, components): from their local means to the curve's brightness."""
    map: NoiseMap | None = None
    correlation: np.ndarray | None = None
    """Between slices that are 1, 2, ... apart. None stands for 0."""
    stabiliser: Stabiliser | None = None
    """If there is one, the rest describes the noise after it."""
    cells: Array | None = None
    """What `factors` gives, where an outer stage has already worked that out."""

    @classmethod
    def of(cls, models: Sequence[Parts], units: Units, strength: float = 1) -> "BlockNoise":
        """For one model, or one for each image of a batch: see `can_share_a_block`."""
        centres = np.broadcast_to(units.centre, (len(models), len(models[0].mixing)))
        if len(models) == 1:
            return _one(models[0], centres[0], np.ravel(units.scale)[0], strength)
        mixing, scales = np.array([parts.mixing for parts in models]), np.reshape(units.scale, (-1, 1, 1))
        unit = _in_samples(np.reshape([parts.unit for parts in models], (-1, 1, 1)), scales, strength)
        variance = np.stack([_with_allowance(parts) for parts in models], axis=1) * unit[..., None] ** 2
        noise = cls(mixing, np.minimum(variance, _LARGEST_VARIANCE), units)
        if not (knots := max(0 if parts.curve is None else parts.curve[0].shape[1] for parts in models)):
            return noise
        level = Curve(np.zeros((mixing.shape[1], 1)), np.ones((mixing.shape[1], 1)))
        curves = (parts.curve or level for parts in models)
        brightness, factor = np.stack(
            [each if each[0].shape[1] == knots else each.padded(knots) for each in curves], 1
        )
        brightness = (brightness - brightness_weights(mixing) @ centres[..., None]) / scales
        curve = Curve(brightness.reshape(-1, knots), factor.reshape(-1, knots))
        return noise._replace(curve=curve, to_brightness=_to_brightness(mixing))

    @property
    def is_level(self) -> bool:
        """Whether it is the same at every brightness and position."""
        return self.curve is None and self.map is None

    def spectra(self, block: Block) -> np.ndarray:
        """The variances as (scales, images * components, 8, 8), at the scales that the whole image holds."""
        scales = max((min(block.place.whole[2:]) // BLOCK).bit_length(), 1)
        variance = self.variance[:scales]
        each = np.broadcast_to(variance, (len(variance), len(block.data), *variance.shape[2:]))
        return each.reshape(len(variance), -1, BLOCK, BLOCK)

    def factors(self, block: Block, means: Array) -> Array | None:
        """Multiples of those variances in each 4x4 cell, or None if the noise is the same everywhere.

        ``means`` are those of the components over the same cells, as (images * components, rows, columns).
        """
        if self.cells is not None:
            return self.cells
        xp, factors, shape = namespace(means), None, (len(block.data), -1, *means.shape[1:])
        if self.curve is not None and self.to_brightness is not None:
            curve = Curve(*(np.tile(values, (len(means) // len(values), 1)) for values in self.curve))
            factors = curve(mix(self.to_brightness, means.reshape(shape)).reshape(means.shape))
            if len(self.mixing) == 1 and curve.is_speckle:
                factors = _limited_by_neighbours(factors)
        if self.map is not None:
            factors = xp.ones_like(means) if factors is None else factors
            by_position = table(xp, self.map.over_cells(block.place, *means.shape[1:]))
            factors = (factors.reshape(shape) * by_position).reshape(means.shape)
        return factors

    def factors_of(self, block: Block, components: Array) -> Array | None:
        """The same from the (images * components, height, width) planes themselves."""
        if self.cells is not None or self.is_level:
            return self.cells
        return self.factors(block, halve(halve(components)))


def can_share_a_block(one: Parts, other: Parts) -> bool:
    """Whether `BlockNoise.of` takes the two together."""
    is_plain = all(
        parts.map is None and parts.family is None and not (parts.curve and parts.curve.is_speckle)
        for parts in (one, other)
    )
    return is_plain and one.variance.shape == other.variance.shape


def _one(parts: Parts, centre: np.ndarray, scale: float, strength: float) -> BlockNoise:
    variance = _with_allowance(parts)
    curve, weights = parts.curve, brightness_weights(parts.mixing)
    if curve is not None:
        curve = Curve((curve.brightness - (weights @ centre)[:, None]) / scale, curve.factor)
    unit = _in_samples(parts.unit, scale, strength)
    if (stabiliser := stabiliser_of(parts, curve, centre, scale, strength)) is not None:
        curve, unit = None, stabiliser.unit * min(strength, 1e12)
    variance = np.minimum(variance * unit**2, _LARGEST_VARIANCE)
    mixing = parts.mixing[None]
    to_brightness = None if curve is None else _to_brightness(mixing)
    units = Units(centre, scale)
    return BlockNoise(
        mixing, variance[:, None], units, curve, to_brightness, parts.map, parts.correlation, stabiliser
    )


def _with_allowance(parts: Parts) -> np.ndarray:
    return parts.variance if parts.allowance is None else parts.variance * parts.allowance


def _in_samples(unit: Any, scale: Any, strength: float) -> Any:
    return np.minimum(np.divide(unit, scale), 1e15) * min(strength, 1e12)


def _to_brightness(mixing: np.ndarray) -> np.ndarray:
    return brightness_weights(mixing) @ np.linalg.inv(mixing)


def _limited_by_neighbours(factors: Array) -> Array:
    """No cell's factor is far above the least of the 3x3 cells around it.

    A block spreads what it removes over all its pixels. One that took a lamp's or a radar target's noise out
    of a corner would leave that noise in the dark ground beside it.
    """
    xp = namespace(factors)
    padded = xp.pad(factors, ((0, 0), (1, 1), (1, 1)), "edge")
    rows = xp.minimum(xp.minimum(padded[:, :-2], padded[:, 1:-1]), padded[:, 2:])
    least = xp.minimum(xp.minimum(rows[..., :-2], rows[..., 1:-1]), rows[..., 2:])
    return xp.minimum(factors, _STEEPEST * least)
