"""Checking the active backend's kernels against their portable forms."""

import math
import pkgutil
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ..backend import Backend, get_backend, to_host
from ..backend.dispatch import KERNELS, Kernel

_SEED = 0


@dataclass(frozen=True)
class KernelCheck:
    """How one kernel fared on its examples."""

    name: str
    error: float
    """The largest difference from the portable form, as a share of that form's largest magnitude."""
    tolerance: float
    problem: str = ""
    """Why the kernel did not run, if it did not. The error is then infinite."""

    @property
    def passed(self) -> bool:
        return self.error <= self.tolerance


def all_kernels() -> dict[str, Kernel]:
    """Every kernel, by name. A kernel registers itself when its module is imported."""
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        import_module(f"{__package__}.{module.name}")
    return dict(sorted(KERNELS.items()))


def check_kernels() -> list[KernelCheck]:
    """Run every kernel on the active backend, and compare it with its portable form.

    The list is empty on the ``numpy`` backend: that runs the portable forms, so there is nothing to compare.
    """
    backend = get_backend()
    return [] if backend.name == "numpy" else [check_kernel(name, backend) for name in all_kernels()]


def check_kernel(name: str, backend: Backend) -> KernelCheck:
    """Compare one kernel with its portable form, on each of its examples."""
    kernel = KERNELS[name]
    expected = [kernel.portable(*args) for args in kernel.examples(np.random.default_rng(_SEED), np)]
    try:
        form = kernel.form(backend.name)
        results = [form(*args) for args in kernel.examples(np.random.default_rng(_SEED), backend.xp)]
        return KernelCheck(name, _error(results, expected), kernel.tolerance)
    except Exception as error:  # a kernel that does not compile must not hide how the others fare
        return KernelCheck(name, math.inf, kernel.tolerance, f"{type(error).__name__}: {error}")


def _error(result: Any, expected: Any) -> float:
    if isinstance(expected, tuple | list):
        return max(_error(*pair) for pair in zip(result, expected, strict=True))
    result, expected = to_host(result), np.asarray(expected)
    if (result.shape, result.dtype) != (expected.shape, expected.dtype):
        raise TypeError(f"got {result.dtype} {result.shape} in place of {expected.dtype} {expected.shape}")
    finite = np.isfinite(expected)
    if not np.array_equal(result[~finite], expected[~finite], equal_nan=True):
        return math.inf
    got, wanted = result[finite].astype(np.float64), expected[finite].astype(np.float64)
    error = np.abs(got - wanted).max(initial=0) / (np.abs(wanted).max(initial=0) or 1)
    return math.inf if math.isnan(error) else float(error)
