"""One signature, three forms: sending a hot loop to the form that suits its array."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from importlib import import_module
from typing import Any, ParamSpec, TypeVar

import numpy as np

from .arrays import on_device
from .selection import get_backend

P = ParamSpec("P")
R = TypeVar("R")

Examples = Callable[[np.random.Generator, Any], list[tuple[Any, ...]]]
"""Makes argument tuples for a self-check, given a generator and the array module to put the images on."""


@dataclass(frozen=True)
class Kernel:
    """A hot loop, and how to check its fast forms against the portable one."""

    portable: Callable[..., Any]
    examples: Examples
    tolerance: float
    """The largest error allowed, as a share of the portable result's largest magnitude."""

    def form(self, backend: str) -> Callable[..., Any]:
        """``package.module.name`` has its fast forms at ``package.<backend>.module.name``."""
        if backend == "numpy":
            return self.portable
        package, _, module = self.portable.__module__.rpartition(".")
        return getattr(import_module(f"{package}.{backend}.{module}"), self.portable.__name__)


KERNELS: dict[str, Kernel] = {}


def kernel(examples: Examples, tolerance: float = 1e-5) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Declare a function the portable form of a kernel. Its first argument decides which form runs."""

    def register(portable: Callable[P, R]) -> Callable[P, R]:
        entry = KERNELS[portable.__name__] = Kernel(portable, examples, tolerance)

        @wraps(portable)
        def dispatch(*args: P.args, **kwargs: P.kwargs) -> R:
            if on_device(args[0]):
                return entry.form("cuda")(*args, **kwargs)
            return entry.form("cpu" if get_backend().name == "cpu" else "numpy")(*args, **kwargs)

        return dispatch

    return register
