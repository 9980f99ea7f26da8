"""One thread for the panel's work, so that the viewer stays alive."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from typing import Any

from qtpy.QtCore import QCoreApplication, QObject, Signal

from ._request import Progress


class Worker(QObject):
    """Runs tasks in turn. Its signals, and what is to be done with each result, arrive in Qt's own thread."""

    progressed = Signal(float)
    failed = Signal(str)
    _finished = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self._thread = ThreadPoolExecutor(1, "gpuimg")
        self._cancelled = threading.Event()
        self._finished.connect(self._deliver)
        QCoreApplication.instance().aboutToQuit.connect(self.cancel)

    def start(self, task: Callable[[Progress], Any], then: Callable[[Any], object]) -> None:
        self._thread.submit(self._run, task, then, self._cancelled)

    def cancel(self) -> None:
        """Drop all that has been started. The task under way stops when it next reports its progress."""
        self._cancelled.set()
        self._cancelled = threading.Event()

    def _run(self, task: Callable[[Progress], Any], then: Callable[[Any], object], cancelled: Any) -> None:
        def progress(share: float) -> None:
            if cancelled.is_set():
                raise CancelledError
            self.progressed.emit(share)

        try:
            progress(0)
            outcome = partial(then, task(progress))
        except CancelledError:
            return
        except Exception as error:  # which would otherwise vanish in the thread
            outcome = partial(self.failed.emit, str(error) or type(error).__name__)
        self._finished.emit((outcome, cancelled))

    def _deliver(self, finished: tuple[Callable[[], object], threading.Event]) -> None:
        outcome, cancelled = finished
        if not cancelled.is_set():
            outcome()
