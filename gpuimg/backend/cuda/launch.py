"""The one way to start a CUDA kernel.

CuPy checks neither the number nor the types of a raw kernel's arguments, and ignores strides. Here each
argument is held against the declaration in the ``.cu`` file.
"""

import logging
import math
import operator
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import namespace, on_device
from ..tables import table
from .source import Parameter, read_source

_DTYPES: dict[str, np.dtype] = {
    "bool": np.dtype(np.bool_),
    "signed char": np.dtype(np.int8),
    "unsigned char": np.dtype(np.uint8),
    "short": np.dtype(np.int16),
    "unsigned short": np.dtype(np.uint16),
    "int": np.dtype(np.int32),
    "unsigned int": np.dtype(np.uint32),
    "long long": np.dtype(np.int64),
    "unsigned long long": np.dtype(np.uint64),
    "float": np.dtype(np.float32),
    "double": np.dtype(np.float64),
}
_C_TYPES = {dtype: name for name, dtype in _DTYPES.items()}

# Grids are one-dimensional: CUDA's other two dimensions end at 65535, which a tall image would pass.
_MOST_BLOCKS = 2**31 - 1
# Half of what an int holds, so that an offset a tile beyond the end of an array cannot overflow.
_MOST_NARROW_ELEMENTS = 2**30


class Module:
    """The kernels in the ``.cu`` file beside a Python file: ``Module(__file__)``."""

    def __init__(self, beside: str | Path) -> None:
        self._path = Path(beside).with_suffix(".cu")

    def constant(self, name: str) -> int:
        """The value that the file gives in ``constexpr int NAME = 123;``."""
        return read_source(self._path).constants[name]

    def tiles(self, shape: Sequence[int]) -> int:
        """How many tiles of the file's TILE_HEIGHT by TILE_WIDTH cover planes of this shape."""
        *planes, height, width = shape
        rows, columns = self.constant("TILE_HEIGHT"), self.constant("TILE_WIDTH")
        return math.prod(planes) * math.ceil(height / rows) * math.ceil(width / columns)

    def launch(self, name: str, blocks: int, *args: Any, **template: Any) -> None:
        """Queue ``blocks`` thread blocks of a kernel on the current stream.

        Numbers take the declared type. A ``const`` pointer takes a device array of the declared type and any
        strides, a small host array, or None. Any other pointer takes a contiguous device array.

        Template parameters are given by keyword, except that a type follows from the array that a pointer to
        it receives, and that ``Index`` becomes an integer type wide enough for an offset into any argument.
        """
        source = read_source(self._path)
        signature = source.kernels[name]
        if len(args) != len(signature.parameters):
            raise TypeError(f"{name} takes {len(signature.parameters)} arguments, got {len(args)}")
        if blocks > _MOST_BLOCKS:
            raise ValueError(f"{name} would need {blocks} thread blocks; pass the image in smaller parts")
        pairs = list(zip(signature.parameters, args, strict=True))
        arrays = [arg for arg in args if on_device(arg)]
        xp = namespace(arrays[0])

        narrow = max(array.size for array in arrays) <= _MOST_NARROW_ELEMENTS
        chosen = {"Index": np.dtype(np.int32 if narrow else np.int64)}
        chosen |= {p.type: arg.dtype for p, arg in pairs if p.type in signature.template and on_device(arg)}
        chosen |= template
        values = tuple(_convert(xp, arg, p, (_DTYPES | chosen)[p.type]) for p, arg in pairs)
        if signature.template:
            name += f"<{', '.join(_spell(chosen[key]) for key in signature.template)}>"
        if blocks:
            _compiled(xp, arrays[0].device.id, source.text, name)((blocks,), (signature.threads,), values)


@cache
def elementwise(xp: Any, name: str, inputs: str, outputs: str, operation: str) -> Any:
    """An ``ElementwiseKernel``, made once. CuPy checks its arguments and compiles it for each device."""
    return xp.ElementwiseKernel(inputs, outputs, operation, name)


@cache
def _compiled(xp: Any, device: int, text: str, name: str) -> Any:
    module = xp.RawModule(code=text, options=("--std=c++17",), name_expressions=[name])
    module.compile(log_stream=_Announcer())
    return module.get_function(name)


class _Announcer:
    """CuPy writes to this when it has compiled a kernel, and not when it has found one on disk."""

    def write(self, log: str) -> None:
        _announce()


@cache
def _announce() -> None:
    logging.getLogger("gpuimg").info("compiling the CUDA kernels for this device; later runs start at once")


def _spell(value: Any) -> str:
    """A template argument in C++."""
    if isinstance(value, np.dtype):
        return _C_TYPES[value]
    return str(value).lower() if isinstance(value, bool | np.bool_) else str(operator.index(value))


def _convert(xp: Any, arg: Any, parameter: Parameter, dtype: np.dtype) -> Any:
    if not parameter.pointer:
        # A Python integer makes NumPy refuse what does not fit, where one of its own would wrap.
        return dtype.type(operator.index(arg) if dtype.kind in "iu" else arg)
    if parameter.const and not on_device(arg):
        # Some versions of CuPy would pass None as a pointer that is not null.
        return np.uintp(0) if arg is None else table(xp, arg, dtype)
    if not on_device(arg) or arg.dtype != dtype:
        raise TypeError(f"{parameter.name} must be a device array of {dtype}")
    if not parameter.const and not arg.flags.c_contiguous:
        raise ValueError(f"{parameter.name} is written to, so it must be contiguous")
    return xp.ascontiguousarray(arg)
