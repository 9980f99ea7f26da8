"""Finding out whether a CUDA device is present and works."""

import ctypes
import os
import sys
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

import numpy as np

from ..arrays import namespace
from .launch import Module

_PROBE = Module(__file__)
_DRIVER = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"
_ABSENT = (34, 100)  # cudaErrorStubLibrary and cudaErrorNoDevice
_NOT_INITIALIZED = 3  # the runtime's and the driver's answer in a forked child
_OLDEST_FOR_CUDA_13 = (7, 5)

_INSTALL = (
    'install one of gpuimg\'s extras: `pip install ".[cuda12]"` if nvidia-smi shows CUDA 12 or the '
    'device\'s compute capability is below 7.5, and `".[cuda13]"` otherwise'
)
_NO_DEVICE = (
    "No CUDA device was found; check that nvidia-smi lists one and that CUDA_VISIBLE_DEVICES "
    "does not hide it, or choose the cpu backend."
)
_FORKED = (
    "CUDA cannot be used in a process that was forked after its parent had used it; start the workers "
    'with multiprocessing.get_context("spawn"), or choose the cpu backend.'
)

_users: list[int] = []  # the process that found a device, which may be an ancestor of this one
_FIRST_PROCESS = os.getpid()


class NoDeviceError(RuntimeError):
    """There is no CuPy, or no device that this process may use."""


class BrokenDeviceError(RuntimeError):
    """There is a device, but it cannot run our kernels."""


def cupy_with_device() -> Any:
    """CuPy, if it finds a device. None is used yet, so the caller can still choose which."""
    refuse_if_forked()
    cupy = _import_cupy()
    _find_device(cupy.cuda.runtime)
    return cupy


def working_device() -> tuple[Any, str]:
    """CuPy and a description of the current device, once that has compiled a kernel and run it correctly."""
    cupy = cupy_with_device()
    try:
        correct = _answers_correctly(cupy)
        name = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.Device().id)["name"].decode()
    except Exception as error:  # CuPy's errors for the driver, the runtime and NVRTC share no base
        if _comes_of_a_fork(error):
            raise NoDeviceError(_FORKED) from error
        raise BrokenDeviceError(
            f"The CUDA device could not run a test kernel ({_gist(error)}); {_remedy(cupy, error)}."
        ) from error
    if not correct:
        raise BrokenDeviceError(
            "The CUDA device gave a wrong answer to a test kernel; "
            "update the NVIDIA driver, and look for hardware errors with `nvidia-smi -q`."
        )
    return cupy, f"CuPy {cupy.__version__} on {name}"


def refuse_if_forked(array: Any = None) -> None:
    """Raise if an ancestor of this process has used CUDA: through gpuimg, or to make this array."""
    if _users and _users[0] != os.getpid():
        raise NoDeviceError(_FORKED)
    if array is not None and not _users:
        _find_device(namespace(array).cuda.runtime)


def _import_cupy() -> Any:
    """Importing CuPy is slow, so look first for the driver that it would need."""
    if sys.modules.get("cupy") is None:
        if find_spec("cupy") is None:
            raise NoDeviceError(f"The cuda backend needs CuPy; {_INSTALL}.")
        try:
            ctypes.CDLL(_DRIVER)
        except OSError as error:
            raise NoDeviceError(_NO_DEVICE) from error
    try:
        import cupy
    except Exception as error:  # a broken installation can fail in any way
        raise BrokenDeviceError(
            f"CuPy is installed but did not import ({_gist(error)}); "
            f"uninstall every cupy package and {_INSTALL}."
        ) from error
    return cupy


def _find_device(runtime: Any) -> None:
    try:
        found = runtime.driverGetVersion() and runtime.getDeviceCount()  # the version is 0 without a driver
    except Exception as error:
        if _comes_of_a_fork(error):
            raise NoDeviceError(_FORKED) from error
        if getattr(error, "status", None) in _ABSENT:
            raise NoDeviceError(_NO_DEVICE) from error
        raise BrokenDeviceError(
            f"The NVIDIA driver does not work with this CuPy ({_gist(error)}); "
            f"update the driver and restart, or {_INSTALL}."
        ) from error
    if not found:
        raise NoDeviceError(_NO_DEVICE)
    _users[:] = [os.getpid()]


def _comes_of_a_fork(error: Exception) -> bool:
    """For a parent that used CUDA through another library."""
    workers = sys.modules.get("multiprocessing")
    is_child = os.getpid() != _FIRST_PROCESS or (workers is not None and workers.parent_process() is not None)
    return is_child and getattr(error, "status", None) == _NOT_INITIALIZED


def _remedy(cupy: Any, error: Exception) -> str:
    if isinstance(error, MemoryError) or "out of memory" in str(error):
        return "free some of its memory"
    with suppress(Exception):  # a broken device may not answer
        major, minor = divmod(int(cupy.cuda.Device().compute_capability), 10)
        if (major, minor) < _OLDEST_FOR_CUDA_13 and cupy.cuda.runtime.runtimeGetVersion() >= 13000:
            return (
                f"CUDA 13 cannot compile for its compute capability, {major}.{minor}, so whatever nvidia-smi "
                'shows, run `pip uninstall cupy-cuda13x` and `pip install ".[cuda12]"`'
            )
    return f"it needs NVRTC, cuBLAS and CUDA's headers, so {_INSTALL}"


def _answers_correctly(cupy: Any) -> bool:
    values = np.arange(_PROBE.constant("THREADS"), dtype=np.float32)
    given, result = cupy.asarray(values), cupy.empty(values.shape, values.dtype)
    _PROBE.launch("reverse", 1, given, result)
    # CuPy's own kernels need headers that ours do not, and its matrix product needs cuBLAS.
    difference = (result - given).reshape(2, -1)  # a kernel that `denoise` needs too
    product = cupy.asarray(np.eye(2, dtype=np.float32)) @ difference
    return np.array_equal(product.get().ravel(), values[::-1] - values)


def _gist(error: Exception) -> str:
    lines = [line.strip() for line in str(error).splitlines() if any(map(str.isalpha, line))]
    return lines[0] if lines else type(error).__name__
