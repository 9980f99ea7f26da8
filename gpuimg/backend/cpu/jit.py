"""Compiling the CPU loops: without the GIL, and cached on disk where a disk can be written.

The cache watches only the file that a loop is in: after editing a step that it calls from another file,
delete ``__pycache__``.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_CACHE_LINE = 64

# No "nnan" or "ninf": no-data must survive. No "reassoc": sums keep the order they are written in.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "nsz"},
    "no_cfunc_wrapper": True,
}


class _OptionalCache(FunctionCache):
    """Numba's cache, except that a damaged file or a full disk costs a compilation and not the call."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Numba would first import all that it can compile, which takes longer than most calls.
            # Finished code needs only the runtime that counts references.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def jit(loop: Callable[..., Any]) -> Any:
    """Compile a loop that Python calls."""
    compiled = numba.njit(**_OPTIONS)(loop)
    with suppress(RuntimeError):  # neither the install nor the home folder is writable
        compiled._cache = _OptionalCache(loop)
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
