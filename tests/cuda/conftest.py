import pytest

import gpuimg
from tests.cuda.harness import standin


@pytest.fixture
def log():
    """Runs the test on the emulated backend, and gives the log of what its device does."""
    with standin.installed() as log, gpuimg.use_backend("cuda"):
        log.reset()
        yield log


@pytest.fixture
def xp(log):
    """The stand-in for CuPy."""
    return standin.cupy
