"""Block distances on vectors, each of which holds whole rows of a block."""

import numpy as np

from ...backend.cpu.jit import jit, source
from ...backend.cpu.simd import LANES, load_rows, splat, total
from ...backend.threads import run_strips
from ..dct import BLOCK

_REFERENCES_A_JOB = 2048


def block_distances(
    plane: np.ndarray, references: np.ndarray, centres: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    plane, references, centres, offsets = map(source, (plane, references, centres, offsets))
    out = np.empty((*centres.shape, len(offsets)), np.float32)

    def work(first: int, last: int) -> None:
        _distances(plane, references[first:last], centres[first:last], offsets, out[first:last])

    run_strips(work, len(references), _REFERENCES_A_JOB)
    return out


@jit
def _distances(
    plane: np.ndarray, references: np.ndarray, centres: np.ndarray, offsets: np.ndarray, out: np.ndarray
) -> None:
    width = plane.shape[1]
    for n in range(len(references)):
        reference = references[n]
        for k in range(centres.shape[1]):
            centre = centres[n, k]
            for m in range(len(offsets)):
                other, squares = centre + offsets[m], splat(0)
                for y in range(0, BLOCK, LANES // BLOCK):
                    at = y * width
                    difference = load_rows(plane, reference + at, width) - load_rows(plane, other + at, width)
                    squares += difference * difference
                out[n, k, m] = total(squares)
