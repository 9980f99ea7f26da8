"""Finding out whether a CUDA device is present and works."""

from typing import Any


class NoDeviceError(RuntimeError):
    """There is no CuPy, or no device for it to use."""


class BrokenDeviceError(RuntimeError):
    """There is a device, but it cannot run our kernels."""


def working_device() -> tuple[Any, str]:
    """CuPy and a description of the current device."""
    try:
        import cupy
    except ImportError as error:
        raise NoDeviceError("the cuda backend needs CuPy; install gpuimg's cuda12 or cuda13 extra") from error
    if not cupy.cuda.is_available():
        raise NoDeviceError("no CUDA device was found")
    return cupy, f"CuPy {cupy.__version__}"
