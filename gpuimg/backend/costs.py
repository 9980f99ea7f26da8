"""Keeping a small NumPy input on the CPU, where the automatic choice of a device would only be slower.

The device's figures are on paper, since none has been measured. docs/gpu.md states the model.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple

import numpy as np

from .selection import chosen_name, get_backend, use_backend
from .threads import thread_count

_LAUNCH_SECONDS = 60e-6  # of the host's time in Python, CuPy and the driver
_BUS_BYTES_A_SECOND = 12e9  # from pageable memory, over PCIe 3 or 4
_THREAD_SAMPLES = 2**16  # with fewer than this each, more threads do not help


class Cost(NamedTuple):
    launches: int
    nanoseconds: float
    """For each sample, on one CPU thread."""

    def is_quicker_on_cpu(self, array: np.ndarray) -> bool:
        threads = min(thread_count(), max(array.size // _THREAD_SAMPLES, 1))
        on_device = self.launches * _LAUNCH_SECONDS + 2 * array.nbytes / _BUS_BYTES_A_SECOND
        return 1e-9 * self.nanoseconds * array.size / threads < on_device


@contextmanager
def quicker_backend(image: object, cost: Cost) -> Iterator[None]:
    """Under ``auto``, run a block on the cpu backend if this work on a NumPy array is quicker there."""
    is_open = isinstance(image, np.ndarray) and chosen_name() == "auto" and get_backend().name == "cuda"
    with ExitStack() as scope:
        if is_open and cost.is_quicker_on_cpu(np.asarray(image)):
            with suppress(RuntimeError):  # without Numba, the device it is
                scope.enter_context(use_backend("cpu"))
        yield
