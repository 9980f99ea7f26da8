"""Matrix products in full float32, whatever ``CUPY_TF32`` says.

With that variable set, cuBLAS rounds each operand to 11 bits. That is an error of 16 in a 16-bit pixel.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

_FULL = 1  # CuPy's COMPUTE_TYPE_DEFAULT
_lock = threading.Lock()
_callers: list[int] = []  # the setting that each running call found; the first is the user's


@contextmanager
def full_precision(cupy: Any) -> Iterator[None]:
    """CuPy has one setting for the process, so other threads' products are exact too while a call runs."""
    core = cupy._core
    with _lock:
        _callers.append(core.get_compute_type(np.float32))
        core.set_compute_type(np.float32, _FULL)
    try:
        yield
    finally:
        with _lock:
            found = _callers.pop()
            if not _callers:
                core.set_compute_type(np.float32, found)
