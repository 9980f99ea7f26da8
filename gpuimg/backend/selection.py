"""Which backend runs: the automatic choice and its overrides."""

import os
import platform
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from .arrays import on_device
from .cuda.lifetime import borrowed, release_finished
from .cuda.precision import full_precision
from .cuda.probe import BrokenDeviceError, NoDeviceError, refuse_if_forked, working_device
from .threads import one_blas_thread

NAMES = ("auto", "cuda", "cpu", "numpy")

_override: ContextVar[str | None] = ContextVar("gpuimg_backend", default=None)
_loading = threading.RLock()  # threads that start together share one probe of the device, and one warning


@dataclass(frozen=True)
class Backend:
    """Where the work is done.

    Attributes
    ----------
    name : str
        ``"cuda"``, ``"cpu"`` or ``"numpy"``.
    description : str
        The hardware and libraries, for people to read.
    xp : module
        The array module: CuPy or NumPy.
    """

    name: str
    description: str
    xp: Any = field(repr=False)


def get_backend() -> Backend:
    """The backend that a call with a NumPy array would use now.

    The choice comes from the innermost `use_backend`, else from ``GPUIMG_BACKEND``, else it is automatic:
    ``cuda`` if a device passes a self-check, ``cpu`` if Numba imports, and ``numpy`` otherwise. The
    automatic choice still gives `denoise` and the metrics to ``cpu`` for an array too small for a device.

    Examples
    --------
    >>> get_backend().name in ("cuda", "cpu", "numpy")
    True
    """
    return _load(chosen_name())


def chosen_name() -> str:
    """What the caller has asked for, which may be ``"auto"``."""
    return _override.get() or os.environ.get("GPUIMG_BACKEND", "").strip().lower() or "auto"


@contextmanager
def use_backend(name: str) -> Iterator[Backend]:
    """Run a block of code on one backend. Other threads keep their own choice.

    A CuPy array is always processed on its own device, whatever is chosen here.

    Parameters
    ----------
    name : {"auto", "cuda", "cpu", "numpy"}

    Raises
    ------
    RuntimeError
        If that backend cannot run here. The message names the fix.

    Examples
    --------
    >>> with use_backend("numpy"):
    ...     get_backend().name
    'numpy'
    """
    backend = _load(name)
    token = _override.set(name)
    try:
        yield backend
    finally:
        _override.reset(token)


@contextmanager
def backend_for(array: object) -> Iterator[Backend]:
    """The backend that processes this array, with the array's device made current.

    Every call's work belongs inside this block, which also keeps another library's memory alive for it.
    """
    release_finished()
    with ExitStack() as scope:
        scope.callback(release_finished)
        if on_device(array):
            refuse_if_forked(array)
            scope.enter_context(array.device)  # type: ignore[attr-defined]
            scope.enter_context(use_backend("cuda"))
            scope.enter_context(borrowed(array))
        if (backend := get_backend()).name == "cuda":
            scope.enter_context(full_precision(backend.xp))
        if backend.name != "numpy":  # which has no threads but those of BLAS
            scope.enter_context(one_blas_thread())
        yield backend


def _load(name: str) -> Backend:
    if name not in NAMES:
        raise ValueError(f"unknown backend {name!r}; GPUIMG_BACKEND and use_backend take {', '.join(NAMES)}")
    with _loading:
        return _load_once(name)


@cache
def _load_once(name: str) -> Backend:
    return {"auto": _best, "cuda": _cuda, "cpu": _cpu, "numpy": _numpy}[name]()


def _best() -> Backend:
    try:
        return _load("cuda")
    except NoDeviceError:
        pass
    except BrokenDeviceError as error:
        warnings.warn(f"{error} Running on the CPU instead.", stacklevel=2)
    try:
        return _load("cpu")
    except RuntimeError:
        return _load("numpy")


def _cuda() -> Backend:
    cupy, description = working_device()
    return Backend("cuda", description, cupy)


def _cpu() -> Backend:
    try:
        import numba

        from .cpu import jit, simd  # noqa: F401  (they need parts of Numba that a release could move)
    except (ImportError, OSError) as error:
        raise RuntimeError(
            f"the cpu backend needs Numba, which did not import ({error}); "
            "run `pip install --upgrade numba`, or choose the slower numpy backend"
        ) from error
    return Backend("cpu", f"Numba {numba.__version__} on {platform.machine()}", np)


def _numpy() -> Backend:
    return Backend("numpy", f"NumPy {np.__version__} on {platform.machine()}", np)


def _choose_afresh() -> None:
    """A forked child has neither the thread that may hold the lock, nor the use of its parent's device."""
    global _loading
    _loading = threading.RLock()
    _load_once.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_choose_afresh)
