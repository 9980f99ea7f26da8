"""Sending a kernel's launches to the emulator, with the few parts of CuPy that launching needs."""

import itertools
import math
import sys
from contextlib import contextmanager, nullcontext
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest
from numpy.lib.stride_tricks import as_strided

import gpuimg

from . import emulator
from .emulator import KernelError, Launch, Program
from .needs import need_compiler

_ELEMENTWISE_THREADS = 128  # CuPy's default
_C_TYPES = {"b1": "bool", "f4": "float", "f8": "double"} | {
    f"{kind}{size}": f"{sign} {name}"
    for kind, sign in (("i", "signed"), ("u", "unsigned"))
    for size, name in ((1, "char"), (2, "short"), (4, "int"), (8, "long long"))
}

_seeds = itertools.count()


class Device(nullcontext):
    id = 0


class ndarray(np.ndarray):
    """Host memory that gpuimg takes for a device's."""

    device = Device()

    def get(self):
        return np.array(self)


class Launcher:
    """Takes CuPy's place for the ``cuda`` forms of the kernels, and for nothing above them."""

    ndarray = ndarray
    lib = SimpleNamespace(stride_tricks=SimpleNamespace(as_strided=partial(as_strided, subok=True)))
    RawModule = property(lambda self: RawModule)
    ElementwiseKernel = property(lambda self: ElementwiseKernel)

    def __init__(self):
        self.launches = []

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return lambda *args, **options: np.asarray(getattr(np, name)(*args, **options)).view(ndarray)

    def empty(self, shape, dtype):
        """Nothing may count on fresh memory."""
        return self.full(shape, np.nan if np.dtype(dtype).kind == "f" else 113, dtype)


xp = Launcher()


@contextmanager
def recorded():
    """Let `xp`'s arrays pass for CuPy's, and yield the list that launches go to, with arrays as they were."""
    need_compiler()
    xp.launches = []
    with gpuimg.use_backend("numpy"), pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "cupy", xp)
        yield xp.launches


class RawModule:
    def __init__(self, code=None, *, options=(), name_expressions=None):
        self._code = code

    def compile(self, log_stream):
        pass

    def get_function(self, name):
        return lambda grid, block, args: _launch(Program(self._code, name), grid, block, map(_raw, args))


class Parameter(NamedTuple):
    """A parameter of an ``ElementwiseKernel``, as one call binds it."""

    name: str
    dtype: np.dtype
    is_array: bool


class ElementwiseKernel:
    """Takes raw, contiguous, one-dimensional arrays and scalars, and a ``size``."""

    def __init__(self, in_params, out_params, operation, name="kernel"):
        self._declaration = in_params, out_params, operation, name

    def __call__(self, *args, size):
        inputs, outputs, operation, name = self._declaration
        placeholders, parameters, values, declared = {}, [], [], []
        pairs = list(zip((item.split() for item in f"{inputs},{outputs}".split(",")), args, strict=True))
        for (*raw, kind, _), arg in pairs:
            if bool(raw) != isinstance(arg, ndarray) or np.ndim(arg) != len(raw):
                raise TypeError(f"{name} takes scalars, and raw one-dimensional device arrays")
            if raw and (placeholders.setdefault(kind, arg.dtype) if len(kind) == 1 else kind) != arg.dtype:
                raise TypeError(f"Type is mismatched in {name}: {arg.dtype} for {kind}")
        for position, ((*raw, kind, parameter), arg) in enumerate(pairs):
            dtype = np.dtype(placeholders.get(kind, kind))
            parameters.append(Parameter(parameter, dtype, bool(raw)))
            values.append(_raw(arg) if raw else dtype.type(arg))
            const = "const " * (position <= inputs.count(","))
            declared.append(f"{const}{_C_TYPES[dtype.str[1:]]}{'*' * bool(raw)} {parameter}")

        text = "".join(f"using {key} = {_C_TYPES[dtype.str[1:]]};\n" for key, dtype in placeholders.items())
        text += f"""
            __global__ void {name}({", ".join(declared)}, long long _size) {{
                const struct {{ long long _size; long long size() const {{ return _size; }} }} _ind{{_size}};
                const long long i = blockIdx.x * {_ELEMENTWISE_THREADS}LL + threadIdx.x;
                if (i < _size) {{ {operation}; }}
            }}"""
        program = Program(
            text, name, (self._declaration, tuple(parameters), tuple(sorted(placeholders.items())))
        )
        if size:
            blocks = math.ceil(size / _ELEMENTWISE_THREADS)
            _launch(program, (blocks,), (_ELEMENTWISE_THREADS,), [*values, np.int64(size)])


def _raw(arg):
    """An argument as a raw kernel receives it."""
    if isinstance(arg, ndarray):
        if not arg.flags.c_contiguous:
            raise KernelError("a raw kernel ignores strides, and this array is not contiguous")
        return arg.view(np.ndarray)
    if isinstance(arg, np.generic):
        return None if arg.dtype == np.uintp and arg == 0 else arg  # a null pointer
    if type(arg) in (bool, int, float):
        return np.asarray(arg)[()]  # 64 bits wide
    raise TypeError(f"Unsupported type {type(arg)}")


def _launch(program, grid, block, args):
    launch = Launch(program, (*grid, 1, 1)[:3], (*block, 1, 1)[:3], tuple(args))
    xp.launches.append(launch.copy())
    emulator.run(launch, next(_seeds))
