"""Block power spectra on vectors, one lane for each of several blocks side by side.

Each row is first dealt into ``step`` phases, which makes the same sample of neighbouring blocks contiguous.
"""

import numpy as np

from ...backend.cpu.jit import inline, jit, scratch, source
from ...backend.cpu.simd import LANES, load, store
from ...backend.threads import run_parallel
from ..dct import BLOCK
from .butterflies import BLOCK_SCALE, forward, store_eight


def block_power(patches: np.ndarray, step: int) -> np.ndarray:
    channels, count, height, width = patches.shape
    rows, columns = (height - BLOCK) // step + 1, (width - BLOCK) // step + 1
    blocks = count * rows * columns
    # Whole vectors are stored in order, so each overwrites the excess of the last. The final one needs room.
    out = np.empty((channels, BLOCK**2, blocks + LANES), np.float32)
    patches, scales = source(patches), (BLOCK_SCALE**2).astype(np.float32)
    span = -(-columns // LANES) * LANES

    def work(channel: int) -> None:
        phases, ring = scratch(step * (span + LANES)), scratch(BLOCK**2 * span)
        _measure(patches[channel], step, scales, phases, ring, out[channel])

    run_parallel(work, range(channels))
    return out[..., :blocks].reshape(channels, BLOCK**2, count, rows, columns)


@jit
def _measure(
    patches: np.ndarray, step: int, scales: np.ndarray, phases: np.ndarray, ring: np.ndarray, out: np.ndarray
) -> None:
    count, height, width = patches.shape
    columns, span = (width - BLOCK) // step + 1, len(ring) // BLOCK**2
    done = 0
    for patch in range(count):
        for y in range(height):
            _take_row(patches[patch, y], step, phases, ring, y & 7)
            if y < 7 or (y - 7) % step:
                continue
            for s in range(BLOCK):
                for x in range(0, columns, LANES):
                    coefficients = forward(_column(ring, y - 7, s * span + x, BLOCK * span))
                    for q in range(BLOCK):
                        c = coefficients[q]
                        value = c * (1 / BLOCK**2) if q == 0 and s == 0 else c * c * scales[q, s]
                        store(out, (q * BLOCK + s) * out.shape[1] + done + x, value)
            done += columns


@inline
def _take_row(row: np.ndarray, step: int, phases: np.ndarray, ring: np.ndarray, slot: int) -> None:
    """Put the horizontal transforms of a row into the ring."""
    length, span = len(phases) // step, len(ring) // BLOCK**2
    for phase in range(step):
        dealt, samples = phases[phase * length :], row[phase::step]
        for x in range(len(samples)):
            dealt[x] = samples[x]
    o1, o2, o3 = 1 % step * length + 1 // step, 2 % step * length + 2 // step, 3 % step * length + 3 // step
    o4 = 4 % step * length + 4 // step
    for x in range(0, span, LANES):
        left = load(phases, x), load(phases, x + o1), load(phases, x + o2), load(phases, x + o3)
        at = x + o4
        right = load(phases, at), load(phases, at + o1), load(phases, at + o2), load(phases, at + o3)
        store_eight(ring, slot * BLOCK * span + x, span, forward(left + right))


@inline
def _column(ring: np.ndarray, top: int, at: int, stride: int) -> tuple:
    """The same vector of the eight rows from ``top`` on."""
    rows = (top & 7) * stride
    return (
        load(ring, at + rows),
        load(ring, at + ((top + 1) & 7) * stride),
        load(ring, at + ((top + 2) & 7) * stride),
        load(ring, at + ((top + 3) & 7) * stride),
        load(ring, at + ((top + 4) & 7) * stride),
        load(ring, at + ((top + 5) & 7) * stride),
        load(ring, at + ((top + 6) & 7) * stride),
        load(ring, at + ((top + 7) & 7) * stride),
    )
