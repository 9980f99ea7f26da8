"""How near the sliding DCT comes to this CPU's peak, and whether its machine code is vectorised."""

import os
import re
import tempfile
import time
from collections.abc import Callable
from functools import partial

# Numba shows the assembly only of what it has just compiled, so it must not find a cache.
_EMPTY_CACHE = tempfile.TemporaryDirectory()
os.environ.update(NUMBA_CACHE_DIR=_EMPTY_CACHE.name, GPUIMG_THREADS="1")

import numpy as np  # noqa: E402

from gpuimg.backend.cpu.jit import jit  # noqa: E402
from gpuimg.backend.cpu.simd import LANES, load, store  # noqa: E402
from gpuimg.kernels.cpu import _threshold, shrink  # noqa: E402
from gpuimg.kernels.cpu.butterflies import load_eight  # noqa: E402

from .common import best_time  # noqa: E402

OPERATIONS = 18 * 26 + 3 * 64 + 56 + 37
"""For each sample: 18 transforms; square, compare and keep 64 coefficients; add them up; overlap and scale.

A fused multiply-add counts as one, here and in the peak.
"""

_TURNS = 2 * 10**6


@jit
def _multiply_add(space: np.ndarray, turns: int) -> int:
    """Independent chains, enough of them to hide the latency. Returns the vector operations done."""
    a, b, c, d, e = load(space, 0), load(space, 1), load(space, 2), load(space, 3), load(space, 4)
    f, g, h, i, j = load(space, 5), load(space, 6), load(space, 7), load(space, 8), load(space, 9)
    k = load(space, 10)
    for _ in range(turns):
        a, b, c, d, e = a * k + k, b * k + k, c * k + k, d * k + k, e * k + k
        f, g, h, i, j = f * k + k, g * k + k, h * k + k, i * k + k, j * k + k
    store(space, 0, a + b + c + d + e + f + g + h + i + j)
    return 10 * turns


@jit
def _multiply_add_and_add(space: np.ndarray, turns: int) -> int:
    """As many additions as multiply-adds, for a core whose adders work beside its multipliers, as AMD's do.

    Two units of each kind need eight chains at a latency of four cycles, and six at one of three.
    """
    a, b, c, d, e, f, g, h = load_eight(space, 0, 1)
    p, q, r, s, t, u, k, _ = load_eight(space, 8, 1)
    for _turn in range(turns):
        for _step in range(3):
            a, b, c, d = a * k + k, b * k + k, c * k + k, d * k + k
            p, q, r, s, t, u = p + k, q + k, r + k, s + k, t + k, u + k
            e, f, g, h = e * k + k, f * k + k, g * k + k, h * k + k
        p, q, r, s, t, u = p + k, q + k, r + k, s + k, t + k, u + k
    store(space, 0, a + b + c + d + e + f + g + h + p + q + r + s + t + u)
    return 48 * turns


def _operations_a_second(loop: Callable[[np.ndarray, int], int]) -> float:
    def work() -> int:
        return loop(np.full(64, 0.5, "f4"), _TURNS)

    return work() * LANES / best_time(work, 2, time.process_time)


def main() -> None:
    planes = np.random.default_rng(0).normal(0, 10, (3, 1080, 1920)).astype(np.float32)
    limits = np.full((3, 8, 8), 729.0)

    def samples_a_second() -> float:
        work = partial(shrink.threshold, planes, limits, 1)
        return planes.size / best_time(work, 2, time.process_time)

    # Taking turns exposes all three to the same drift in the machine's speed.
    loops = _multiply_add, _multiply_add_and_add
    rate, fused, mixed = np.max(
        [[samples_a_second(), *map(_operations_a_second, loops)] for _ in range(20)], 0
    )
    print(
        f"{rate / 1e6:.0f} megasamples/s at {OPERATIONS} operations each: {rate * OPERATIONS / 1e9:.0f} G/s"
    )
    print(
        f"One core, {LANES} lanes: {fused / 1e9:.0f} G/s of multiply-adds, {mixed / 1e9:.0f} with additions"
    )
    print(f"Share of the higher: {rate * OPERATIONS / max(fused, mixed):.0%}")

    for guide in (None, planes):  # compiles the two passes of `denoise`
        shrink.shrink(planes, limits, guide, None, (1, 3, 0, 2))
    strips = _threshold._threshold_strip, shrink._shrink_strips
    assembly = "\n".join(code for loop in strips for code in loop.inspect_asm().values())
    arithmetic = re.findall(r"\bv(?:add|sub|mul|div|fn?m(?:add|sub)\d+)([ps])s\b.*%([xyz])mm", assembly)
    full = sum(found == ("p", "z" if LANES == 16 else "y") for found in arithmetic)
    print(f"Of {len(arithmetic)} x86 float32 arithmetic instructions in the loops, {full} use all the lanes")


if __name__ == "__main__":
    main()
