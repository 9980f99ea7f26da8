import os
from contextlib import nullcontext
from pathlib import Path

import pytest

import gpuimg
from tests.cuda.harness import needs, standin

ROOT = Path(__file__).parent.parent

# "cuda" is the shipped CUDA code on an emulator; "gpu" is the same on a physical device.
CUDA = ["cuda", pytest.param("gpu", marks=pytest.mark.gpu)]


def pytest_collection_modifyitems(config, items):
    """Without a device its tests are left out, unless ``-m gpu`` asks for them."""
    on_gpu = [item for item in items if item.get_closest_marker("gpu")]
    if on_gpu and "gpu" not in config.option.markexpr and not needs.has_device():
        items[:] = [item for item in items if not item.get_closest_marker("gpu")]
        config.hook.pytest_deselected(items=on_gpu)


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
    """Runs the test on the emulated cuda backend, and on a physical device if there is one."""
    yield from _use(request.param)


def _use(name):
    if name == "gpu" and not needs.has_device():
        needs.missing("there is no CUDA device")
    with (
        standin.installed() if name == "cuda" else nullcontext(),
        gpuimg.use_backend("cuda" if name == "gpu" else name) as chosen,
    ):
        yield chosen
