import pytest

from gpuimg.backend import selection
from tests.cuda.harness import machine


@pytest.fixture
def xp(virtual_cupy):
    return virtual_cupy


@pytest.fixture
def log(virtual_cupy):
    """Runs the test on the virtual device, and gives the log of what that does."""
    return machine.log


@pytest.fixture
def choose_afresh(monkeypatch):
    """Lets the test see gpuimg choose its backend, and leaves no trace of the choice."""
    monkeypatch.delenv("GPUIMG_BACKEND", raising=False)
    selection._load_once.cache_clear()
    yield
    selection._load_once.cache_clear()
