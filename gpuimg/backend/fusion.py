"""Running a chain of elementwise steps as one launch on a device."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import numpy as np

from .arrays import namespace


def fused(steps: Callable[..., Any]) -> Callable[..., Any]:
    """Make ``steps(xp, *arrays)`` a function of the arrays, which CuPy compiles into one kernel.

    The steps are operators, ``astype`` and the ufuncs of ``xp``, with ``xp.abs`` for ``abs``. They neither
    index nor reduce. The arrays may be views, and are broadcast, as is every result on a device.
    """

    @cache
    def compiled(xp: Any) -> Callable[..., Any]:
        return xp.fuse(kernel_name=steps.__name__.strip("_"))(lambda *arrays: steps(xp, *arrays))

    @wraps(steps)
    def run(*arrays: Any) -> Any:
        xp = namespace(arrays[0])
        return steps(np, *arrays) if xp is np else compiled(xp)(*arrays)

    return run
