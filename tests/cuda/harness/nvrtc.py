"""Compiling kernels for real devices, as CuPy would."""

import json
import re
from dataclasses import dataclass
from functools import cache

import numpy as np

from .emulator import KernelError
from .needs import built, missing, real_cupy

MOST_SHARED_BYTES = 48 * 1024  # of static shared memory, on every device

# For each multiprocessor: resident warps, resident blocks, shared bytes, and shared bytes reserved per block.
ARCHITECTURES = {
    75: (32, 16, 64 * 1024, 0),
    86: (48, 16, 100 * 1024, 1024),
    90: (64, 32, 228 * 1024, 1024),
    120: (48, 24, 100 * 1024, 1024),
}
_REGISTERS_PER_SCHEDULER, _SCHEDULERS = 16384, 4


@dataclass(frozen=True)
class Compiled:
    architecture: int
    registers: int
    shared_bytes: int
    spilled_bytes: int
    stack_bytes: int
    parameter_bytes: list[int]

    def occupancy(self, threads):
        """The share of a multiprocessor's warps that blocks of this size can keep resident."""
        most_warps, most_blocks, shared, reserved = ARCHITECTURES[self.architecture]
        warps = -(-threads // 32)
        by_registers = _REGISTERS_PER_SCHEDULER // _round_up(self.registers * 32, 256) * _SCHEDULERS // warps
        by_shared = shared // max(_round_up(self.shared_bytes + reserved, 256), 1)
        return min(most_blocks, most_warps // warps, by_registers, by_shared) * warps / most_warps

    def check(self, launch):
        """Raise if this kernel would be slow for want of registers, or could not take this launch."""
        name = f"{launch.program.name} for sm_{self.architecture}"
        if self.spilled_bytes or self.stack_bytes:
            raise KernelError(
                f"{name} spills {self.spilled_bytes} bytes and has a stack of {self.stack_bytes}"
            )
        if self.shared_bytes > MOST_SHARED_BYTES:
            raise KernelError(f"{name} uses too much shared data: {self.shared_bytes} bytes")
        given = [arg.itemsize if isinstance(arg, np.generic) else 8 for arg in launch.args]
        if not launch.program.elementwise and given != self.parameter_bytes:  # CuPy itself packs those
            raise KernelError(f"{name} takes arguments of {self.parameter_bytes} bytes, not {given}")


def need_nvrtc():
    if _library() is None:
        missing("compiling for devices needs CuPy and NVRTC; install the cuda-test extra")


def compile_for(program, architecture):
    """What NVRTC makes of a program. Do not call it while launches are being recorded."""
    need_nvrtc()
    text = _elementwise_text(*program.elementwise) if program.elementwise else program.text
    options = (*_cupy_options(), f"-arch=sm_{architecture}", "--ptxas-options=-v")
    key = text, program.name, options, _library().getVersion(), real_cupy().__version__
    path = built(
        ".json", key, lambda path: path.write_text(json.dumps(_compile(text, program.name, options)))
    )
    log, ptx = json.loads(path.read_text())

    def figure(pattern):
        return sum(map(int, re.findall(rf"(\d+) {pattern}", log)))

    if not figure("registers"):
        raise KernelError(f"NVRTC reported no registers for {program.name}:\n{log}")
    (parameters,) = re.findall(r"\.entry \w+\((.*?)\)", ptx, re.DOTALL)
    widths = [int(bits) // 8 for bits in re.findall(r"\.param (?:\.align \d+ )?\.[a-z](\d+)", parameters)]
    sizes = map(figure, ("registers", "bytes smem", "bytes spill", "bytes stack frame"))
    return Compiled(architecture, *sizes, widths)


@cache
def _library():
    if real_cupy() is None:
        return None
    try:
        from cupy_backends.cuda.libs import nvrtc

        nvrtc.getVersion()
    except (ImportError, RuntimeError, OSError):
        return None
    return nvrtc


@cache
def _cupy_options():
    """CuPy adds the last two in ``cupy.cuda.compiler``."""
    own = real_cupy()._core.core.assemble_cupy_compiler_options(())
    return *own, "-ftz=true", "--device-as-default-execution-space"


def _compile(text, name, options):
    nvrtc = _library()
    program = nvrtc.createProgram(text, "kernel.cu", (), ())
    try:
        nvrtc.addNameExpression(program, name)
        nvrtc.compileProgram(program, options)
        return nvrtc.getProgramLog(program), nvrtc.getPTX(program).decode()
    except nvrtc.NVRTCError:
        raise KernelError(nvrtc.getProgramLog(program)) from None
    finally:
        nvrtc.destroyProgram(program)


def _elementwise_text(declaration, parameters, placeholders):
    """The text that CuPy generates, which only its private calls give without a device."""
    cupy = real_cupy()
    private = cupy._core._kernel
    array, indexer, scalar = 1, 2, 3  # CuPy's _ArgKind
    arguments = [
        private._ArgInfo(array, cupy.ndarray, p.dtype, 1, True, True)
        if p.is_array
        else private._ArgInfo(scalar, np.generic, p.dtype, 0, True, True)
        for p in parameters
    ]
    arguments.append(private._ArgInfo(indexer, object, None, 1, True, True))
    kernel = cupy.ElementwiseKernel(*declaration)
    body = private._get_elementwise_kernel_code(
        tuple(arguments), private._TypeMap(placeholders), kernel.params, kernel.operation, kernel.name, ""
    )
    return "".join(f"#include <{header}>\n" for header in cupy._core.core._cupy_header_list) + body


def _round_up(value, unit):
    return -(-value // unit) * unit
