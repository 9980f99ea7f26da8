"""The filter for stacks, on frames and a noise model."""

import math
from collections.abc import Iterator

import numpy as np

from ..backend import Array, Frame, Planes
from ..backend.series import StackFilter
from ..kernels.dct import BLOCK
from ..kernels.pyramid import halve
from ..noise.internal import NoiseModel, plane_noise
from ._multiscale import QUALITIES, multiscale_filter
from ._stack import clean_stack, stack_footprint
from .dct import at_least_a_block

STACK_ALIGN = stack_footprint("fast").slice_align


def stack_margin(quality: str) -> int:
    """How many slices a part of a stack needs beyond each cut end, for its results to be the whole's."""
    return stack_footprint(quality).slice_halo


def stack_halo(quality: str) -> int:
    """The halo that a tile needs, in pixels."""
    return stack_footprint(quality).halo


def stack_filter(
    frame: Frame, length: int, model: NoiseModel, quality: str, strength: float, whole_shape: tuple[int, int]
) -> StackFilter | None:
    """For ``length`` slices in the units of ``frame``, as `multiscale_filter` is for one."""
    planar = multiscale_filter(frame, model, QUALITIES[quality], strength, whole_shape)
    if planar is None:
        return None
    noise, footprint = plane_noise(model, frame.centre, frame.scale), stack_footprint(quality)
    scales = max((min(whole_shape) // BLOCK).bit_length(), 1)
    variances = np.minimum(noise.variance[:scales] * min(strength, 1e12) ** 2, 1e24)

    def prepared(planes: Planes) -> tuple[Array, Array | None]:
        noisy = at_least_a_block(planes.data)
        return noisy, None if noise.gain is None else noise.gain(halve(halve(noisy)))

    def apply(slices: Iterator[Planes], shape: tuple[int, int]) -> Iterator[Array]:
        if length == 1:
            return map(planar.apply, slices)
        results = clean_stack(map(prepared, slices), length, variances, model._parts.along, quality)
        return (result[:, : shape[0], : shape[1]] for result in results)

    return StackFilter(apply, footprint.halo, math.lcm(planar.align, footprint.align), noise.mixing)
