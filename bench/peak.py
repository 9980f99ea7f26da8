"""How near the sliding DCT comes to this CPU's peak, and whether its machine code is vectorised."""

import os
import re
import tempfile

# Numba shows the assembly only of what it has just compiled, so it must not find a cache.
_EMPTY_CACHE = tempfile.TemporaryDirectory()
os.environ.update(NUMBA_CACHE_DIR=_EMPTY_CACHE.name, GPUIMG_THREADS="1")

import numpy as np  # noqa: E402

from gpuimg.backend.cpu.jit import jit  # noqa: E402
from gpuimg.backend.cpu.simd import LANES, load, store  # noqa: E402
from gpuimg.kernels.cpu import _threshold, shrink  # noqa: E402

from .common import best_time  # noqa: E402

OPERATIONS = 18 * 26 + 3 * 64 + 56 + 37
"""For each sample: 18 transforms; square, compare and keep 64 coefficients; add them up; overlap and scale.

A fused multiply-add counts as one, here and in the peak.
"""

_CHAINS, _TURNS = 10, 10**7


@jit
def _multiply_add(space: np.ndarray, turns: int) -> None:
    """Independent chains, enough of them to hide the latency."""
    a, b, c, d, e = load(space, 0), load(space, 1), load(space, 2), load(space, 3), load(space, 4)
    f, g, h, i, j = load(space, 5), load(space, 6), load(space, 7), load(space, 8), load(space, 9)
    k = load(space, 10)
    for _ in range(turns):
        a, b, c, d, e = a * k + k, b * k + k, c * k + k, d * k + k, e * k + k
        f, g, h, i, j = f * k + k, g * k + k, h * k + k, i * k + k, j * k + k
    store(space, 0, a + b + c + d + e + f + g + h + i + j)


def main() -> None:
    planes = np.random.default_rng(0).normal(0, 10, (3, 1080, 1920)).astype(np.float32)
    limits = np.full((3, 8, 8), 729.0)
    rate = peak = 0.0
    for _ in range(20):  # taking turns exposes both to the same drift in the machine's speed
        sliding = best_time(lambda: shrink.shrink(planes, limits, None, None, (1, 1), False), 2)
        chains = best_time(lambda: _multiply_add(np.full(32, 0.5, "f4"), _TURNS), 2)
        rate, peak = max(rate, planes.size / sliding), max(peak, _CHAINS * _TURNS * LANES / chains)
    print(
        f"{rate / 1e6:.0f} megasamples/s at {OPERATIONS} operations each: {rate * OPERATIONS / 1e9:.0f} G/s"
    )
    print(
        f"Peak of one core, with {LANES} lanes: {peak / 1e9:.0f} G/s. Share: {rate * OPERATIONS / peak:.0%}"
    )

    for guide in (None, planes):  # compiles the two weighted passes of `denoise`
        shrink.shrink(planes, limits, guide, None, (1, 1), True)
    loops = _threshold._threshold_strip, shrink._shrink_strip
    assembly = "\n".join(code for loop in loops for code in loop.inspect_asm().values())
    arithmetic = re.findall(r"\bv(?:add|sub|mul|div|fn?m(?:add|sub)\d+)([ps])s\b.*%([xyz])mm", assembly)
    full = sum(found == ("p", "z" if LANES == 16 else "y") for found in arithmetic)
    print(f"Of {len(arithmetic)} x86 float32 arithmetic instructions in the loops, {full} use all the lanes")


if __name__ == "__main__":
    main()
