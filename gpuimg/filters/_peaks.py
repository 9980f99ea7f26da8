"""How far each pixel stands out from its surroundings, and how sharply: what finds and reports spikes."""

from typing import Any, NamedTuple

import numpy as np

from ..backend import Array
from ..backend.fusion import fused
from ..kernels.windows import local, mirrored

BACKGROUND, SURROUNDINGS = 5, 9  # the windows of the median, and of the spread around it
_OUTLIER, _ROUNDS = 3.0, 3  # the spread is a mean of deviations, each capped at this many times itself
_TO_SIGMA = 1.29  # makes that the standard deviation of Gaussian noise
_CLUTTER = 15  # the window in which other things that stand out make a spike doubtful

# In spreads, which are standard deviations where there is only Gaussian noise.
POINT, CLEAR = 4.5, 8.0

# Shares of a spike's height that the pixels beside it may have. A star 1.5 pixels wide gives them 0.29.
_SHARP, _SHARP_PAIR, _ALONE = 0.2, 0.1, 0.05

PEAK_REACH = 2 + (_ROUNDS + 1) * (SURROUNDINGS // 2) + _CLUTTER // 2

_BESIDE = ((-1, 0), (1, 0), (0, -1), (0, 1))
_BEYOND = tuple((-2 * y, -2 * x) for y, x in _BESIDE)  # past the pixel opposite each of those
_CORNERS = ((-1, -1), (-1, 1), (1, -1), (1, 1))


class Peaks(NamedTuple):
    """Each is a map, of planes along the last two axes."""

    background: Array
    height: Array
    """The distance from the background, up or down."""
    sign: Array
    spread: Array
    point: Array
    """Where a pixel stands out, and the four beside it hardly do."""
    sharp: Array
    """The points, and the pixels of lines that are one or two wide."""
    joined: Array
    """Where a pixel beside has over half the height."""
    lone: Array
    """The points that none of their eight neighbours comes near."""
    level: Array
    """Where the pixels beside are not raised at all, and single photons would not explain the height."""

    @classmethod
    def of(cls, planes: Array) -> "Peaks":
        background = local("median", planes, BACKGROUND)
        height, sign, energy = _departure(planes, background)
        spread = local("mean", height, SURROUNDINGS)
        for _ in range(_ROUNDS):
            spread = local("mean", _capped(height, spread), SURROUNDINGS)
        spread, is_dense = _spread(
            spread, local("mean", energy, SURROUNDINGS), background, local("min", planes, SURROUNDINGS)
        )
        padded, (rows, columns) = mirrored(planes, 2, 2), planes.shape[-2:]
        neighbours = [
            padded[..., 2 + y : 2 + y + rows, 2 + x : 2 + x + columns]
            for y, x in _BESIDE + _BEYOND + _CORNERS
        ]
        return cls(
            background,
            height,
            sign,
            spread,
            *_shapes(background, height, sign, spread, is_dense, *neighbours),
        )

    def strength(self, height: Array, spikes: Array) -> Array:
        """A signed height, over the noise and over all that stands out nearby except the spikes."""
        clutter = local("mean", _energy_outside(self.height, spikes), _CLUTTER)
        return _over_noise(height, self.sign, self.spread, clutter)


@fused
def _departure(xp: Any, planes: Array, background: Array) -> tuple[Array, ...]:
    excess = planes - background
    return xp.abs(excess), xp.sign(excess), excess * excess


@fused
def _capped(xp: Any, height: Array, spread: Array) -> Array:
    return xp.minimum(height, _OUTLIER * spread)


@fused
def _spread(xp: Any, robust: Array, energy: Array, background: Array, lowest: Array) -> tuple[Array, ...]:
    """Where most pixels are at the lowest value, the others may be single photons, and so are the noise."""
    is_dense = background != lowest
    return xp.where(is_dense, robust * _TO_SIGMA, xp.sqrt(energy)), is_dense


@fused
def _shapes(
    xp: Any, background: Array, height: Array, sign: Array, spread: Array, is_dense: Array, *neighbours: Array
) -> tuple[Array, ...]:
    # How far each neighbour departs from this pixel's background, in the same direction as it.
    raised = [(neighbour - background) * sign for neighbour in neighbours]
    (up, down, left, right), beyond, corners = raised[:4], raised[4:8], raised[8:]
    around = (up + down + left + right) / 4
    point = (height > POINT * spread) & (around < _SHARP * height + spread / 2)

    vertical, horizontal = xp.maximum(up, down), xp.maximum(left, right)
    narrow = xp.minimum(vertical, horizontal) < _SHARP * height + spread
    for near, far in zip(raised[:4], beyond, strict=True):
        narrow = narrow | (xp.maximum(near, far) < _SHARP_PAIR * height)
    joined = xp.maximum(vertical, horizontal) > height / 2
    corner = xp.maximum(xp.maximum(*corners[:2]), xp.maximum(*corners[2:]))
    lone = point & ~joined & (corner < height / 2)
    level = is_dense & (xp.abs(around) < _ALONE * height + spread / 2)
    return point, point | (narrow & (height > CLEAR * spread)), joined, lone, level


@fused
def _energy_outside(xp: Any, height: Array, spikes: Array) -> Array:
    return height * height * ~spikes


@fused
def _over_noise(xp: Any, height: Array, sign: Array, spread: Array, clutter: Array) -> Array:
    return sign * height / (xp.maximum(spread, xp.sqrt(clutter)) + np.float32(1e-20))
