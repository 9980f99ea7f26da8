"""The stage of ``quality="learned"``, for photographs: the multiscale filter, then a network's correction."""

import numpy as np

from ..backend import Array, Block, Footprint, Reach, Stage, per_block
from ..kernels.mixing import mix
from ..kernels.shrink import FACTOR_CELL
from ._correction import ALIGN, BASE_QUALITY, BYTES_A_PIXEL, HALO, corrected
from ._multiscale import QUALITIES, multiscale


def learned(scales: int) -> Stage:
    """For blocks of the components of one grey or RGB image."""
    base = multiscale(QUALITIES[BASE_QUALITY], scales)

    def clean(block: Block) -> Array:
        noise, mixing, result = block.noise, block.noise.mixing[0], next(base.apply(iter([block])))
        # The base filter's result is not valid in its halo, so the network need not look there.
        rim = block.place.cut_rim(base.footprint.plane.halo).in_steps_of(ALIGN)
        rows, columns = rim.inside(*result.shape[2:])
        noisy, cleaned = (
            mix(np.linalg.inv(mixing), data[0, :, rows, columns]) for data in (block.data, result)
        )
        if (factors := noise.factors_of(block, block.planes)) is not None:
            cells = (
                slice(span.start // FACTOR_CELL, -(-span.stop // FACTOR_CELL)) for span in (rows, columns)
            )
            factors = factors[:, *cells]
        channels = corrected(noisy, cleaned, noise.variance[:, 0], factors, mixing)
        result[0, :, rows, columns] = mix(mixing, channels)
        return result

    return per_block(clean, base.footprint.then(Footprint(Reach(HALO, ALIGN), pixel_bytes=BYTES_A_PIXEL)))
