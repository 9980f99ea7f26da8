"""How much memory is free for a call's work, on the host or on the current device."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from .selection import Backend

_MEMINFO, _CGROUP = Path("/proc/meminfo"), Path("/sys/fs/cgroup")


def free_bytes(backend: Backend) -> int:
    """What can be allocated now without an error or paging. It does not wait for a device.

    Waiting for a `MemoryError` is not enough: Windows pages a device's memory to the host instead, and Linux
    kills the process.
    """
    return _free_on_device(backend.xp) if backend.name == "cuda" else _free_on_host()


def _free_on_device(cupy: Any) -> int:
    pool = cupy.get_default_memory_pool()
    free = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
    return max(min(free, limit - pool.used_bytes()), 0) if (limit := pool.get_limit()) else free


def _free_on_host() -> int:
    """The least of what the system and a container allow. Cached files count as free."""
    found = [sys.maxsize]
    with suppress(OSError, ValueError):
        found.append(_entry(_MEMINFO, "MemAvailable:") * 1024)
    with suppress(OSError, ValueError):  # the limit reads "max" if there is none
        found.append(int((_CGROUP / "memory.max").read_text()) - _entry(_CGROUP / "memory.stat", "anon"))
    with suppress(AttributeError, OSError, ValueError):  # all of it, where no more is known
        found.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return max(min(found), 0)


def _entry(path: Path, name: str) -> int:
    words = path.read_text().split()
    return int(words[words.index(name) + 1])
