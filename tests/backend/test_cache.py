"""The cache of compiled loops never runs other code than the sources and the arguments call for."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import gpuimg
from gpuimg.backend.cpu.jit import jit

LOOP = """
from ...backend.cpu.jit import jit
from ..trial import OFFSET
from .trial_step import step

@jit
def loop(value):
    return step(value) + OFFSET
"""
STEP = """
from ...backend.cpu.jit import inline

@inline
def step(value):
    return 2 * value
"""
CALL = "from gpuimg.kernels.cpu.trial import loop; print(loop(10), bool(loop.stats.cache_hits))"


@pytest.fixture
def package(tmp_path):
    """A copy of the package, with a loop that takes a step and a constant from other files."""
    copy = tmp_path / "gpuimg"
    shutil.copytree(Path(gpuimg.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    for name, text in {"cpu/trial.py": LOOP, "cpu/trial_step.py": STEP, "trial.py": "OFFSET = 1"}.items():
        (copy / "kernels" / name).write_text(text)
    return copy


def run(package, code):
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", "-c", code]
    done = subprocess.run(command, cwd=package.parent, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


def test_an_upgrade_that_leaves_the_loops_own_file_alone_runs_the_new_code(package):
    assert [run(package, CALL) for _ in range(2)] == ["21 False", "21 True"]
    (package / "kernels/cpu/trial_step.py").write_text(STEP.replace("2 *", "3 *"))
    assert run(package, CALL) == "31 False"
    (package / "kernels/trial.py").write_text("OFFSET = 2")
    assert run(package, CALL) == "32 False"
    assert len(list(package.rglob("*.nb?"))) == 1


def test_it_compiles_without_the_cache_if_numba_moves_a_private_name(package):
    loaded = "import numba; numba.njit(lambda: 0)(); "  # Numba's own modules have found the name by then
    moved = loaded + "del numba.core.caching.FunctionCache; "
    assert run(package, moved + CALL) == "21 False"
    assert not list(package.rglob("*.nb?"))


def first(values):
    return values[0]


@pytest.fixture
def use_folder(tmp_path, monkeypatch):
    def use(name):
        monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / name))
        return tmp_path / name

    return use


@pytest.mark.parametrize("pattern", ["*.nbc", "*.nb?"])
def test_two_first_runs_at_once_do_not_mix_their_types_up(use_folder, pattern):
    """Each finds the cache empty, and the files of one then land on those of the other."""
    unsigned, signed = np.array([200], np.uint8), np.array([-56], np.int8)
    racer = use_folder("racer")
    jit(first)(signed)
    shared = use_folder("shared")
    jit(first)(unsigned)
    for path in racer.rglob(pattern):
        shutil.copy(path, shared / path.relative_to(racer))
    later = jit(first)
    assert (later(unsigned), later(signed)) == (200, -56)
    assert later.stats.cache_hits.total() == 2


def is_cached():
    loop = jit(first)
    assert loop(np.array([7])) == 7
    return bool(loop.stats.cache_hits)


@pytest.mark.parametrize(
    "damage", [lambda old: old[:30], lambda old: old.replace(b"ELF", b"ELk") + b"."], ids=["cut", "changed"]
)
def test_a_damaged_entry_is_compiled_again(use_folder, damage):
    folder = use_folder("cache")
    assert (is_cached(), is_cached()) == (False, True)
    (entry,) = folder.rglob("*.nbc")
    entry.write_bytes(damage(entry.read_bytes()))
    assert (is_cached(), is_cached()) == (False, True)


def test_another_version_of_numba_has_entries_of_its_own(use_folder, monkeypatch):
    use_folder("cache")
    assert not is_cached()
    with monkeypatch.context() as patch:
        patch.setattr(numba, "__version__", "99.0")
        assert not is_cached()
    assert is_cached()


def test_a_full_disk_costs_a_compilation_and_leaves_nothing(use_folder):
    resource = pytest.importorskip("resource")
    folder, limits = use_folder("cache"), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        assert not is_cached()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not [path for path in folder.rglob("*") if path.is_file()]
