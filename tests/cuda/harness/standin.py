"""A module that takes CuPy's place."""

import sys
from contextlib import contextmanager
from types import ModuleType, SimpleNamespace

import numpy as np

from gpuimg.backend import selection

from . import arrays, kernels, machine
from .machine import Device, log
from .needs import need_compiler, real_cupy


def _mirror(name, ours):
    def lookup(attribute):
        theirs = real_cupy() if ours is np else getattr(real_cupy(), name, None)
        return arrays.lookup(attribute, ours, theirs)

    module = ModuleType(name)
    module.__getattr__ = lookup
    return module


cupy = _mirror("cupy", np)
vars(cupy).update(
    __version__="stand-in",
    ndarray=arrays.ndarray,
    array=arrays.array,
    asarray=arrays.asarray,
    asnumpy=lambda a: a.get() if isinstance(a, arrays.ndarray) else np.asarray(a),
    linalg=_mirror("linalg", np.linalg),
    fft=_mirror("fft", np.fft),
    RawModule=kernels.RawModule,
    ElementwiseKernel=kernels.ElementwiseKernel,
    cuda=SimpleNamespace(
        Device=Device,
        is_available=lambda: True,
        memory=SimpleNamespace(OutOfMemoryError=machine.OutOfMemoryError),
        runtime=SimpleNamespace(
            driverGetVersion=lambda: 13000,
            getDeviceCount=lambda: machine.DEVICES,
            getDeviceProperties=lambda device: {"name": b"an emulated device"},
        ),
    ),
)


@contextmanager
def installed():
    """Make ``import cupy`` give the stand-in, and let gpuimg choose its backend afresh. Yields the log."""
    need_compiler()
    real_cupy()
    with replaced_cupy(cupy):
        log.reset()
        try:
            yield log
        finally:
            log.reset()


@contextmanager
def replaced_cupy(module):
    """With None, importing CuPy fails."""
    before = {name: sys.modules[name] for name in ["cupy"] if name in sys.modules}
    sys.modules["cupy"] = module
    selection._load_once.cache_clear()
    try:
        yield
    finally:
        sys.modules.pop("cupy", None)
        sys.modules.update(before)
        selection._load_once.cache_clear()
