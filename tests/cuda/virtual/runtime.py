"""The CUDA runtime. Device memory is the host's, and `streams` decides when queued work is done."""

import ctypes
import itertools
import os
import threading
from dataclasses import dataclass

from ..harness.machine import log
from . import native, streams
from .native import set_int, set_word

INITIALIZATION_ERROR, STUB_LIBRARY, INSUFFICIENT_DRIVER, NO_DEVICE = 3, 34, 35, 100
DEVICES = 2

_NOT_READY, _NON_BLOCKING = 600, 1
_OUT_OF_MEMORY, _MEMORY_BYTES, _ALIGNMENT = 2, 12 << 30, 512
_TO_DEVICE, _TO_HOST = 1, 2
_DEVICE_MEMORY = 2
_WARP_SIZE_OFFSET, _PROPERTIES_BYTES = 308, 600  # in cudaDeviceProp


@dataclass
class Machine:
    """What the runtime reports. Tests change it to be a machine of another kind."""

    error: int = NO_DEVICE
    """What asking for a device fails with; 0 if there is one."""
    driver_version: int = 13050
    capability: tuple[int, int] = (8, 6)
    idle: tuple[str, ...] = ()
    """Kernels whose launches are counted and not run."""
    user: int | None = None
    """The process that has started CUDA. As on a real machine, its forked children cannot use it."""


class _Thread(threading.local):
    device = 0


machine, _thread = Machine(), _Thread()
_allocations = {}  # by address: size and device
_handles = itertools.count(100)  # of streams and events, clear of the numbers of the default streams
_recorded_on = {}  # for each event, its stream
_marks = {}  # and the work that it follows
_pinned = {}  # sizes by address

_libc = ctypes.CDLL(None)
_libc.aligned_alloc.argtypes, _libc.aligned_alloc.restype = [ctypes.c_size_t] * 2, ctypes.c_void_p
_libc.free.argtypes, _libc.free.restype = [ctypes.c_void_p], None


def install():
    creators = ["cudaEventCreate", "cudaEventCreateWithFlags"]
    idle = ["cudaStreamDestroy", "cudaEventDestroy", "cudaGetLastError"]
    functions = {
        **dict.fromkeys(creators, lambda handle: set_word(handle, next(_handles))),
        **dict.fromkeys(idle, lambda: 0),
        "cudaStreamCreate": lambda handle: _create_stream(handle, 0),
        "cudaStreamCreateWithFlags": _create_stream,
        "cudaStreamCreateWithPriority": _create_stream,
        "cudaDriverGetVersion": driver_version,
        "cudaGetDeviceCount": lambda count: _start() or set_int(count, DEVICES),
        "cudaGetDevice": get_device,
        "cudaSetDevice": _set_device,
        "cudaDeviceGetAttribute": _attribute,
        "cudaGetDeviceProperties": _properties,
        "cudaDeviceCanAccessPeer": lambda can: set_int(can, 0),
        "cudaMalloc": _allocate,
        "cudaFree": _free,
        "cudaHostAlloc": _allocate_pinned,
        "cudaFreeHost": _free,
        "cudaMemGetInfo": lambda free, total: set_word(free, _room()) or set_word(total, _MEMORY_BYTES),
        "cudaPointerGetAttributes": _describe_pointer,
        "cudaMemcpy": _copy_and_wait,
        "cudaMemcpyAsync": _copy,
        "cudaMemset": lambda address, value, size: _fill(address, value, size, 0),
        "cudaMemsetAsync": _fill,
        "cudaStreamIsCapturing": lambda stream, status: set_int(status, 0),
        "cudaStreamSynchronize": lambda stream: _wait(stream, streams.mark(stream)),
        "cudaDeviceSynchronize": lambda: streams.finish_all() or log.wait(None),
        "cudaEventSynchronize": lambda event: _wait(_recorded_on[event], _marks[event]),
        "cudaEventQuery": lambda event: 0 if streams.is_reached(_marks.get(event, [])) else _NOT_READY,
        "cudaEventRecord": _record,
        "cudaStreamWaitEvent": _queue_after,
    }
    native.redirect("cupy_backends.cuda.api.runtime", functions)


def driver_version(version):
    set_int(version, machine.driver_version)


def _start():
    if machine.error:
        return machine.error
    machine.user = machine.user or os.getpid()
    return 0 if machine.user == os.getpid() else INITIALIZATION_ERROR


def get_device(device):
    return _start() or set_int(device, _thread.device)


def _set_device(device: int):
    _thread.device = device
    return _start()


def _create_stream(handle, flags: int):
    streams.create(stream := next(_handles), is_blocking=not flags & _NON_BLOCKING)
    set_word(handle, stream)


def _wait(stream, marks):
    streams.reach(marks)
    log.wait(stream)


def _record(event, stream):
    _recorded_on[event], _marks[event] = stream, streams.mark(stream)


def _queue_after(stream, event):
    marks = _marks[event]
    streams.submit(stream, lambda: streams.reach(marks))
    log.queue(f"after {_recorded_on[event]}", stream)


def _attribute(value, attribute: int):
    most_threads, shared_bytes, warp_size, multiprocessors, major, minor = 1, 8, 10, 16, 75, 76
    values = {most_threads: 1024, shared_bytes: 48 << 10, warp_size: 32, multiprocessors: 46}
    values[major], values[minor] = machine.capability
    set_int(value, values.get(attribute, 0))


def _properties(properties):
    ctypes.memmove(properties, b"a virtual device".ljust(_PROPERTIES_BYTES, b"\0"), _PROPERTIES_BYTES)
    set_int(properties + _WARP_SIZE_OFFSET, 32)


def _room():
    return _MEMORY_BYTES - sum(size for size, _ in list(_allocations.values()))


def _allocate(pointer, size):
    if size > _room():
        return _OUT_OF_MEMORY
    address = _libc.aligned_alloc(_ALIGNMENT, size + -size % _ALIGNMENT)
    _allocations[address] = size, _thread.device
    return set_word(pointer, address)


def _free(address):
    streams.finish_all()  # as CUDA does
    _allocations.pop(address, None)
    _pinned.pop(address, None)
    _libc.free(address)


def _allocate_pinned(pointer, size):
    address = _libc.aligned_alloc(_ALIGNMENT, size + -size % _ALIGNMENT)
    _pinned[address] = size
    set_word(pointer, address)


def is_pinned(address):
    return any(start <= address < start + size for start, size in list(_pinned.items()))


def _describe_pointer(attributes, address):
    ctypes.memset(attributes, 0, 24)
    for start, (size, device) in list(_allocations.items()):
        if start <= address < start + size:
            native.array_at(attributes, 2, "i4")[:] = _DEVICE_MEMORY, device


def _copy(target, source, size, direction: int, stream):
    # CUDA may read even pageable memory after the call has returned.
    streams.submit(stream, lambda: ctypes.memmove(target, source, size) and None)
    if direction == _TO_DEVICE:
        log.uploads.append(size)
        log.sources.append(source)
    elif direction == _TO_HOST:
        log.downloads.append(size)
    else:
        log.calls["copy"] += 1
    log.queue("copy", stream)


def _copy_and_wait(target, source, size, direction: int):
    _copy(target, source, size, direction, 0)
    if direction in (_TO_DEVICE, _TO_HOST):
        _wait(0, streams.mark(0))


def set_bytes(address, value, size, stream):
    streams.submit(stream, lambda: ctypes.memset(address, value & 0xFF, size) and None)


def _fill(address, value: int, size, stream):
    set_bytes(address, value, size, stream)
    log.calls["fill"] += 1
    log.queue("fill", stream)
