"""Keeping memory alive until the device has read it.

A call returns while its kernels and copies are still queued. CuPy's pool knows that, and reuses memory only
on the same stream. NumPy and other libraries do not, and would hand theirs out again as soon as it is freed.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from ..arrays import Array, namespace

_held: list[tuple[Any, object]] = []  # an event, and what must outlive it
_lock = threading.Lock()
_on_owners_stream = ContextVar("gpuimg_on_owners_stream", default=False)


def hold(xp: Any, owner: object) -> None:
    """Keep an object until the work now queued on the current stream is done."""
    event = xp.cuda.Event(disable_timing=True)
    event.record(xp.cuda.get_current_stream())
    with _lock:
        _held.append((event, owner))
    release_finished()


def release_finished() -> None:
    """Let go of what the device has finished with. It does not wait."""
    with _lock:
        before = _held.copy()  # so that other libraries' destructors run outside the lock
        _held[:] = [entry for entry in before if not entry[0].done]


@contextmanager
def borrowed(array: Array) -> Iterator[None]:
    """Hold a device array until the block's work is done, if another library owns its memory."""
    xp = namespace(array)
    try:
        yield
    finally:
        if not (_on_owners_stream.get() or isinstance(array.data.mem, xp.cuda.memory.PooledMemory)):
            hold(xp, array)


@contextmanager
def on_owners_stream() -> Iterator[None]:
    """Say that the block's work is queued on the stream of its arrays' owner, which then orders any reuse."""
    token = _on_owners_stream.set(True)
    try:
        yield
    finally:
        _on_owners_stream.reset(token)


def _abandon() -> None:
    """A forked child may neither query nor destroy its parent's events."""
    global _held, _lock
    _inherited.append(_held)
    _held, _lock = [], threading.Lock()


_inherited: list[object] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_abandon)
