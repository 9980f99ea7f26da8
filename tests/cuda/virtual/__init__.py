"""The real CuPy on a virtual device, for machines without a physical one.

CuPy runs unmodified. NVRTC compiles every kernel, CuPy's as well as gpuimg's, to PTX, which `ptx` turns into
C and ``grid.c`` runs. `driver`, `runtime` and `libraries` take the place of what lies beneath CuPy.
"""

import platform
import shutil
import sys
import tempfile
import time
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from gpuimg.backend import selection

from ..harness import needs
from ..harness.machine import log

_installed = []


def obstacle():
    """Why there can be no virtual device on this machine, or None."""
    if (sys.platform, platform.machine()) != ("linux", "x86_64") or not all(map(shutil.which, ["gcc", "nm"])):
        return "the virtual device needs Linux on x86-64, gcc and nm"
    return None if find_spec("cupy") else "the virtual device needs CuPy; install the cuda-test extra"


def install(quick=True, cache=None):
    """Put the virtual device beneath CuPy for the rest of this process, unplugged. Returns CuPy.

    The first call decides how kernels are compiled. ``quick`` precompiles CuPy's headers, stops at PTX, and
    takes CuPy's plain reductions for those by blocks of CUB, which cost seconds each. Otherwise NVRTC does
    all that it would do for a user. ``cache`` is the folder in which CuPy keeps the results.
    """
    if not _installed:
        _installed.append(_install(quick, cache))
    return _installed[0]


def _install(quick, cache):
    assert "libcuda.so" not in Path("/proc/self/maps").read_text(), "the machine's own driver is in use"
    from . import driver, libraries, runtime

    for part in (driver, runtime, libraries):
        part.install()
    import cupy
    from cupy.cuda import _compiler_cache, compiler

    # CuPy reads its variables for these on import, which another library may have done already.
    compiler._use_ptx = True
    folder = str(cache or needs.BUILDS / "cupy")
    compiler._kernel_cache_backend = _compiler_cache.DiskKernelCacheBackend(folder)

    def allocate(size):
        memory = cupy.get_default_memory_pool().malloc(size)
        # NaN, so that nothing can count on fresh memory, nor on memory that it has given up.
        runtime.set_bytes(memory.ptr, 0xFF, size, cupy.cuda.get_current_stream().ptr)
        log.peak = max(log.peak, cupy.get_default_memory_pool().used_bytes())
        return memory

    cupy.cuda.set_allocator(allocate)
    _watch_compiler(compiler._NVRTCProgram, quick)
    if quick:
        cupy._core.set_reduction_accelerators([])
    return cupy


def _watch_compiler(program, quick):
    compile_program, headers = program.compile, tempfile.TemporaryDirectory()

    def timed(self, options=(), log_stream=None):
        if quick:
            options = (*options, "--pch", f"--pch-dir={headers.name}")
        else:
            options = tuple(option.replace("-arch=compute_", "-arch=sm_") for option in options)
        start = time.process_time()
        result = compile_program(self, options, log_stream)
        if self.src:  # CuPy compiles an empty file to learn the compiler's version
            log.compilations.append(time.process_time() - start)
        return result

    program.compile = timed


@contextmanager
def plugged_in():
    """Let CuPy find the device, and gpuimg choose its backend afresh. Yields CuPy."""
    if reason := obstacle():
        needs.missing(reason)
    from .runtime import NO_DEVICE, machine

    cupy = install()
    selection._load_once.cache_clear()
    machine.error = 0
    log.reset()
    try:
        yield cupy
    finally:
        machine.error = NO_DEVICE
        selection._load_once.cache_clear()
