"""Transfers that run beside the kernels: through pinned memory, on a stream for each direction.

While the device works on one tile or slice, the host stages the next and puts away the last.
"""

import threading
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..arrays import Array, pinned
from .lifetime import hold, release_finished

T = TypeVar("T")

_MOST_PENDING_BYTES = 2**26  # of results on their way, before the host waits for the older half


class _Streams(threading.local):
    """Kept for the life of a thread, since CuPy pools the memory of each stream apart."""

    def __init__(self) -> None:
        self.found: dict[tuple[int, str], Any] = {}

    def get(self, xp: Any, direction: str) -> Any:
        if (key := (xp.cuda.runtime.getDevice(), direction)) not in self.found:
            self.found[key] = xp.cuda.Stream(non_blocking=True)
        return self.found[key]


_streams = _Streams()


def upload(xp: Any, source: np.ndarray, dtype: np.dtype, axes: list[int]) -> Array:
    """``source.transpose(axes)`` as a contiguous array for the current stream, which waits for it."""
    staged, stream = pinned(xp, source.shape, dtype), _streams.get(xp, "up")
    np.copyto(staged, source, casting="unsafe")
    # Memory from the current stream's pool may still be in use by its queued kernels, so the copy lands in
    # memory of its own stream, and need not wait for them.
    with stream:
        landed = xp.empty(staged.shape, dtype)
        landed.set(staged, stream)
    current = xp.cuda.get_current_stream()
    current.wait_event(stream.record())
    moved = landed.transpose(axes).copy()
    hold(xp, (staged, landed))
    return moved


class _Download(NamedTuple):
    tag: Any
    values: Array
    """Kept until the copy has read it."""
    result: np.ndarray
    event: Any


def downloaded(xp: Any, results: Iterable[tuple[T, Array]]) -> Iterator[tuple[T, np.ndarray]]:
    """Each device array on the host, in order. Later ones are queued before earlier ones are waited for."""
    stream, pending = _streams.get(xp, "down"), deque[_Download]()

    def arrived(count: int) -> Iterator[tuple[T, np.ndarray]]:
        if count and not pending[count - 1].event.done:
            pending[count - 1].event.synchronize()
        while pending and pending[0].event.done:
            tag, _, result, _ = pending.popleft()
            yield tag, result

    try:
        for tag, values in results:
            values = xp.ascontiguousarray(values)
            result = pinned(xp, values.shape, values.dtype)
            stream.wait_event(xp.cuda.get_current_stream().record())
            values.get(stream, out=result, blocking=False)
            pending.append(_Download(tag, values, result, stream.record()))
            is_far_ahead = sum(each.result.nbytes for each in pending) > _MOST_PENDING_BYTES
            yield from arrived(len(pending) // 2 if is_far_ahead else 0)
        yield from arrived(len(pending))
    finally:
        if pending:  # after an error, their memory must not go back to the pools yet
            stream.synchronize()
        release_finished()
