"""What there is to say of a file: its warnings and remarks, which a caller may collect thread by thread."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

log = logging.getLogger("gpuimg")

_notes: ContextVar[list[str] | None] = ContextVar("gpuimg_notes", default=None)


class Remark(str):
    """A note on a file that is no warning."""


def remark(text: str) -> None:
    """Put this with the file's warnings, or in the log if nobody collects those."""
    if (notes := _notes.get()) is None:
        log.info(text)
    elif text not in notes:
        notes.append(Remark(text))


def warn_ignored(option: str, reason: str) -> None:
    warnings.warn(f"{option} is ignored, since {reason}", stacklevel=1)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


@contextmanager
def noting(notes: list[str]) -> Iterator[None]:
    """Collect this thread's warnings. Unlike `warnings.catch_warnings`, threads may do so at once."""
    if not isinstance(warnings.showwarning, _Router):
        warnings.showwarning = _Router(warnings.showwarning)
        warnings.filterwarnings("always", category=UserWarning, module="gpuimg")  # for each file, not once
    token = _notes.set(notes)
    try:
        yield
    finally:
        _notes.reset(token)


class _Router:
    """Stands in for `warnings.showwarning`, and hands on the warnings that nobody is collecting."""

    def __init__(self, show: Callable[..., None]) -> None:
        self.show = show

    def __call__(self, message: Warning | str, *where: Any, **more: Any) -> None:
        if (notes := _notes.get()) is None:
            self.show(message, *where, **more)
        elif str(message) not in notes:
            notes.append(str(message))
