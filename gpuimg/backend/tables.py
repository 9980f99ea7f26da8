"""Small host arrays that kernels read, such as matrices and spectra, and keeping them on a device."""

import threading
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from .arrays import Array

_MOST_BYTES = 2**25  # a batch of 256 colour images has about 1 MB of tables


class Tables:
    """The tables that earlier calls sent to a device, found by their contents. The least recent go first.

    Each stream has its own copies, so that none is read before it has arrived or reused while it is read.
    """

    def __init__(self) -> None:
        self._kept: OrderedDict[tuple[Any, ...], Array] = OrderedDict()
        self._bytes = 0
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Tables, ()  # a copy, or another process, starts with none

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Within this block, `table` sends only what is not here yet."""
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)

    def find(self, xp: Any, values: np.ndarray) -> Array:
        place = xp.cuda.runtime.getDevice(), xp.cuda.get_current_stream().ptr, threading.get_ident()
        key = *place, values.dtype, values.shape, values.tobytes()
        with self._lock:
            if key not in self._kept:
                self._kept[key] = xp.asarray(values)
                self._bytes += values.nbytes
            self._kept.move_to_end(key)
            found = self._kept[key]
            while self._bytes > _MOST_BYTES:
                self._bytes -= self._kept.popitem(last=False)[1].nbytes
        return found


_current: ContextVar[Tables | None] = ContextVar("gpuimg_tables", default=None)


def table(xp: Any, values: Any, dtype: Any = None) -> Array:
    """Host values as a contiguous array of ``xp``, with no wait. It may be shared, so never write to it."""
    values = np.asarray(values, dtype, order="C")
    if xp is np or (tables := _current.get()) is None:
        return xp.asarray(values)
    return tables.find(xp, values)
