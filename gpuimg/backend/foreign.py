"""Taking other libraries' arrays where they lie, through DLPack or the CUDA array interface."""

from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import numpy as np

from .arrays import on_device
from .cuda.lifetime import on_owners_stream
from .cuda.probe import BrokenDeviceError, NoDeviceError, cupy_with_device
from .selection import use_backend

# DLPack's kinds of memory.
_HOST_MEMORY = (1, 3, 11)  # plain, and pinned by CUDA or ROCm
_CUDA_MEMORY = (2, 13)  # a device's own, and managed


def adopt(image: Any) -> Any:
    """A CuPy view of another library's array on a CUDA device. Any other object is left as it is.

    Work that the device's current stream is given from now on waits for the work that produces the array.
    """
    if isinstance(image, np.ndarray) or on_device(image):
        return image
    if hasattr(image, "__dlpack_device__"):
        memory, device = image.__dlpack_device__()
        if memory in _HOST_MEMORY:
            return image if hasattr(image, "__array__") else np.from_dlpack(image)
        if memory not in _CUDA_MEMORY:
            return _by_its_own_copy(image, "it is on a device that is not a CUDA one")
    elif hasattr(image, "__cuda_array_interface__"):
        device = None
    else:
        return image

    try:
        cupy = cupy_with_device()
        if device is None:  # the interface does not name it, and CuPy would copy the array to the current one
            address, _ = image.__cuda_array_interface__["data"]
            device = cupy.cuda.runtime.pointerGetAttributes(address).device if address else None
        with cupy.cuda.Device(device), use_backend("cuda"):
            return cupy.from_dlpack(image) if hasattr(image, "__dlpack_device__") else cupy.asarray(image)
    except (NoDeviceError, BrokenDeviceError) as error:
        return _by_its_own_copy(image, str(error).rstrip("."))


@contextmanager
def queued_on(device: int, stream: int) -> Iterator[None]:
    """Send a block's work to another library's stream, given by its handle. Raises if CUDA cannot be used."""
    cuda, external = cupy_with_device().cuda, SimpleNamespace(__cuda_stream__=lambda: (0, stream))
    with cuda.Device(device), cuda.Stream.from_external(external), use_backend("cuda"), on_owners_stream():
        yield


def _by_its_own_copy(image: Any, reason: str) -> np.ndarray:
    """Some libraries, such as JAX, copy to the host when NumPy asks. Others refuse."""
    refusal = RuntimeError(
        f"cannot use this {type(image).__name__} where it lies: {reason}. Or copy it to the host first, "
        "as with tensor.cpu()"
    )
    if not hasattr(image, "__array__"):
        raise refusal
    try:
        return np.asarray(image)
    except (TypeError, RuntimeError) as error:
        raise refusal from error
