"""The virtual device computes what NumPy does, refuses what a device refuses, and lets failures through."""

import shutil

import numpy as np
import pytest

from tests.cuda.harness import needs
from tests.cuda.harness.processes import ROOT, run_python
from tests.cuda.virtual import ptx

VALUES = np.random.default_rng(0).normal(0, 300, (7, 45))

# Each reaches other instructions, or another library.
EXPRESSIONS = {
    "arithmetic": lambda xp, a: (a * 3 - 1) / (abs(a) + 1),
    "logarithms": lambda xp, a: xp.exp(xp.log(abs(a) + 1) / 2),
    "a long range reduction": lambda xp, a: xp.sin(a.round() * 4096),
    "integers": lambda xp, a: (a.astype("i4") // 7 % 5 << 3) ^ a.astype("i8") >> 2,
    "half precision": lambda xp, a: a.astype("f2") * 2,
    "a reduction": lambda xp, a: a.max(axis=0),
    "a whole reduction": lambda xp, a: a.min(),
    "a selection": lambda xp, a: a[a > 0],
    "atomics": lambda xp, a: xp.bincount((abs(a).ravel() // 100).astype("i4"), abs(a).ravel()),
    "a sort": lambda xp, a: xp.sort(a, axis=1),
    "a product": lambda xp, a: abs(a) @ abs(a).T,
    "a batch of products": lambda xp, a: abs(a).reshape(7, 5, 9) @ abs(a).reshape(7, 9, 5),
}


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("expression", EXPRESSIONS.values(), ids=EXPRESSIONS)
def test_cupy_agrees_with_numpy(cuda, expression, dtype):
    values = VALUES.astype(dtype)
    result, expected = expression(cuda.xp, cuda.xp.asarray(values)).get(), expression(np, values)
    np.testing.assert_allclose(result, expected, rtol=20 * np.finfo(dtype).eps, strict=True)


def kernel(xp, body):
    return xp.RawKernel(f'extern "C" __global__ void trial(float* out) {{ {body} }}', "trial")


@pytest.mark.parametrize(("grid", "block"), [((1, 65536), (1,)), ((1,), (64, 32))])
def test_a_launch_past_the_limits_is_refused(xp, grid, block):
    with pytest.raises(RuntimeError, match="INVALID_VALUE"):
        kernel(xp, "")(grid, block, (xp.empty(1, "f4"),))


def test_lanes_that_wait_for_each_other_in_vain_fail_the_launch(xp):
    with pytest.raises(RuntimeError, match="LAUNCH_FAILED"):
        kernel(xp, "if (threadIdx.x) __syncwarp(); else __syncthreads();")((1,), (32,), (xp.empty(1, "f4"),))


def test_fresh_memory_holds_nan(xp):
    out = xp.zeros(2, "f4")
    body = "volatile __shared__ float staged[2]; staged[0] = 1; out[threadIdx.x] = staged[threadIdx.x];"
    kernel(xp, body)((1,), (2,), (out,))
    np.testing.assert_array_equal([out.get(), xp.empty(2, "f4").get()], [[1, np.nan], [np.nan, np.nan]])


def test_an_unknown_instruction_is_not_passed_over():
    with pytest.raises(NotImplementedError, match="tanh"):
        ptx.translate("tanh.approx.f32 %f1, %f2;")


def test_transfers_launches_and_waits_are_counted(log, xp):
    array = xp.asarray(np.ones(10, np.float32))
    total = (array * 2).sum()
    assert (log.uploads, log.downloads, log.waits) == ([40], [], 0)
    assert (log.kernels.total(), log.calls) == (1, {"reduce": 1})
    array.get(), float(total)
    assert (log.downloads, log.waits) == ([40, 4], 2)


@pytest.mark.real_cupy
@pytest.mark.parametrize(
    ("file", "old", "new", "status"),
    [
        ("pyramid.py", "", "", pytest.ExitCode.OK),
        ("pyramid.cu", "0.25f * sum", "0.26f * sum", pytest.ExitCode.TESTS_FAILED),
        (
            "pyramid.py",
            "planes, out,",
            "planes + np.zeros(planes.shape, 'f4'), out,",
            pytest.ExitCode.TESTS_FAILED,
        ),
    ],
    ids=["no fault", "a wrong kernel", "a host operand"],
)
def test_a_planted_fault_reaches_the_exit_status(tmp_path, file, old, new, status):
    for folder in ("gpuimg", "tests"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    (tmp_path / "build").symlink_to(needs.BUILDS.parent)
    source = tmp_path / "gpuimg/kernels/cuda" / file
    source.write_text(source.read_text().replace(old, new))
    selection = "-m", "real_cupy", "-k", "halve", "tests/cuda/test_kernels.py"
    done = run_python("-m", "pytest", "-q", *selection, folder=tmp_path)
    assert done.returncode == status, done.stdout + done.stderr
    assert ("1 failed" if status else "1 passed") in done.stdout
