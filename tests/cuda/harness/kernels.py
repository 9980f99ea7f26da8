"""The stand-in's ``RawModule`` and ``ElementwiseKernel``, whose launches go to the emulator."""

import math
from typing import NamedTuple

import numpy as np

from . import emulator
from .arrays import ndarray, need_current_device
from .emulator import KernelError, Launch, Program
from .machine import launch_seeds, log

_MOST_BLOCKS = (2**31 - 1, 65535, 65535)
_MOST_THREADS = (1024, 1024, 64)
_ELEMENTWISE_THREADS = 128  # CuPy's default
_C_TYPES = {"b1": "bool", "f4": "float", "f8": "double"} | {
    f"{kind}{size}": f"{sign} {name}"
    for kind, sign in (("i", "signed"), ("u", "unsigned"))
    for size, name in ((1, "char"), (2, "short"), (4, "int"), (8, "long long"))
}


class RawModule:
    def __init__(self, code=None, *, options=(), name_expressions=None):
        self._code, self._names = code, name_expressions or ()

    def get_function(self, name):
        if name not in self._names and f'extern "C" __global__ void {name}(' not in self._code:
            raise KernelError(f"named symbol {name} not found")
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
            if (
                isinstance(arg, np.ndarray)
                or bool(raw) != isinstance(arg, ndarray)
                or (raw and arg.ndim != 1)
            ):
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
        need_current_device([arg])
        if not arg.flags.c_contiguous:
            raise KernelError("a raw kernel ignores strides, and this array is not contiguous")
        return arg._values
    if isinstance(arg, np.generic):
        return None if arg.dtype == np.uintp and arg == 0 else arg  # a null pointer
    if type(arg) in (bool, int, float):
        return np.asarray(arg)[()]  # 64 bits wide
    raise TypeError(f"Unsupported type {type(arg)}")


def _launch(program, grid, block, args):
    grid, block = (*grid, 1, 1)[:3], (*block, 1, 1)[:3]
    sizes = zip((*grid, *block, math.prod(block)), (*_MOST_BLOCKS, *_MOST_THREADS, 1024), strict=True)
    if not all(1 <= size <= most for size, most in sizes):
        raise KernelError(f"CUDA_ERROR_INVALID_VALUE: a grid of {grid} with blocks of {block}")
    launch = Launch(program, grid, block, tuple(args))
    log.kernels[program.kernel] += 1
    if log.launches is not None:
        log.launches.append(launch.copy())
    emulator.run(launch, next(launch_seeds))
