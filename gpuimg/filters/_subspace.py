"""The filter for images of many bands: only the few components that hold the scene are filtered and kept."""

import numpy as np

from ..backend import Array, Filter, Frame, Planes, namespace
from ..kernels.dct import BLOCK
from ..kernels.pyramid import halve
from ..kernels.shrink import GAIN_CELL
from ..noise.internal import NoiseModel, Subspace, mix, plane_noise
from ._multiscale import ALIGN, QUALITIES, Quality, clean_planes
from .dct import at_least_a_block

_RARE = 4.0  # standard deviations of the energy that noise leaves outside the subspace


def subspace_filter(
    frame: Frame,
    model: NoiseModel,
    subspace: Subspace,
    quality: Quality,
    strength: float,
    whole_shape: tuple[int, int],
) -> Filter | None:
    """As `multiscale_filter`. A pixel whose spectrum is too rare for the subspace keeps what is outside."""
    if not strength:
        return None
    if quality == QUALITIES["balanced"]:  # on so few planes, groups at the finest level cost little
        quality = QUALITIES["best"]._replace(refinements=QUALITIES["best"].refinements[:1])
    noise, (levels, basis, mean) = plane_noise(model, frame.centre, frame.scale), subspace
    live, count = levels > 0, np.count_nonzero(levels)
    sigma = np.where(live, levels * np.clip(model._parts.unit / frame.scale, 1e-12, 1e12), 1)
    whitening, strength = noise.mixing / sigma[:, None], min(strength, 1e6)
    offset = (whitening @ ((mean - frame.centre) / frame.scale)).astype(np.float32)[:, None, None]
    scales = max((min(whole_shape) // BLOCK).bit_length(), 1)
    variances = np.einsum("kc,scyx->skyx", (basis / sigma) ** 2, noise.variance[:scales]) * strength**2

    outside, spare = (np.diag(live) - basis.T @ basis), count - len(basis)
    # Wilson and Hilferty's quantile of a chi-squared variable over its degrees of freedom.
    limit = (1 - 2 / (9 * spare) + _RARE * np.sqrt(2 / (9 * spare))) ** 3 * strength**2

    def apply(planes: Planes) -> Array:
        xp, (_, height, width) = namespace(planes.data), planes.data.shape
        bands = at_least_a_block(planes.data)
        white = mix(whitening, bands) - xp.asarray(offset)
        scene, rest = mix(basis, white), mix(outside, white)
        gain, expected = None, np.float32(spare * limit)
        if noise.gain is not None:
            gains = noise.gain(mix(noise.mixing, halve(halve(bands))))
            gain, cells = mix(basis**2, gains), mix(live[None] / count, gains)[0]
            cells = cells.repeat(GAIN_CELL, 0).repeat(GAIN_CELL, 1)
            expected = expected * cells[: bands.shape[1], : bands.shape[2]]
        # Below a strength of 1 the limit falls among the noise, and so lets some of it stay.
        rest *= (expected / ((rest * rest).sum(axis=0) + np.float32(1e-30))).clip(None, 1) ** 2
        rest += mix(basis.T, scene - clean_planes(scene, variances, gain, quality))
        return xp.ascontiguousarray((bands - mix(np.linalg.inv(whitening), rest))[:, :height, :width])

    return Filter(apply, quality.halo, ALIGN, confined=True)
