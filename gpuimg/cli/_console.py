"""What goes to standard error: one line for each error, warning and notice, and the progress bar."""

import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click

_INTERRUPTED = 130  # as a shell reports a process that Ctrl-C ended
#: `kill`, and a terminal that closes.
_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_DECODER_LOGS = ("tifffile", "imagecodecs", "PIL")  # whatever matters in them comes back as an exception

_bars: list[Any] = []


def printable(text: object) -> str:
    """Text on one line, with no character of a file name that a terminal would obey."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def say(line: str) -> None:
    for bar in _bars:
        bar.clear()
    click.echo(printable(line), err=True)


def describe(error: Exception) -> str:
    """The cause of an error, for someone who will not see its traceback."""
    if isinstance(error, FileExistsError):
        return f"{error.filename}: already exists; pass --force to overwrite it"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "out of memory; close other programs, or cut the image into parts"
    expected = isinstance(error, ValueError | RuntimeError | OSError | ImportError)
    return str(error) if expected else f"{type(error).__name__}: {error}"


@contextmanager
def tidy_messages() -> Iterator[None]:
    """Run a command so that its errors, its warnings and the library's notices are one line each."""
    with ExitStack() as cleanup:
        cleanup.enter_context(warnings.catch_warnings())
        warnings.showwarning = lambda message, *where: say(f"warning: {message}")
        cleanup.enter_context(_logging_to("gpuimg", _Notices(), logging.INFO))
        for name in _DECODER_LOGS:
            cleanup.enter_context(_logging_to(name, logging.NullHandler(), logging.ERROR))
        if threading.current_thread() is threading.main_thread():  # so that these also tidy up
            for number in _ENDINGS:
                if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                    cleanup.callback(signal.signal, number, signal.signal(number, signal.default_int_handler))
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            yield
        except (click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except KeyboardInterrupt:
            say("interrupted")
            sys.exit(_INTERRUPTED)
        except (ValueError, RuntimeError, OSError, MemoryError) as error:
            say(f"error: {describe(error)}")
            sys.exit(1)


@contextmanager
def progress_bar(files: int, *, quiet: bool) -> Iterator[Callable[[float], object]]:
    """A function to call with the number of files done. Only a terminal shows it."""
    if quiet or not sys.stderr.isatty():
        yield lambda done: None
        return
    from tqdm import tqdm

    count = "" if files == 1 else " {n:.1f}/{total} files,"
    layout = f"{{percentage:3.0f}}% |{{bar}}|{count} {{remaining}} left"
    columns, rows = os.get_terminal_size(sys.stderr.fileno())  # zero on some terminals
    with tqdm(
        total=files, bar_format=layout, leave=False, ncols=min(columns or 80, 80), nrows=rows or 24
    ) as bar:
        _bars.append(bar)
        try:
            yield lambda done: bar.update(done - bar.n)
        finally:
            _bars.remove(bar)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say("warning: " * (record.levelno >= logging.WARNING) + record.getMessage())


@contextmanager
def _logging_to(name: str, handler: logging.Handler, level: int) -> Iterator[None]:
    logger = logging.getLogger(name)
    before = logger.level
    logger.addHandler(handler)
    logger.setLevel(level)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(before)
