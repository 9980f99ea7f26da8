"""A log of what the virtual device has been asked to do."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Log:
    """What has happened since the last `reset`."""

    uploads: list = field(default_factory=list)
    """The bytes of each copy to the device."""
    sources: list = field(default_factory=list)
    """The host address of each."""
    downloads: list = field(default_factory=list)
    """The bytes of each copy to the host."""
    waits: int = 0
    """How often the host waited for the device."""
    kernels: Counter = field(default_factory=Counter)
    """Launches of kernels, CuPy's and gpuimg's, by name."""
    calls: Counter = field(default_factory=Counter)
    """Calls of cuBLAS, Thrust and CUB, and copies and fills within the device, by name."""
    compilations: list = field(default_factory=list)
    """The processor seconds of each kernel that NVRTC compiled."""
    peak: int = 0
    """The most bytes that were in use after an allocation."""
    timeline: list = field(default_factory=list)
    """In order, each thing that was queued or waited for, and its stream."""

    def reset(self):
        self.__init__()

    def queue(self, what, stream):
        self.timeline.append((what, stream))

    def wait(self, stream):
        self.waits += 1
        self.queue("wait", stream)


log = Log()
