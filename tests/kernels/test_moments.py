import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuimg
from gpuimg.backend import to_host
from gpuimg.kernels.cpu import moments as cpu_moments
from gpuimg.kernels.moments import window_similarity, window_variance
from tests.metrics import definitions
from tests.metrics.cases import pair

# In windows. Vectors are 4 or 8 wide, a CUDA tile is 16x32, and a CPU patch is 128x256.
SHAPES = [(1, 1), (1, 9), (7, 1), (7, 7), (8, 8), (9, 9), (13, 29), (15, 31), (16, 32), (17, 33)]
SHAPES += [(127, 2), (128, 3), (129, 8), (259, 1), (2, 255), (1, 256), (2, 513)]

SIMILARITIES = {
    "uiqi": ((definitions.UNIFORM, 0.0, 0.0), definitions.uiqi_map),
    "ssim": ((definitions.GAUSSIAN, 2.55**2, 7.65**2), definitions.ssim_map),
}


def variance(backend, plane, size):
    return to_host(window_variance(backend.xp.asarray(plane[None, ..., None]), size))[0, ..., 0]


def similarity(backend, name, *planes):
    result = window_similarity(*(backend.xp.asarray(plane[None]) for plane in planes), *SIMILARITIES[name][0])
    return to_host(result)[0]


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_variance_follows_the_definition(backend, shape):
    plane, _ = pair(shape)
    result = variance(backend, plane, 5)
    assert result.dtype == np.float32
    assert_allclose(result, definitions.local_variance(plane), rtol=2e-7)


@pytest.mark.parametrize("size", [1, 2, 3, 8, 33, 34, 67])
def test_variance_takes_any_window_even_beyond_the_image(backend, size):
    plane, _ = pair((19, 37), np.float32)
    assert_allclose(variance(backend, plane, size), definitions.local_variance(plane, size), rtol=2e-7)


@pytest.mark.parametrize("width", [1, 2, 3, 11])
def test_variance_keeps_images_and_channels_apart(backend, width):
    images, _ = pair((2, 9, width, 3))
    result = to_host(window_variance(backend.xp.asarray(images), 5))
    for image, channel in np.ndindex(2, 3):
        expected = definitions.local_variance(images[image, ..., channel])
        assert_allclose(result[image, ..., channel], expected, rtol=2e-7)


@pytest.mark.parametrize("height", [7, 8, 9, 17, 18, 19])
@pytest.mark.parametrize("size", [4, 5])
def test_variance_has_no_seams_between_strips(backend, monkeypatch, height, size):
    monkeypatch.setattr(cpu_moments, "_STRIP_SAMPLES", 8 * 11)
    plane, _ = pair((height, 11))
    assert_allclose(variance(backend, plane, size), definitions.local_variance(plane, size), rtol=2e-7)


@pytest.mark.parametrize("level", [0.1, -1e9 / 3, 1e-12 / 7])
def test_a_flat_window_has_a_variance_of_exactly_zero(backend, level):
    plane = np.full((12, 20), level)
    plane[:, 15:] = 1e6
    assert_array_equal(variance(backend, plane, 5)[:, :13], 0)


@pytest.mark.parametrize("name", SIMILARITIES)
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_similarity_follows_the_definition(backend, name, shape):
    (weights, *_), definition = SIMILARITIES[name]
    planes = pair(np.add(shape, len(weights) - 1))
    result = similarity(backend, name, *planes)
    assert (result.shape, result.dtype) == (shape, np.float32)
    assert_allclose(result, definition(*planes), atol=1e-7)


def test_an_offset_cancels_before_anything_is_squared(backend):
    x, y = (plane / 64 + 1e9 for plane in pair((12, 19)))
    assert_allclose(variance(backend, x, 5), definitions.local_variance(x - 1e9), rtol=1e-6)
    assert_allclose(similarity(backend, "uiqi", x, y), definitions.uiqi_map(x, y), atol=1e-6)


def test_a_nan_reaches_just_the_windows_that_hold_it(backend):
    x, y = pair((24, 41), np.float32)
    x[11, 32] = y[0, 0] = np.nan
    assert_allclose(variance(backend, x, 5), definitions.local_variance(x), rtol=2e-7)
    for name, (_, definition) in SIMILARITIES.items():
        assert_allclose(similarity(backend, name, x, y), definition(x, y), atol=1e-7)


@pytest.mark.parametrize("weights", [np.hanning(13)[1:-1] / 6, np.full(8, 1 / 8)], ids=["bell", "eighths"])
@pytest.mark.parametrize(
    ("dtype", "offset", "stabiliser"),
    [("u1", 250, 0), ("u2", 65530, 0), ("u2", 65530, 1e-6), ("f8", 290, 1), ("f8", -290, 1), ("f8", 1e8, 1)],
)
def test_an_offset_costs_the_similarity_no_precision(backend, weights, dtype, offset, stabiliser):
    """The cpu backend takes plain sums of squares where it can. These lie on both sides of that limit."""
    reference, image = (offset + np.random.default_rng(0).integers(0, 3, (2, 1, 30, 41))).astype(dtype)
    reference[:, :15, :20], image[:, :20, :15] = offset, offset + 1
    options = weights, stabiliser, stabiliser
    result = window_similarity(backend.xp.asarray(reference), backend.xp.asarray(image), *options)
    with gpuimg.use_backend("numpy"):
        assert_allclose(to_host(result), window_similarity(reference, image, *options), atol=2e-7)
