"""Building CUDA sources with g++, and running them with real block semantics."""

import ctypes
import json
import os
import platform
import struct
import subprocess
import threading
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from .needs import built

_HERE = Path(__file__).parent

# Devices fuse multiplications and additions, so the emulator does too.
_FLAGS = {
    "fast": ("-O2", "-march=native", "-ffp-contract=fast"),
    "address": (
        "-O1",
        "-g1",
        "-fsanitize=address,undefined,float-cast-overflow",
        "-fno-sanitize-recover=all",
    ),
    "thread": ("-O1", "-g1", "-fsanitize=thread"),
    "traffic": ("-O0", "-fsanitize=thread"),
}
_SANITIZER_OPTIONS = {
    "ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0",
    "TSAN_OPTIONS": "halt_on_error=1",
}
_BUILDING = threading.RLock()


class KernelError(RuntimeError):
    """A kernel did not build, or did what a device would not allow."""


@dataclass(frozen=True)
class Program:
    """One specialisation of one kernel."""

    text: str
    name: str
    """With its template arguments."""
    elementwise: tuple | None = None
    """For an ``ElementwiseKernel``, what CuPy needs to generate its own text."""

    @property
    def kernel(self):
        return self.name.partition("<")[0]


@dataclass(frozen=True)
class Launch:
    """Arguments are NumPy arrays for pointers, None for null ones, and NumPy scalars."""

    program: Program
    grid: tuple[int, int, int]
    block: tuple[int, int, int]
    args: tuple

    def copy(self):
        args = tuple(arg.copy() if isinstance(arg, np.ndarray) else arg for arg in self.args)
        return Launch(self.program, self.grid, self.block, args)


def run(launch, seed):
    """Run a launch on its arrays, in this process. The seed orders its blocks, warps and lanes."""
    library, declared = _library(launch.program)
    given = [_code(arg) for arg in launch.args]
    if len(given) != len(declared) or not all(map(str.startswith, declared, given)):
        raise KernelError(f"{launch.program.name} takes {declared}, but was given {given}")
    values = [ctypes.create_string_buffer(_value(arg)) for arg in launch.args]
    pointers = (ctypes.c_void_p * len(values))(*map(ctypes.addressof, values))
    dim3 = ctypes.c_uint * 3
    if failure := library.emulate(pointers, dim3(*launch.grid), dim3(*launch.block), seed):
        raise KernelError(f"{launch.program.name}: {failure.decode()}")


def outcome(launch, seed):
    """The bytes of all of a launch's arrays after it has run on copies of them."""
    launch = launch.copy()
    run(launch, seed)
    return b"".join(arg.tobytes() for arg in launch.args if isinstance(arg, np.ndarray))


def replay(launch, mode):
    """Run a launch in a process of its own: "address" and "thread" sanitise it, "traffic" returns counts."""
    record = struct.pack("6IQ", *launch.grid, *launch.block, len(launch.args))
    for arg in launch.args:
        pointer = isinstance(arg, np.ndarray)
        content = arg.tobytes() if pointer else _value(arg)
        record += struct.pack("2Q", pointer, len(content)) + content
    command = [_build(launch.program, mode)]
    done = subprocess.run(command, input=record, capture_output=True, env=os.environ | _SANITIZER_OPTIONS)
    # Older sanitizers cannot follow newer address randomisation.
    if b"unexpected memory mapping" in done.stderr:
        command = ["setarch", platform.machine(), "--addr-no-randomize", *command]
        done = subprocess.run(command, input=record, capture_output=True, env=os.environ | _SANITIZER_OPTIONS)
    if done.returncode:
        raise KernelError(f"{launch.program.name} failed the {mode} check:\n{done.stderr.decode()[:3000]}")
    return json.loads(done.stdout or "null")


def _code(arg):
    if arg is None:
        return "*"
    return f"{'*' if isinstance(arg, np.ndarray) else '='}{arg.dtype.kind}{arg.dtype.itemsize}"


def _value(arg):
    if isinstance(arg, np.generic):
        return arg.tobytes()
    return struct.pack("P", 0 if arg is None else arg.ctypes.data)


@cache
def _library(program):
    library = ctypes.PyDLL(_build(program, "fast"))  # holding the GIL keeps launches apart
    library.emulate.restype = library.signature.restype = ctypes.c_char_p
    text = ctypes.create_string_buffer(1024)
    return library, library.signature(text).decode().split()


def _build(program, mode):
    # The unnamed namespace keeps shared arrays between the two marks, and in AddressSanitizer's sight.
    kernel = f'namespace {{\n#line 1 "kernel.cu"\n{program.text}\n}}\nEXPORT_KERNEL({program.name})\n'
    helpers = {"fast": [], "traffic": ["replay", "traffic"]}.get(mode, ["replay"])
    with _BUILDING:
        header = _compile(None, *_FLAGS[mode])
        objects = [
            _compile("alignas(128) unsigned long long shared_begin[1];"),
            _compile(kernel, *_FLAGS[mode], "-include", header.with_suffix("")),
            _compile("unsigned long long shared_end[1];"),
            _compile('#include "scheduler.cpp"', "-O2", *["-DWITH_TSAN"] * (mode == "thread")),
            *(_compile(f'#include "{name}.cpp"', "-O2") for name in helpers),
        ]
        flags = {"fast": ["-shared", "-Wl,-Bsymbolic"], "traffic": []}.get(mode, _FLAGS[mode])
        key = [path.name for path in objects], flags
        return built(".bin", key, lambda path: _gxx(*objects, *flags, "-o", path))


def _compile(text, *flags):
    """Without a text, precompile ``device.h``, which would otherwise take most of each build."""
    language, source, suffix = ("c++", "-", ".o") if text else ("c++-header", _HERE / "device.h", ".gch")
    options = ("-std=c++17", "-fPIC", "-fno-strict-aliasing", *flags, "-x", language, "-c", source)
    key = text, options, _toolchain()
    return built(suffix, key, lambda path: _gxx(f"-I{_HERE}", *options, "-o", path, text=text))


@cache
def _toolchain():
    """All else that a build depends on: the compiler, the processor and the harness's own C++."""
    own = [path.read_text() for path in sorted([*_HERE.glob("*.h"), *_HERE.glob("*.cpp")])]
    return _gxx("-march=native", "-dM", "-E", "-x", "c++", "-", text=""), own


def _gxx(*args, text=None):
    done = subprocess.run(["g++", *args], input=text, capture_output=True, text=True)
    if done.returncode:
        raise KernelError(done.stderr[:3000])
    return sorted(done.stdout.splitlines())
