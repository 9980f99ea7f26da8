"""A noise model's parts as plain arrays, over position and over brightness."""

import numpy as np

from .._display import Lines, Picture, Plot
from ..backend.stage import Place
from ..kernels.shrink import FACTOR_CELL
from ._channels import brightness_weights
from ._json import Parts
from ._position import NoiseMap

_POINTS = 256  # along the longer side of a picture of the map, at most


def sigma_by_position(parts: Parts) -> np.ndarray | None:
    """The RMS of the channels' sigma over the frame, on square cells; None if the model has no map."""
    if parts.map is None:
        return None
    step = max(max(parts.map.shape) / _POINTS, 1)
    rows, columns = (max(round(length / step), 1) for length in parts.map.shape)
    whole = 1, 1, rows * FACTOR_CELL, columns * FACTOR_CELL
    factors = parts.map.over_cells(
        Place((0, parts.map.factors.shape[1] // 2, 0, 0), whole, whole), rows, columns
    )[0]
    return np.sqrt((_variances(parts)[:, None, None] * factors).sum(axis=0)) * parts.unit


def variance_by_brightness(parts: Parts, brightness: np.ndarray) -> np.ndarray | float:
    """The channels' mean variance at some (channels, n) brightnesses, up to a factor and without the map."""
    if parts.curve is None:
        return 1.0
    own = brightness_weights(parts.mixing) @ brightness
    return _variances(parts) @ np.array([np.interp(*each) for each in zip(own, *parts.curve, strict=True)])


def map_within(by_position: NoiseMap, window: tuple[slice, ...]) -> NoiseMap:
    """For a crop of the middle slice."""
    (top, bottom, _), (left, right, _) = map(slice.indices, window, by_position.shape)
    shape, middle = (bottom - top, right - left), by_position.factors.shape[1] // 2
    place = Place((0, middle, top, left), (1, 1, *shape), (1, 1, *by_position.shape))
    return NoiseMap(by_position.over_cells(place, *(-(-n // FACTOR_CELL) for n in shape))[:, None], shape)


def plots(parts: Parts, spectrum: np.ndarray) -> list[Plot]:
    """Of the (..., 8, 8) spectrum, and of the curve and the map if there are any."""
    spectrum = spectrum.reshape(-1, *spectrum.shape[-2:]).mean(axis=0)
    found: list[Plot] = [Picture("Variance by DCT frequency (white: 1)", spectrum, 0, max(spectrum.max(), 2))]
    if parts.curve is not None:
        brightness, factors = parts.curve
        variances = parts.variance[0].mean(axis=(1, 2)) / (parts.mixing**2).sum(axis=1)
        found.append(
            Lines("Sigma by brightness", brightness, np.sqrt(factors * variances[:, None]) * parts.unit)
        )
    if (sigma := sigma_by_position(parts)) is not None:
        found.append(Picture("Sigma by position", sigma, 0, sigma.max() or 1))
    return found


def _variances(parts: Parts) -> np.ndarray:
    """What each component adds to the mean variance of the channels."""
    return (np.linalg.inv(parts.mixing) ** 2).mean(axis=0) * parts.variance[0].mean(axis=(1, 2))
