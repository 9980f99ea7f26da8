"""The stand-in refuses what CuPy refuses, and sees each transfer."""

import numpy as np
import pytest

from tests.cuda.harness.emulator import KernelError

REFUSED = {
    "conversion": lambda xp, a: np.asarray(a),
    "assigning to a host array": lambda xp, a: np.ones((3, 4)).__setitem__(..., a),
    "a host operand": lambda xp, a: a + np.ones(4),
    "a host operand first": lambda xp, a: np.ones(4) * a,
    "a list operand": lambda xp, a: xp.add(a, [1, 2, 3, 4]),
    "a host array to a function": lambda xp, a: xp.sort(np.ones(4)),
    "errstate": lambda xp, a: xp.errstate,
    "nanquantile": lambda xp, a: xp.nanquantile,
    "where= on a reduction": lambda xp, a: a.sum(where=a > 0),
    "where= on a ufunc": lambda xp, a: xp.add(a, a, where=a > 0),
    "named bins": lambda xp, a: xp.histogram(a, "auto"),
    "median padding": lambda xp, a: xp.pad(a, 1, "median"),
}


@pytest.mark.parametrize("use", REFUSED.values(), ids=REFUSED)
def test_is_refused_as_by_cupy(cuda, use):
    with pytest.raises((TypeError, AttributeError, ValueError, NotImplementedError)):
        use(cuda.xp, cuda.xp.ones((3, 4)))


@pytest.mark.parametrize(("grid", "block"), [((1, 65536), (1,)), ((0,), (1,)), ((1,), (64, 32))])
def test_a_launch_past_the_limits_is_refused(xp, grid, block):
    kernel = xp.RawModule(code='extern "C" __global__ void idle() {}').get_function("idle")
    with pytest.raises(KernelError, match="INVALID_VALUE"):
        kernel(grid, block, ())


def test_transfers_and_waits_are_counted(log, xp):
    array = xp.asarray(np.ones(10, np.float32))
    total = (array * 2).sum()
    assert (log.uploads, log.downloads, log.waits, total.shape) == ([40], [], 0, ())
    array.get(), float(total), array[array > 0]
    assert (log.downloads, log.waits) == ([40, 4], 3)
