"""Calls from threads, from worker processes, and where nothing can be written."""

import multiprocessing
import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuimg
from gpuimg import transforms
from gpuimg.backend.cpu.jit import _announce

PATIENCE = 300  # seconds, after which a test has hung


@pytest.fixture(autouse=True)
def all_threads_on_the_host(monkeypatch):
    monkeypatch.delenv("GPUIMG_THREADS", raising=False)
    monkeypatch.setenv("GPUIMG_BACKEND", "cpu")  # CUDA cannot be used after a fork


def test_threads_at_once_get_what_each_gets_alone(photo):
    def work(name, quality, top):
        with gpuimg.use_backend(name):
            return gpuimg.denoise(photo(300, 48)[top:], quality=quality)

    jobs = [("cpu", "fast", 0), ("cpu", "balanced", 0), ("cpu", "balanced", 9), ("cpu", "best", 5)]
    jobs += [("numpy", "fast", 0), ("numpy", "balanced", 9)]
    expected, together = [work(*job) for job in jobs], threading.Barrier(len(jobs), timeout=PATIENCE)

    def repeat(job):
        together.wait()
        return [work(*job) for _ in range(3)]

    with ThreadPoolExecutor(len(jobs)) as pool:
        for results, alone in zip(pool.map(repeat, jobs), expected, strict=True):
            assert_array_equal(results, [alone] * 3)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_worker_processes_get_the_same_after_the_parent_has_used_its_threads(photo, method):
    if method not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this system cannot {method}")
    images = [photo(300, 48), photo(300, 48)[::-1]]
    expected = [gpuimg.denoise(image) for image in images]
    with multiprocessing.get_context(method).Pool(2) as pool:
        assert_array_equal(pool.map_async(gpuimg.denoise, images).get(PATIENCE), expected)
        assert pool.apply_async(gpuimg.analyze, images[:1]).get(PATIENCE) == gpuimg.analyze(images[0])


@pytest.fixture
def install(tmp_path):
    """A copy of the package that has never run."""
    shutil.copytree(Path(gpuimg.__file__).parent, tmp_path / "gpuimg", ignore=shutil.ignore_patterns("__py*"))
    return tmp_path


def assert_transforms_silently(install):
    """In a new process, from two threads at once, which both have to wait for the compiler."""
    code = """
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
import numpy as np, gpuimg
assert Path(gpuimg.__file__).parent.parent.samefile(".") and gpuimg.get_backend().name == "cpu"
with ThreadPoolExecutor(2) as pool:
    print(*(result[0, 0] for result in pool.map(gpuimg.transforms.block_dct, [np.eye(8)] * 2)))
"""
    environment = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    environment |= {"HOME": str(install / "home"), "PYTHONDONTWRITEBYTECODE": "1"}
    result = subprocess.run(
        [sys.executable, "-c", code], cwd=install, env=environment, capture_output=True, text=True
    )
    assert (result.returncode, result.stderr) == (0, "")
    expected = transforms.block_dct(np.eye(8))[0, 0]
    assert list(map(float, result.stdout.split())) == pytest.approx([expected] * 2)


@pytest.mark.skipif(os.name != "posix", reason="relies on HOME")
def test_it_runs_where_neither_the_install_nor_home_can_be_written(install):
    # Permissions do not stop root, but a file in the place of each cache folder stops everyone.
    for module in list(install.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    (install / "home").touch()
    before = set(install.rglob("*"))
    assert_transforms_silently(install)
    assert set(install.rglob("*")) == before


def twice(value):
    return 2 * value


def test_the_callers_own_loops_compile_unannounced(caplog, monkeypatch):
    caplog.set_level("INFO", "gpuimg")
    monkeypatch.setattr("gpuimg.backend.cpu.jit._announce", _announce.__wrapped__)  # it speaks only once
    assert numba.njit(twice)(21) == numba.njit(eval("lambda value: 2 * value", {}))(21) == 42
    assert not caplog.records


@pytest.mark.thorough
def test_a_second_process_runs_every_kernel_from_the_cache_without_loading_the_compiler(tmp_path):
    code = """
import sys
from gpuimg.cli import main
main(["info", "--check"], standalone_mode=False)
print("numba.np.linalg" in sys.modules)
"""
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True
        )
        for _ in range(2)
    )
    assert first.stderr.startswith("compiling")
    assert second.stderr == ""
    assert first.stdout.endswith("True\n")
    assert second.stdout == first.stdout.replace("True\n", "False\n")
