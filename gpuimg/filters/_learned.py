"""``quality="learned"``, for photographs: the multiscale filter, then a network's correction."""

import numpy as np

from ..backend import Array, Filter, Frame, Planes
from ..kernels.pyramid import halve
from ..noise.internal import NoiseModel, mix, plane_noise
from ._correction import ALIGN, BASE_QUALITY, HALO, corrected
from ._multiscale import QUALITIES, multiscale_filter

LEARNED_HALO, LEARNED_ALIGN = QUALITIES[BASE_QUALITY].halo + HALO, ALIGN

_TILE_CHANNELS = 4  # the network takes as much memory for grey as for colour; 1080p is still one tile


def learned_filter(
    frame: Frame, model: NoiseModel, strength: float, whole_shape: tuple[int, int]
) -> Filter | None:
    base = multiscale_filter(frame, model, QUALITIES[BASE_QUALITY], strength, whole_shape)
    noise = plane_noise(model, frame.centre, frame.scale)
    if base is None or noise.speckle is not None:
        return base
    variances = noise.variance * min(strength, 1e6) ** 2

    def apply(planes: Planes) -> Array:
        components = mix(noise.mixing, planes.data)
        factors = None if noise.gain is None else noise.gain(halve(halve(components)))
        cleaned = mix(np.linalg.inv(noise.mixing), base.apply(planes._replace(data=components)))
        return corrected(planes.data, cleaned, variances, factors, noise.mixing)

    return Filter(apply, LEARNED_HALO, LEARNED_ALIGN, confined=True, least_channels=_TILE_CHANNELS)
