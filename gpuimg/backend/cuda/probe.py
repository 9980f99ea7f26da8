"""Finding out whether a CUDA device is present and works."""

from typing import Any

import numpy as np

from .launch import Module

_PROBE = Module(__file__)
_INSTALL = (
    'install one of gpuimg\'s extras, `pip install ".[cuda12]"` or `".[cuda13]"`, '
    "to match the CUDA version that nvidia-smi shows"
)
_ABSENT = (34, 100)  # cudaErrorStubLibrary and cudaErrorNoDevice


class NoDeviceError(RuntimeError):
    """There is no CuPy, or no device for it to use."""


class BrokenDeviceError(RuntimeError):
    """There is a device, but it cannot run our kernels."""


def working_device() -> tuple[Any, str]:
    """CuPy and a description of the current device, once that has compiled a kernel and run it correctly."""
    cupy = _import_cupy()
    if not cupy.cuda.is_available():
        raise _why_unavailable(cupy.cuda.runtime)
    try:
        correct = _answers_correctly(cupy)
        name = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.Device().id)["name"].decode()
    except Exception as error:  # CuPy's errors for the driver, the runtime and NVRTC share no base
        full = isinstance(error, MemoryError) or "out of memory" in str(error)
        fix = (
            "free some of its memory" if full else f"it needs NVRTC, cuBLAS and CUDA's headers, so {_INSTALL}"
        )
        raise BrokenDeviceError(
            f"The CUDA device could not run a test kernel ({_gist(error)}); {fix}."
        ) from error
    if not correct:
        raise BrokenDeviceError(
            "The CUDA device gave a wrong answer to a test kernel; "
            "update the NVIDIA driver, and look for hardware errors with `nvidia-smi -q`."
        )
    return cupy, f"CuPy {cupy.__version__} on {name}"


def _import_cupy() -> Any:
    try:
        import cupy
    except Exception as error:  # a broken installation can fail in any way
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise NoDeviceError(f"The cuda backend needs CuPy; {_INSTALL}.") from error
        raise BrokenDeviceError(
            f"CuPy is installed but did not import ({_gist(error)}); "
            f"uninstall every cupy package and {_INSTALL}."
        ) from error
    return cupy


def _why_unavailable(runtime: Any) -> RuntimeError:
    try:
        if runtime.driverGetVersion():  # zero without a driver
            runtime.getDeviceCount()
    except Exception as error:
        if getattr(error, "status", None) not in _ABSENT:
            return BrokenDeviceError(
                f"The NVIDIA driver does not work with this CuPy ({_gist(error)}); "
                f"update the driver and restart, or {_INSTALL}."
            )
    return NoDeviceError(
        "No CUDA device was found; check that nvidia-smi lists one and that CUDA_VISIBLE_DEVICES "
        "does not hide it, or choose the cpu backend."
    )


def _answers_correctly(cupy: Any) -> bool:
    values = np.arange(_PROBE.constant("THREADS"), dtype=np.float32)
    result = cupy.empty(values.shape, values.dtype)
    _PROBE.launch("reverse", 1, cupy.asarray(values), result)
    # CuPy's own kernels need headers that ours do not, and its matrix product needs cuBLAS.
    doubled = (result + result).reshape(2, -1)
    product = cupy.asarray(np.eye(2, dtype=np.float32)) @ doubled
    return np.array_equal(product.get().ravel(), 2 * values[::-1])


def _gist(error: Exception) -> str:
    lines = [line.strip() for line in str(error).splitlines() if any(map(str.isalpha, line))]
    return lines[0] if lines else type(error).__name__
