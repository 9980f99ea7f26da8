import os
from pathlib import Path

import pytest

import gpuimg

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def data():
    """The folder of evaluation images, which is not part of the project."""
    folder = Path(os.environ.get("GPUIMG_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no evaluation data in {folder}; set GPUIMG_DATA to its folder")
    return folder


@pytest.fixture(params=["numpy", "cpu"])
def backend(request):
    """Runs the test once on each backend."""
    with gpuimg.use_backend(request.param) as chosen:
        yield chosen
