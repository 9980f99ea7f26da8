"""When queued work runs: at once, or in `deferred` mode at the last moment that CUDA's rules allow.

A device that is far behind its host does the latter. Memory that is reused too early, and a stream that
fails to wait for another, then give wrong values every time instead of once in a while.
"""

import threading
from collections import defaultdict, deque
from contextlib import contextmanager
from dataclasses import dataclass, field

_DEFAULT = (0, 1)  # both are handles of the legacy default stream


@dataclass
class _Stream:
    pending: deque = field(default_factory=deque)
    finished: int = 0
    is_blocking: bool = False
    """Whether it keeps in step with the default stream. Other libraries' streams do not."""


_streams = defaultdict(_Stream)
_lock = threading.RLock()
_modes = []


@contextmanager
def deferred():
    """Within this block, no work runs until the host waits for it, or for something that comes after it."""
    _modes.append(True)
    try:
        yield
    finally:
        _modes.pop()
        finish_all()


def create(stream, is_blocking):
    _streams[stream].is_blocking = is_blocking


def submit(stream, work):
    """Queue ``work()``. What it returns, a CUDA error or None, is passed on if it runs at once."""
    if not _modes:
        return work()
    with _lock:
        _streams[_own(stream)].pending.append((_implied(stream), work))
    return None


def mark(stream):
    """What an event records: the ends of all that work queued now would have to wait for."""
    with _lock:
        return [_end(_own(stream)), *_implied(stream)]


def is_reached(marks):
    return all(_streams[stream].finished >= position for stream, position in marks)


def reach(marks):
    with _lock:
        for stream, position in marks:
            queue = _streams[stream]
            while queue.finished < position:
                before, work = queue.pending.popleft()
                reach(before)
                error = work()
                queue.finished += 1
                assert not error, f"deferred work failed with CUDA error {error}"


def finish_all():
    with _lock:
        reach([_end(stream) for stream in list(_streams)])


def _own(stream):
    return 0 if stream in _DEFAULT else stream


def _end(stream):
    return stream, _streams[stream].finished + len(_streams[stream].pending)


def _implied(stream):
    if stream in _DEFAULT:
        return [_end(other) for other, queue in list(_streams.items()) if queue.is_blocking and queue.pending]
    return [_end(0)] if _streams[stream].is_blocking else []
