"""The stage of ``quality="learned"``, for photographs: the multiscale filter, then a network's correction."""

import numpy as np

from ..backend import Array, Block, Footprint, Reach, Stage, per_block
from ..kernels.mixing import mix
from ._correction import ALIGN, BASE_QUALITY, BYTES_A_PIXEL, HALO, corrected
from ._multiscale import QUALITIES, multiscale


def learned(scales: int) -> Stage:
    """For blocks of the components of one grey or RGB image."""
    base = multiscale(QUALITIES[BASE_QUALITY], scales)

    def clean(block: Block) -> Array:
        noise, mixing = block.noise, block.noise.mixing[0]
        noisy, cleaned = (
            mix(np.linalg.inv(mixing), data[0]) for data in (block.data, next(base.apply(iter([block]))))
        )
        result = corrected(
            noisy, cleaned, noise.variance[:, 0], noise.factors_of(block, block.planes), mixing
        )
        return mix(mixing, result)[None]

    return per_block(clean, base.footprint.then(Footprint(Reach(HALO, ALIGN), pixel_bytes=BYTES_A_PIXEL)))
