"""Which backend is chosen on each kind of machine, and what the user is told."""

import ctypes
import multiprocessing
import os
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

import gpuimg
from gpuimg.backend.cuda import launch, probe
from gpuimg.cli import main
from gpuimg.kernels import check
from tests.cuda import virtual
from tests.cuda.harness.machine import log
from tests.cuda.harness.processes import run_python
from tests.cuda.virtual import libraries, runtime

pytestmark = pytest.mark.usefixtures("choose_afresh")
on_virtual_device = pytest.mark.real_cupy


def raising(error):
    def fail(*args, **kwargs):
        raise error

    return fail


@pytest.fixture
def cupy():
    """CuPy on a virtual device that has not been probed yet."""
    launch._compiled.cache_clear()
    with virtual.plugged_in() as cupy:
        yield cupy
    launch._compiled.cache_clear()


@pytest.fixture
def machine(cupy, monkeypatch):
    """Call it to replace parts of the machine."""

    def change(parts):
        owners = {"machine": runtime.machine, "cupy": cupy, "cublas": libraries}
        for path, value in parts.items():
            owner, _, name = path.partition(".")
            monkeypatch.setattr(owners[owner], name, value)

    yield change
    monkeypatch.undo()  # before the device is unplugged


ABSENT = {
    "no driver": {"machine.error": runtime.INSUFFICIENT_DRIVER, "machine.driver_version": 0},
    "no device": {"machine.error": runtime.NO_DEVICE},
    "a stub of a driver": {"machine.error": runtime.STUB_LIBRARY},
}
BROKEN = {
    "an old driver": (
        {"machine.error": runtime.INSUFFICIENT_DRIVER},
        "InsufficientDriver.*update the driver",
    ),
    "a driver that fails": ({"machine.error": runtime.INITIALIZATION_ERROR}, "Initialization.*restart"),
    "no NVRTC": (
        {"cupy.RawModule": raising(OSError("\n--\nlibnvrtc.so.13: no such file"))},
        r"libnvrtc.*\[cuda12\].*below 7.5.*\[cuda13\]",
    ),
    "cuBLAS fails": ({"cublas._multiply": raising(OSError())}, r"cuBLAS.*\[cuda13\]"),
    "no memory": ({"cupy.asarray": raising(MemoryError())}, "free some of its memory"),
    "a wrong answer": ({"cublas._multiply": lambda *args: None}, "wrong answer.*update the NVIDIA driver"),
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


@on_virtual_device
def test_a_device_is_chosen_after_one_test_kernel(cupy):
    assert choose_twice() == ("cuda", [])
    assert log.kernels["reverse"] == 1


def test_without_cupy_the_cpu_is_chosen_quietly(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert choose_twice() == ("cpu", [])
    assert_forcing_raises(r"needs CuPy.*\[cuda12\]", monkeypatch)


def test_without_numba_either_numpy_is_chosen(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert choose_twice() == ("numpy", [])
    with pytest.raises(RuntimeError, match="pip install --upgrade numba"), gpuimg.use_backend("cpu"):
        pass


@on_virtual_device
@pytest.mark.parametrize("parts", ABSENT.values(), ids=ABSENT)
def test_without_a_device_the_cpu_is_chosen_quietly(machine, parts, monkeypatch):
    machine(parts)
    assert choose_twice() == ("cpu", [])
    assert_forcing_raises("No CUDA device.*nvidia-smi", monkeypatch)


@on_virtual_device
@pytest.mark.parametrize(("parts", "fix"), BROKEN.values(), ids=BROKEN)
def test_a_broken_device_gives_the_cpu_and_one_warning_with_the_fix(machine, parts, fix, monkeypatch):
    machine(parts)
    with pytest.warns(UserWarning, match=f"{fix}.*on the CPU instead"):
        gpuimg.get_backend()
    assert choose_twice() == ("cpu", [])
    assert_forcing_raises(fix, monkeypatch)


@pytest.fixture
def broken_cupy(tmp_path, monkeypatch):
    (tmp_path / "cupy.py").write_text("import a_part_of_cupy")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)


def test_a_cupy_that_does_not_import_gives_the_cpu_and_one_warning(broken_cupy, monkeypatch):
    monkeypatch.setattr(probe, "ctypes", SimpleNamespace(CDLL=lambda driver: ctypes.pythonapi))
    name, (message,) = choose_twice()
    assert name == "cpu" and "a_part_of_cupy" in message and "uninstall every cupy" in message


def test_without_a_driver_cupy_is_not_imported(broken_cupy, monkeypatch):
    monkeypatch.setattr(probe, "_DRIVER", "no-such-driver")
    assert choose_twice() == ("cpu", [])
    assert_forcing_raises("No CUDA device.*nvidia-smi", monkeypatch)


@on_virtual_device
def test_a_device_too_old_for_cuda_13_is_sent_to_cuda12():
    code = """
from tests.cuda import virtual
import gpuimg
with virtual.plugged_in():
    virtual.runtime.machine.capability = 6, 1
    print(gpuimg.get_backend().name)
"""
    done = run_python("-c", code)
    assert (done.returncode, done.stdout) == (0, "cpu\n")
    assert "6.1, so whatever nvidia-smi shows" in done.stderr and '".[cuda12]"' in done.stderr


def in_forked_child(work):
    """What the function returns there, or the text of what it raises."""
    receiver, sender = multiprocessing.Pipe(duplex=False)

    def report():
        try:
            sender.send(work())
        except RuntimeError as error:
            sender.send(str(error))

    child = multiprocessing.get_context("fork").Process(target=report)
    child.start()
    sender.close()
    try:
        return receiver.recv()
    finally:
        child.join()


@on_virtual_device
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("user", ["gpuimg", "another library"])
def test_a_child_forked_after_cuda_was_used_takes_the_cpu_or_is_told_of_spawn(cupy, user, monkeypatch):
    monkeypatch.setattr(probe, "_users", [])
    image, on_device = np.eye(8), cupy.eye(8)
    with gpuimg.use_backend("auto" if user == "gpuimg" else "numpy"):
        expected = gpuimg.transforms.block_dct(image)

    def forced():
        os.environ["GPUIMG_BACKEND"] = "cuda"
        gpuimg.transforms.block_dct(image)

    assert in_forked_child(choose_twice) == ("cpu", [])
    np.testing.assert_allclose(
        in_forked_child(lambda: gpuimg.transforms.block_dct(image)), expected, atol=1e-6
    )
    for work in (forced, lambda: gpuimg.transforms.block_dct(on_device)):
        assert '"spawn"' in in_forked_child(work)
    assert gpuimg.get_backend().name == "cuda"


@on_virtual_device
def test_threads_that_start_together_share_one_probe(cupy):
    with ThreadPoolExecutor(4) as pool:
        assert {chosen.name for chosen in pool.map(lambda _: gpuimg.get_backend(), range(4))} == {"cuda"}
    assert log.kernels["reverse"] == 1


@on_virtual_device
@pytest.mark.parametrize("name", ["cpu", "numpy"])
def test_choosing_the_host_leaves_the_device_alone_but_moves_no_array(cupy, name):
    with gpuimg.use_backend(name):
        gpuimg.transforms.block_dct(np.ones((8, 8)))
        assert not log.kernels
        assert isinstance(gpuimg.transforms.block_dct(cupy.ones((8, 8))), cupy.ndarray)
    assert log.kernels["block_dct"] == 1


@on_virtual_device
def test_an_array_on_a_broken_device_raises_and_is_not_moved(cupy, machine):
    machine(BROKEN["no NVRTC"][0])
    with pytest.raises(RuntimeError, match="libnvrtc"):
        gpuimg.denoise(cupy.ones((8, 8)))
    assert not log.downloads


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
def test_the_check_notices_a_wrong_kernel(virtual_cupy, spoil, monkeypatch):
    kernel = check.all_kernels()["halve"]
    right = kernel.form("cuda")
    monkeypatch.setattr(check, "all_kernels", lambda: {"halve": kernel})
    monkeypatch.setattr(sys.modules[right.__module__], "halve", lambda planes: spoil(right(planes)))
    result = CliRunner().invoke(main, ["info", "--check"])
    assert result.exit_code == 1 and "FAILED" in result.output


@on_virtual_device
def test_compiling_is_announced_once_and_a_later_run_is_silent(tmp_path):
    code = """
import logging, sys
from tests.cuda import virtual
import gpuimg
logging.basicConfig(level="INFO", format="%(message)s")
virtual.install(cache=sys.argv[1])
with virtual.plugged_in() as cupy:
    gpuimg.transforms.block_dct(cupy.eye(8))
"""
    first, second = (run_python("-c", code, tmp_path) for _ in range(2))
    assert first.stderr.startswith("compiling the CUDA kernels") and first.stderr.count("\n") == 1
    assert (second.returncode, second.stderr) == (0, "")


@on_virtual_device
def test_with_cupy_and_no_device_the_demo_runs_quietly_on_the_cpu(cupy, tmp_path):
    code = """
import sys, gpuimg.cli
try: gpuimg.cli.main(['demo', '-o', sys.argv[1]])
finally: print(gpuimg.get_backend().name)
"""
    done = run_python("-W", "error::UserWarning", "-c", code, tmp_path, CUDA_VISIBLE_DEVICES="")
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines()[-1] == "cpu" and "CUDA" not in done.stderr
    assert (tmp_path / "demo.png").exists()
