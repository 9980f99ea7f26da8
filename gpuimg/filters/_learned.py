"""The stage of ``quality="learned"``, for photographs: the multiscale filter, then a network's correction."""

import numpy as np

from ..backend import Array, Block, Footprint, Reach, Stage, get_backend, namespace, per_block
from ..backend.tiling import split, tile_pixels
from ..kernels.mixing import mix
from ..kernels.shrink import FACTOR_CELL
from ._correction import ALIGN, BASE_QUALITY, BYTES_A_PIXEL, HALO, corrected
from ._multiscale import QUALITIES, multiscale


def learned(scales: int) -> Stage:
    """For blocks of the components of one grey or RGB image."""
    base = multiscale(QUALITIES[BASE_QUALITY], scales)
    # The network's tiles start on its grid, and clear of the filter's halo, where the result is not valid.
    footprint = base.footprint.then(Footprint(Reach(HALO + -base.footprint.plane.halo % ALIGN, ALIGN)))

    def clean(block: Block) -> Array:
        noise, mixing, cleaned = block.noise, block.noise.mixing[0], next(base.apply(iter([block])))
        factors, result = noise.factors_of(block, block.planes), namespace(cleaned).copy(cleaned)
        # The network needs more memory than the filter, and less halo. So it takes a block in smaller tiles.
        pixels = tile_pixels(get_backend(), Footprint(pixel_bytes=BYTES_A_PIXEL), len(mixing))
        wanted = block.place.cut_rim(footprint.plane.halo).inside(*cleaned.shape[2:])
        for outer, inner, crop in split(cleaned.shape[2:], pixels, HALO, ALIGN, wanted):
            noisy, plain = (mix(np.linalg.inv(mixing), data[0, :, *outer]) for data in (block.data, cleaned))
            cells = (slice(span.start // FACTOR_CELL, -(-span.stop // FACTOR_CELL)) for span in outer)
            local = None if factors is None else factors[:, *cells]
            channels = corrected(noisy, plain, noise.variance[:, 0], local, mixing)
            result[0, :, *inner] = mix(mixing, channels)[:, *crop]
        return result

    return per_block(clean, footprint)
