"""Building C, and putting Python functions in the place of native ones in this process. Linux x86-64."""

import atexit
import ctypes
import inspect
import mmap
import struct
import subprocess
import traceback
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from ..harness.needs import built

HERE = Path(__file__).parent
UNKNOWN_ERROR, NOT_SUPPORTED = 999, 801

_FLAGS = ("-w", "-march=native", "-ffp-contract=off", "-fno-math-errno", "-fwrapv", "-fno-strict-aliasing")
_MOVE_TO_RAX, _JUMP_TO_RAX, _RETURN_ZERO = b"\x48\xb8", b"\xff\xe0", b"\x31\xc0\xc3"
_callbacks = {}
"""By the address of the function that each has replaced."""


def build(key, source, *flags):
    """The path of a shared library. ``source()`` gives its C, and is called only for a new key."""

    def make(path):
        command = ["gcc", *_FLAGS, *flags, "-shared", "-fPIC", f"-I{HERE}", "-xc", "-", "-lm", "-o", path]
        subprocess.run(command, input=source(), text=True, check=True)

    return built(".so", (key, flags, _toolchain()), make)


@cache
def _toolchain():
    """All else that a build depends on: the compiler, the processor and the translator."""
    macros = subprocess.check_output(["gcc", "-march=native", "-dM", "-E", "-xc", "/dev/null"], text=True)
    own = [(HERE / name).read_text() for name in ("grid.h", "ptx.py", "instructions.py", "operands.py")]
    return sorted(macros.splitlines()), own


def stub_library(soname, functions, others=(), versioned=False):
    """Load a library under this name, so that whoever asks for it gets these. The ``others`` only fail."""
    names = [*sorted({*functions, *others}), "padding"]  # the last is too short to overwrite
    source = "".join(f"int {name}() {{ return {NOT_SUPPORTED}; }}\n" for name in names)
    flags = [
        "-O2",
        "-falign-functions=16",
        "-fno-toplevel-reorder",
        f"-Wl,-soname,{soname}",
        *["-Wl,--default-symver"] * versioned,
    ]
    library = ctypes.CDLL(build(source, lambda: source, *flags), ctypes.RTLD_GLOBAL)
    for name, function in functions.items():
        _replace(ctypes.cast(library[name], ctypes.c_void_p).value, function)


def extension(module):
    """The file of one of CuPy's extension modules, found without importing CuPy."""
    return next(Path(find_spec("cupy").origin).parents[1].glob(f"{module.replace('.', '/')}.*.so"))


def symbols(path, *options):
    """Each symbol's offset in a library, by its bare name. None if the library imports it."""
    found = {}
    for line in subprocess.check_output(["nm", "--demangle", *options, path], text=True).splitlines():
        offset, name = line[:16].strip(), line[19:]
        if "[clone" not in name:
            found[name.partition("(")[0].partition("@")[0]] = int(offset, 16) if offset else None
    return found


def redirect(module, functions):
    """Replace functions that are linked into one of CuPy's extension modules."""
    path = extension(module)
    base = ctypes.c_uint64.from_address(ctypes.CDLL(path)._handle).value  # a handle points at the link map
    offsets = symbols(path)
    for name, function in functions.items():
        _replace(base + offsets[name], function)


def _replace(address, function):
    """Parameters are 64-bit words, or C's int where so annotated. None is returned as 0, which is success."""

    def guarded(*args):
        try:
            return function(*args) or 0
        except Exception:  # it cannot pass through C, so the caller gets CUDA's own error
            traceback.print_exc()
            return UNKNOWN_ERROR

    parameters = inspect.signature(function).parameters.values()
    words = [ctypes.c_int if parameter.annotation is int else ctypes.c_uint64 for parameter in parameters]
    callback = _callbacks[address] = ctypes.CFUNCTYPE(ctypes.c_int, *words)(guarded)
    target = struct.pack("P", ctypes.cast(callback, ctypes.c_void_p).value)
    _overwrite(address, _MOVE_TO_RAX + target + _JUMP_TO_RAX)


@atexit.register
def _disconnect():
    """CuPy's destructors run when Python can no longer be called. From now on they all succeed at once."""
    for address in _callbacks:
        _overwrite(address, _RETURN_ZERO)


def _overwrite(address, code):
    page, access = address - address % mmap.PAGESIZE, mmap.PROT_READ | mmap.PROT_WRITE | mmap.PROT_EXEC
    if ctypes.CDLL(None).mprotect(ctypes.c_void_p(page), ctypes.c_size_t(address + len(code) - page), access):
        raise OSError("this system does not let a process change its own code")
    ctypes.memmove(address, code, len(code))


def array_at(address, count, dtype):
    """A writable view of native memory."""
    return np.frombuffer((ctypes.c_char * (count * np.dtype(dtype).itemsize)).from_address(address), dtype)


def set_int(address, value):
    ctypes.c_int.from_address(address).value = value


def set_word(address, value):
    ctypes.c_uint64.from_address(address).value = value
