"""The imaginary machine behind the stand-in: its current device, its memory, and a log of what it did."""

import itertools
import math
import weakref
from collections import Counter
from contextvars import ContextVar
from dataclasses import dataclass, field

DEVICES = 2

current_device = ContextVar("current_device", default=0)
launch_seeds = itertools.count()


class OutOfMemoryError(MemoryError):
    pass


@dataclass
class Log:
    """What has happened since the last `reset`."""

    uploads: list = field(default_factory=list)
    """The bytes of each copy to the device."""
    downloads: list = field(default_factory=list)
    """The bytes of each copy to the host."""
    waits: int = 0
    """How often the host waited for the device."""
    kernels: Counter = field(default_factory=Counter)
    """Launches of our own kernels, by name."""
    operations: Counter = field(default_factory=Counter)
    """Calls of CuPy's functions that write to device memory, each at least one launch, by name."""
    launches: list | None = None
    """Set it to a list to collect each launch, with its arrays as they were before it."""
    capacity: float = math.inf
    """Allocating past this many bytes fails."""
    used: int = 0
    peak: int = 0

    def reset(self):
        self.__init__(used=self.used, peak=self.used)

    def download(self, size):
        self.downloads.append(size)
        self.waits += 1

    def allocate(self, array):
        """Account for the buffer behind a NumPy array until it is freed. Returns whether it is a new one."""
        while hasattr(array.base, "base"):
            array = array.base
        if id(array) in _live:
            return False
        size = getattr(array, "nbytes", 0)
        if self.used + size > self.capacity:
            raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
        _live.add(id(array))
        self.used += size
        self.peak = max(self.peak, self.used)
        weakref.finalize(array, self._free, id(array), size)
        return True

    def _free(self, identity, size):
        _live.discard(identity)
        self.used -= size


_live = set()
log = Log()


class Device:
    def __init__(self, device=None):
        self.id = current_device.get() if device is None else int(device)
        self._tokens = []

    def __eq__(self, other):
        return isinstance(other, Device) and self.id == other.id

    def __enter__(self):
        self._tokens.append(current_device.set(self.id))
        return self

    def __exit__(self, *exception):
        current_device.reset(self._tokens.pop())

    def synchronize(self):
        log.waits += 1
