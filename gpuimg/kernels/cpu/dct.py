"""The DCT of 8x8 blocks, as two products with the basis that keep whole rows in vectors."""

import numpy as np

from ...backend.cpu.jit import jit, scratch, source
from ...backend.cpu.simd import LANES, shuffler, splat, store
from ...backend.threads import run_strips
from ..dct import BLOCK, dct_matrix
from .butterflies import load_eight

_STRIP_BLOCKS = 4096

# Each makes every lane hold one sample of its own block's row.
_s0, _s1, _s2, _s3, _s4, _s5, _s6, _s7 = (
    shuffler(lane - lane % BLOCK + sample for lane in range(LANES)) for sample in range(BLOCK)
)


def block_dct(planes: np.ndarray, inverse: bool) -> np.ndarray:
    width = planes.shape[-1]
    matrix = (dct_matrix().T if inverse else dct_matrix()).astype(np.float32, order="C")
    basis = np.ascontiguousarray(np.tile(matrix.T, LANES // BLOCK))
    out = np.empty(planes.shape, np.float32)
    bands, results = source(planes).reshape(-1, BLOCK, width), out.reshape(-1, BLOCK, width)

    def strip(top: int, bottom: int) -> None:
        _transform(bands, matrix, basis, scratch(BLOCK * LANES), results, top, bottom)

    run_strips(strip, len(bands), max(_STRIP_BLOCKS * BLOCK // width, 1))
    return out


@jit
def _transform(
    bands: np.ndarray,
    matrix: np.ndarray,
    basis: np.ndarray,
    space: np.ndarray,
    out: np.ndarray,
    top: int,
    bottom: int,
) -> None:
    width = bands.shape[2]
    b0, b1, b2, b3, b4, b5, b6, b7 = load_eight(basis, 0, LANES)
    for band in range(top, bottom):
        for x in range(0, width, LANES):
            at, whole = band * BLOCK * width + x, x + LANES <= width
            if not whole:  # one block is left, and it fills half a vector
                for i in range(BLOCK * BLOCK):
                    space[i // BLOCK * LANES + i % BLOCK] = bands[band, i // BLOCK, x + i % BLOCK]
            rows = load_eight(bands, at, width) if whole else load_eight(space, 0, LANES)
            for q in range(BLOCK):
                v = splat(0)
                for i in range(BLOCK):
                    v += rows[i] * matrix[q, i]
                result = (_s0(v, v) * b0 + _s1(v, v) * b1 + _s2(v, v) * b2 + _s3(v, v) * b3) + (
                    _s4(v, v) * b4 + _s5(v, v) * b5 + _s6(v, v) * b6 + _s7(v, v) * b7
                )
                if whole:
                    store(out, at + q * width, result)
                else:
                    store(space, 0, result)
                    for s in range(BLOCK):
                        out[band, q, x + s] = space[s]
