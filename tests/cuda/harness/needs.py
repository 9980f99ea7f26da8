"""What the checks need from the machine, and where they keep what they build."""

import hashlib
import importlib
import os
import shutil
import sys
from functools import cache
from pathlib import Path

import pytest

BUILDS = Path(__file__).parents[3] / "build" / "cuda-checks"


def missing(reason):
    """Skip, except in CI, where a check that did not run must not pass for one that did."""
    if os.environ.get("CI", "").lower() in ("true", "1"):
        pytest.fail(f"{reason}, and CI must run the CUDA checks", pytrace=False)
    pytest.skip(reason)


def need_compiler():
    if sys.platform != "linux" or not shutil.which("g++"):
        missing("the CUDA emulator needs Linux and g++")


@cache
def real_cupy():
    """The installed CuPy, or None."""
    try:
        return importlib.import_module("cupy")
    except ImportError:
        return None


def has_device():
    return real_cupy() is not None and real_cupy().cuda.is_available()


def built(suffix, key, make):
    """The file that ``make(path)`` writes, made once for each key. Processes may race: renaming is atomic."""
    path = BUILDS / (hashlib.sha256(repr(key).encode()).hexdigest()[:24] + suffix)
    if not path.exists():
        BUILDS.mkdir(parents=True, exist_ok=True)
        draft = path.with_stem(f"{path.stem}-{os.getpid()}")
        make(draft)
        draft.replace(path)
    return path
