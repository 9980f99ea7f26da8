import os
import re
from contextlib import nullcontext
from pathlib import Path

import pytest

import gpuimg
from tests.cuda import virtual
from tests.cuda.harness import needs
from tests.cuda.harness.machine import log

ROOT = Path(__file__).parent.parent

# Both are the real CuPy: "cuda" on a virtual device, and "gpu" on a physical one.
CUDA = [pytest.param("cuda", marks=pytest.mark.real_cupy), pytest.param("gpu", marks=pytest.mark.gpu)]
ON_REQUEST = ("real_cupy", "gpu", "thorough", "napari")


def is_requested(config, marker):
    return re.search(rf"(?<!not )\b{marker}\b", config.option.markexpr) is not None


def pytest_configure(config):
    if is_requested(config, "real_cupy"):
        if is_requested(config, "gpu"):
            raise pytest.UsageError("a process has one driver, so run -m real_cupy and -m gpu separately")
        if not virtual.obstacle():
            virtual.install()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """The tests that need a device or much time are left out, unless ``-m`` asks for their marker."""
    for item in items:
        if "virtual_cupy" in getattr(item, "fixturenames", ()):
            item.add_marker("real_cupy")
    unwanted = [marker for marker in ON_REQUEST if not is_requested(config, marker)]
    left_out = {item for item in items if any(map(item.get_closest_marker, unwanted))}
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]


@pytest.fixture(scope="session")
def data():
    """The folder of evaluation images, which is not part of the project."""
    folder = Path(os.environ.get("GPUIMG_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no evaluation data in {folder}; set GPUIMG_DATA to its folder")
    return folder


@pytest.fixture(params=["numpy", "cpu", *CUDA])
def backend(request):
    """Runs the test once on each backend. ``backend.xp.asarray`` makes an array of the backend's own."""
    yield from _use(request.param)


@pytest.fixture(params=CUDA)
def cuda(request):
    """Runs the test on the cuda backend, with a virtual device and with a physical one."""
    yield from _use(request.param)


@pytest.fixture
def virtual_cupy():
    """Runs the test on the cuda backend with the virtual device alone, and gives CuPy."""
    for chosen in _use("cuda"):
        yield chosen.xp


def _use(name):
    if name == "gpu" and not needs.has_device():
        needs.missing("there is no CUDA device")
    with (
        virtual.plugged_in() if name == "cuda" else nullcontext(),
        gpuimg.use_backend("cuda" if name == "gpu" else name) as chosen,
    ):
        log.reset()
        yield chosen
