"""The driver, ``libcuda``: loading a module builds its PTX for the host, and a launch queues it."""

import ctypes
import math
import re
from functools import cache
from typing import NamedTuple

from ..harness.machine import log
from . import native, ptx, runtime, streams
from .native import set_int, set_word
from .operands import DYNAMIC_SHARED, c_name

_INVALID_VALUE, _NOT_FOUND, _LAUNCH_FAILED = 1, 500, 719
_MOST_BLOCKS, _MOST_THREADS = (2**31 - 1, 65535, 65535), 1024
_ERROR_NAMES = {
    _INVALID_VALUE: b"CUDA_ERROR_INVALID_VALUE",
    _NOT_FOUND: b"CUDA_ERROR_NOT_FOUND",
    _LAUNCH_FAILED: b"CUDA_ERROR_LAUNCH_FAILED",
    native.UNKNOWN_ERROR: b"CUDA_ERROR_UNKNOWN",
}


class _Function(NamedTuple):
    name: str
    module: ctypes.CDLL
    entry: object
    parameter_bytes: list


_handles = [None]  # modules and functions, by the number that CuPy is given for each


def install():
    _grid()
    native.stub_library(
        "libcuda.so.1",
        {
            "cuModuleLoadData": _load_module,
            "cuModuleUnload": lambda: 0,
            "cuModuleGetFunction": _get_function,
            "cuFuncGetAttribute": lambda value: set_int(value, _MOST_THREADS),
            "cuLaunchKernel": _launch,
            "cuCtxGetCurrent": lambda context: set_word(context, 1),
            "cuCtxGetDevice": runtime.get_device,
            "cuDriverGetVersion": runtime.driver_version,
            "cuGetErrorName": _error_name,
            "cuGetErrorString": _error_name,
        },
    )


@cache
def _grid():
    """Calls of a `PyDLL` hold the GIL, which keeps launches apart."""
    source = (native.HERE / "grid.c").read_text()
    return ctypes.PyDLL(native.build(source, lambda: source, "-O2"), ctypes.RTLD_GLOBAL)


def _give_handle(address, item):
    _handles.append(item)
    set_word(address, len(_handles) - 1)


def _load_module(handle, image):
    text = ctypes.string_at(image).decode()

    def source():
        code, shared_bytes, cooperative = ptx.translate(text)
        return f"{code}\nconst int shared_bytes = {shared_bytes}, cooperative = {cooperative:d};"

    _give_handle(handle, (ctypes.CDLL(native.build(text, source, "-O1", "-Wl,-Bsymbolic")), text))


def _get_function(handle, module, name):
    (module, text), name = _handles[module], ctypes.string_at(name).decode()
    if not hasattr(module, c_name(name)):
        return _NOT_FOUND
    mangled = re.match(r"_Z(\d+)(.*)", name)
    plain = mangled[2][: int(mangled[1])] if mangled else name
    return _give_handle(
        handle, _Function(plain, module, module[c_name(name)], ptx.parameter_bytes(text, name))
    )


def _launch(handle, gx: int, gy: int, gz: int, bx: int, by: int, bz: int, dynamic: int, stream, arguments):
    (name, module, entry, parameter_bytes), grid, block = _handles[handle], (gx, gy, gz), (bx, by, bz)
    sizes = zip((*grid, math.prod(block)), (*_MOST_BLOCKS, _MOST_THREADS), strict=True)
    if not all(1 <= size <= most for size, most in sizes):
        return _INVALID_VALUE
    log.kernels[name] += 1
    log.queue("launch", stream)
    if name in runtime.machine.idle:
        return 0
    static, cooperative = (ctypes.c_int.in_dll(module, key) for key in ("shared_bytes", "cooperative"))
    shared, dim3 = DYNAMIC_SHARED + dynamic if dynamic else static, ctypes.c_uint * 3
    # The arguments are copied now, as CUDA copies them.
    places = native.array_at(arguments, len(parameter_bytes), "u8").tolist() if parameter_bytes else []
    values = [native.array_at(*each, "u1").copy() for each in zip(places, parameter_bytes, strict=True)]

    def run():
        pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
        finished = _grid().run_grid(entry, pointers, dim3(*grid), dim3(*block), shared, cooperative)
        return 0 if finished else _LAUNCH_FAILED

    return streams.submit(stream, run)


def _error_name(error: int, name):
    ctypes.c_char_p.from_address(name).value = _ERROR_NAMES.get(error, _ERROR_NAMES[native.UNKNOWN_ERROR])
