"""Large blocks of memory, used again once their arrays are gone.

The system clears each page that it hands out, which took a fifth of the time of denoising a 1080p image.
"""

import weakref
from collections import deque
from contextlib import suppress

import numpy as np

SMALLEST_BLOCK = 2**19
"""The C library keeps smaller ones for itself."""

_MOST_IDLE_BYTES, _MOST_IDLE = 160 * 2**20, 48  # what one tile needs
_SLACK = 1.25  # a block may be this many times as large as what it is used for

# Oldest first. Blocks come back from any thread and from the garbage collector, so there is no lock to take.
_idle: deque[np.ndarray] = deque()


def recycled(size: int) -> np.ndarray:
    """At least so many bytes, of any content."""
    block = _take(size)
    # Views of an array over a buffer refer to that array, so it lives as long as any of them does.
    lent = np.frombuffer(block.data, np.uint8)
    weakref.finalize(lent, _give_back, block).atexit = False
    return lent


def _take(size: int) -> np.ndarray:
    with suppress(IndexError):  # another thread took the last
        for _ in range(len(_idle)):
            if size <= (block := _idle.pop()).size <= _SLACK * size:
                return block
            _idle.appendleft(block)
    return np.empty(size, np.uint8)


def _give_back(block: np.ndarray) -> None:
    if block.size <= _MOST_IDLE_BYTES // 2:
        _idle.append(block)
    with suppress(IndexError):
        while len(_idle) > _MOST_IDLE or sum(each.size for each in list(_idle)) > _MOST_IDLE_BYTES:
            _idle.popleft()
