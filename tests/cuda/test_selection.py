"""Which backend is chosen on each kind of machine, and what the user is told."""

import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from click.testing import CliRunner

import gpuimg
from gpuimg.backend.cuda import launch
from gpuimg.cli import main
from gpuimg.kernels import check
from tests.cuda.harness import arrays, needs, standin


class CudaError(RuntimeError):
    def __init__(self, status, message):
        super().__init__(message)
        self.status = status


def raising(error):
    def fail(*args, **kwargs):
        raise error

    return fail


@pytest.fixture(autouse=True)
def no_override(monkeypatch):
    monkeypatch.delenv("GPUIMG_BACKEND", raising=False)


@pytest.fixture
def machine(monkeypatch):
    """An emulated device that has not been probed yet. Call it to replace parts of its CuPy."""

    def change(parts):
        owners = {"cuda": standin.cupy.cuda, "runtime": standin.cupy.cuda.runtime, "ndarray": arrays.ndarray}
        for path, value in parts.items():
            owner, _, name = path.rpartition(".")
            monkeypatch.setattr(owners.get(owner, standin.cupy), name, value)

    launch._compiled.cache_clear()
    with standin.installed():
        yield change
    launch._compiled.cache_clear()


def unavailable(status, message):
    return {"cuda.is_available": lambda: False, "runtime.getDeviceCount": raising(CudaError(status, message))}


def without_barriers(code, make=standin.cupy.RawModule, **options):
    return make(code.replace("__syncthreads();", ""), **options)


ABSENT = {
    "no driver": unavailable(35, "cudaErrorInsufficientDriver") | {"runtime.driverGetVersion": lambda: 0},
    "no device": unavailable(100, "cudaErrorNoDevice"),
    "a stub of a driver": unavailable(34, "cudaErrorStubLibrary"),
}
BROKEN = {
    "an old driver": (
        unavailable(35, "cudaErrorInsufficientDriver"),
        "InsufficientDriver.*update the driver",
    ),
    "no NVRTC": ({"RawModule": raising(OSError("libnvrtc.so.13: no such file"))}, r"libnvrtc.*\[cuda13\]"),
    "no headers": ({"ndarray.__add__": raising(RuntimeError("\n--\nno cuda_fp16.h"))}, r"fp16.*\[cuda13\]"),
    "no cuBLAS": ({"ndarray.__matmul__": raising(ImportError("libcublas.so.13"))}, r"libcublas.*\[cuda13\]"),
    "no memory": ({"asarray": raising(MemoryError())}, "free some of its memory"),
    "a wrong answer": ({"RawModule": without_barriers}, "wrong answer.*update the NVIDIA driver"),
}


def choose_twice():
    """The backend that ``auto`` settles on, and all that it says on the way."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (name,) = {gpuimg.get_backend().name for _ in range(2)}
    return name, [str(warning.message) for warning in caught]


def assert_forcing_raises(message, monkeypatch):
    with pytest.raises(RuntimeError, match=message), gpuimg.use_backend("cuda"):
        pass
    monkeypatch.setenv("GPUIMG_BACKEND", "cuda")
    with pytest.raises(RuntimeError, match=message):
        gpuimg.denoise(np.zeros((8, 8)))


def test_a_device_is_chosen_after_one_test_kernel(machine):
    assert choose_twice() == ("cuda", [])
    assert standin.log.kernels == {"reverse": 1}


def test_without_cupy_the_cpu_is_chosen_quietly(monkeypatch):
    with standin.replaced_cupy(None):
        assert choose_twice() == ("cpu", [])
        assert_forcing_raises(r"needs CuPy.*\[cuda12\]", monkeypatch)


def test_without_numba_either_numpy_is_chosen(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    with standin.replaced_cupy(None):
        assert choose_twice() == ("numpy", [])
        with pytest.raises(RuntimeError, match="pip install --upgrade numba"), gpuimg.use_backend("cpu"):
            pass


@pytest.mark.parametrize("parts", ABSENT.values(), ids=ABSENT)
def test_without_a_device_the_cpu_is_chosen_quietly(machine, parts, monkeypatch):
    machine(parts)
    assert choose_twice() == ("cpu", [])
    assert_forcing_raises("No CUDA device.*nvidia-smi", monkeypatch)


@pytest.mark.parametrize(("parts", "fix"), BROKEN.values(), ids=BROKEN)
def test_a_broken_device_gives_the_cpu_and_one_warning_with_the_fix(machine, parts, fix, monkeypatch):
    machine(parts)
    with pytest.warns(UserWarning, match=f"{fix}.*on the CPU instead"):
        gpuimg.get_backend()
    assert choose_twice() == ("cpu", [])
    assert_forcing_raises(fix, monkeypatch)


def test_a_cupy_that_does_not_import_gives_the_cpu_and_one_warning(tmp_path, monkeypatch):
    (tmp_path / "cupy.py").write_text("import a_part_of_cupy")
    monkeypatch.syspath_prepend(tmp_path)
    with standin.replaced_cupy(None):
        del sys.modules["cupy"]
        name, (message,) = choose_twice()
    assert name == "cpu" and "a_part_of_cupy" in message and "uninstall every cupy" in message


def test_threads_that_start_together_share_one_probe(machine):
    with ThreadPoolExecutor(4) as pool:
        assert {chosen.name for chosen in pool.map(lambda _: gpuimg.get_backend(), range(4))} == {"cuda"}
    assert standin.log.kernels == {"reverse": 1}


@pytest.mark.parametrize("name", ["cpu", "numpy"])
def test_choosing_the_host_leaves_the_device_alone_but_moves_no_array(machine, name):
    with gpuimg.use_backend(name):
        gpuimg.transforms.block_dct(np.ones((8, 8)))
        assert not standin.log.kernels
        assert isinstance(gpuimg.transforms.block_dct(standin.cupy.ones((8, 8))), arrays.ndarray)
    assert standin.log.kernels["block_dct"] == 1


def test_an_array_on_a_broken_device_raises_and_is_not_moved(machine):
    machine(BROKEN["no NVRTC"][0])
    with pytest.raises(RuntimeError, match="libnvrtc"):
        gpuimg.denoise(standin.cupy.ones((8, 8)))
    assert not standin.log.downloads


def test_the_innermost_choice_wins_and_other_threads_keep_theirs(monkeypatch):
    monkeypatch.setenv("GPUIMG_BACKEND", " CPU ")
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(gpuimg.get_backend).result().name == "cpu"
        with gpuimg.use_backend("numpy"):
            with pytest.raises(ZeroDivisionError), gpuimg.use_backend("cpu"):
                raise ZeroDivisionError
            assert gpuimg.get_backend().name == "numpy"
            assert pool.submit(gpuimg.get_backend).result().name == "cpu"
    assert gpuimg.get_backend().name == "cpu"


@pytest.mark.parametrize("name", ["gpu", None, ["cuda"]])
def test_an_unknown_backend_is_answered_with_the_known_ones(name):
    with pytest.raises(ValueError, match="auto, cuda, cpu, numpy"), gpuimg.use_backend(name):
        pass


def test_info_checks_every_kernel_on_the_device(cuda):
    result = CliRunner().invoke(main, ["info", "--check"])
    assert result.exit_code == 0 and "backend    cuda" in result.output
    assert result.output.count(" ok") == len(check.all_kernels())


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: x * 1.001,
        lambda x: x * np.nan,
        lambda x: x[:, 1:],
        lambda x: x.astype(float),
        lambda x: 1 / 0,
    ],
    ids=["value", "NaN", "shape", "dtype", "exception"],
)
def test_the_check_notices_a_wrong_kernel(machine, spoil, monkeypatch):
    kernel = check.all_kernels()["halve"]
    right = kernel.form("cuda")
    monkeypatch.setattr(check, "all_kernels", lambda: {"halve": kernel})
    monkeypatch.setattr(sys.modules[right.__module__], "halve", lambda planes: spoil(right(planes)))
    result = CliRunner().invoke(main, ["info", "--check"])
    assert result.exit_code == 1 and "FAILED" in result.output


def test_with_real_cupy_and_no_device_the_demo_runs_quietly_on_the_cpu(tmp_path):
    if needs.real_cupy() is None:
        needs.missing("CuPy is not installed; install the cuda-test extra")
    program = (
        "import sys, gpuimg.cli\n"
        "try: gpuimg.cli.main(['demo', '-o', sys.argv[1]])\n"
        "finally: print(gpuimg.get_backend().name, 'cupy' in sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-c", program, tmp_path],
        env=os.environ | {"CUDA_VISIBLE_DEVICES": ""},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines()[-1] == "cpu True" and "CUDA" not in done.stderr
    assert (tmp_path / "demo.png").exists()
