import numpy as np
import pytest
from numpy.testing import assert_allclose

from gpuimg.backend import to_host
from gpuimg.kernels.hvs import hvs_error
from tests.metrics.cases import pair
from tests.metrics.definitions import hvs_errors

pytestmark = pytest.mark.parametrize("masked", [False, True], ids=["hvs", "hvs-m"])

# In blocks. A CUDA tile is 1x16, and a CPU patch is 16x32.
SHAPES = [
    (1, 1),
    (7, 1),
    (8, 7),
    (9, 8),
    (17, 9),
    (3, 13),
    (2, 15),
    (2, 16),
    (2, 17),
    (1, 63),
    (1, 64),
    (2, 65),
]


def check(backend, reference, image, masked, offset=0):
    result = hvs_error(*(backend.xp.asarray(planes + offset) for planes in (reference, image)), masked)
    expected = np.array([hvs_errors(*planes, masked) for planes in zip(reference, image, strict=True)])
    assert_allclose(to_host(result), expected, rtol=1e-9, atol=1e-20, strict=True)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_follows_the_definition(backend, shape, masked):
    check(backend, *pair((2, 8 * shape[0], 8 * shape[1])), masked)


def test_flat_blocks_and_flat_quadrants_hide_nothing(backend, masked):
    reference, image = pair((1, 8, 32), np.float64)
    reference[..., :16], image[..., 8:24] = 0.1, 77.7
    reference[..., 24:], image[..., 24:] = 50, 60
    reference[:, :4, 28:] = 200
    check(backend, reference, image, masked)


def test_an_offset_changes_nothing(backend, masked):
    check(backend, *(planes.astype(np.float64) for planes in pair((1, 16, 24))), masked, offset=1e9)


@pytest.mark.parametrize("place", [(8, 8), (15, 12)], ids=str)
@pytest.mark.parametrize("which", [0, 1])
def test_a_nan_reaches_just_its_block(backend, masked, which, place):
    images = pair((1, 24, 24), np.float32)
    images[which][0][place] = np.nan
    check(backend, *images, masked)
