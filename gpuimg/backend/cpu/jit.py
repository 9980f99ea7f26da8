"""Compiling the CPU loops: without the GIL, and cached on disk where a disk can be written."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.core import event

from .recycling import SMALLEST_BLOCK, recycled

_CACHE_LINE, _HUGE_PAGE = 64, 2**21

# No "nnan" or "ninf": no-data must survive. No "reassoc": sums keep the order they are written in.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "nsz"},
    "no_cfunc_wrapper": True,
}


def jit(loop: Callable[..., Any]) -> Any:
    """Compile a loop that Python calls."""
    compiled = numba.njit(**_OPTIONS)(loop)
    with suppress(Exception):  # no folder can be written, or Numba has moved something that the cache needs
        from .cache import LoopCache

        compiled._cache = LoopCache(loop)
    return compiled


def inline(step: Callable[..., Any]) -> Any:
    """Compile a step that only other loops call, and that allocates nothing.

    It borrows its arrays: counting references to them would cost more than most steps do.
    """
    return numba.njit(forceinline=True, no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(step)


def source(array: np.ndarray) -> np.ndarray:
    """An input for a loop: contiguous and read-only, since Numba compiles again for each layout and flag."""
    view = np.require(array, requirements=["C", "A"]).view()
    view.flags.writeable = False
    return view


def scratch(size: int) -> np.ndarray:
    """Zeroed float32 working space that starts on a cache line, so that no vector straddles two."""
    space = np.zeros(size + _CACHE_LINE // 4, np.float32)
    start = -space.ctypes.data % _CACHE_LINE // 4
    return space[start : start + size]


def output(shape: tuple[int, ...], dtype: Any = np.float32) -> np.ndarray:
    """An empty array for a loop to fill. A large one lies on whole huge pages, where the system has them.

    NumPy asks for those, but the ragged ends of its arrays get small pages, whose faults cost far more.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    unit = _HUGE_PAGE if size > 2 * _HUGE_PAGE else _CACHE_LINE
    room = size + -size % unit + unit
    memory = recycled(room) if size >= SMALLEST_BLOCK else np.empty(room, np.uint8)
    return memory[-memory.ctypes.data % unit :][:size].view(dtype).reshape(shape)


@cache
def _announce() -> None:
    logging.getLogger("gpuimg").info("compiling the CPU kernels for this machine; later runs start at once")


class _Announcer(event.Listener):
    def on_start(self, compilation: event.Event) -> None:
        # This hears every compilation in the process, and code made by exec belongs to no module.
        if str(compilation.data["dispatcher"].py_func.__module__).startswith("gpuimg."):
            _announce()

    def on_end(self, compilation: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())
