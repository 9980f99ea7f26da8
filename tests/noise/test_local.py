"""Local variance, informativity, and the two noise levels that rest on them."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2

from gpuimg import noise
from gpuimg.backend import tiling
from gpuimg.noise import informativity, local, local_variance
from tests.metrics import definitions
from tests.metrics.cases import pair

MEDIAN_BIAS = np.sqrt(chi2.median(24) / 25)  # of the population variance of 25 Gaussian samples

each_map = pytest.mark.parametrize("function", [local_variance, informativity])
each_level = pytest.mark.parametrize(
    "level",
    [partial(noise.estimate_sigma, method=name) for name in ("median", "informativity")],
    ids=["Std", "Mod"],
)


def waves(shape, sigma=3.0):
    """Stripes that fade out to the left, so that some windows are informative and some are not."""
    y, x = np.indices(shape)
    stripes = 80 * x / shape[1] * np.sin(0.5 * y + 0.3 * x)
    return 120 + stripes + np.random.default_rng(0).normal(0, sigma, shape)


def white(shape=(128, 128)):
    return np.random.default_rng(0).normal(100, 5, shape)


@each_map
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 3), (7, 1), (8, 8), (9, 7), (17, 37)], ids=str)
def test_maps_follow_the_definition_up_to_the_border(backend, function, shape):
    image = waves(shape).astype(np.uint8)
    expected = getattr(definitions, function.__name__)(image).astype(np.float32)
    assert_allclose(function(image), expected, rtol=1e-5, atol=1e-3, strict=True)


def test_a_perfect_match_has_a_weight_of_one(backend):
    steps = (waves((14, 19), sigma=0) // 20).astype(np.uint8)
    assert_allclose(informativity(steps), definitions.informativity(steps), atol=1e-5)


@pytest.mark.parametrize("k", [0, 2.25])
def test_k_is_the_penalty_on_unpredictability(backend, k):
    image = waves((12, 20))
    assert_allclose(informativity(image, k=k), definitions.informativity(image, k), rtol=1e-5, atol=1e-3)


def test_white_noise_is_not_informative_but_an_edge_in_it_is(backend):
    image = white()
    assert (informativity(image) == 0).mean() > 0.995
    image[:, 64:] += 60
    assert informativity(image)[:, 63:65].min() > 300


def test_faint_noise_keeps_its_variance_beside_a_huge_step(backend):
    image = white((12, 24)) / 1000
    expected = definitions.local_variance(image)
    image[:, 12:] += 1e9
    assert_allclose(local_variance(image)[:, 14:], expected[:, 14:], rtol=1e-4)
    assert_allclose(local_variance(image)[:, :10], expected[:, :10], rtol=1e-6)


@each_map
@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(arrays("u1", array_shapes(min_dims=2, max_dims=2, max_side=14)))
def test_maps_turn_with_the_image_and_lie_between_zero_and_the_variance(function, image):
    result = function(image)
    assert ((result >= 0) & (result <= local_variance(image))).all()
    assert_allclose(function(np.rot90(255 - image)), np.rot90(result), rtol=1e-4, atol=0.02)


@each_map
@pytest.mark.parametrize("mark", [np.nan, np.inf, -np.inf], ids=str)
def test_no_data_comes_back_as_it_was_and_does_not_spread(backend, function, mark):
    image, hole, near = waves((24, 30)), np.zeros((24, 30), bool), np.zeros((24, 30), bool)
    hole[10:13, 20:24] = hole[0, 0] = near[6:17, 16:28] = near[:5, :5] = True
    result = function(np.where(hole, mark, image))
    assert_array_equal(result[hole], mark)
    assert np.isfinite(result[~hole]).all()
    assert_allclose(result[~near], function(image)[~near], rtol=1e-4, atol=1e-3)


@each_map
def test_a_mask_comes_back_and_hides_what_is_under_it(backend, function):
    image = waves((20, 20)).astype(np.uint8)
    hole = np.random.default_rng(0).random(image.shape) < 0.1
    dark, bright = (function(np.ma.array(np.where(hole, value, image), mask=hole)) for value in (0, 255))
    assert_array_equal(dark.mask, hole)
    assert_array_equal(dark.compressed(), bright.compressed())


@each_map
def test_an_image_of_no_data_maps_to_itself(backend, function):
    assert np.isnan(function(np.full((9, 9), np.nan))).all()


@pytest.mark.parametrize("size", [1, 4, 5])
def test_the_variance_beside_a_gap_is_that_of_the_remaining_samples(backend, size):
    image = waves((15, 18))
    image[np.random.default_rng(0).random(image.shape) < 0.2] = np.nan
    expected = definitions.local_variance(image, size, lambda window: np.ma.masked_invalid(window).var() or 0)
    assert_allclose(local_variance(image, size=size), np.where(np.isnan(image), np.nan, expected), rtol=1e-6)


def test_a_hole_in_noise_gets_no_informative_rim(backend):
    image = white((64, 64))
    image[20:40, 20:40] = np.nan
    assert np.nanmax(informativity(image)) < 15


@each_map
def test_tiles_change_nothing(backend, monkeypatch, function):
    image = waves((90, 101))
    image[44:47, 30] = np.nan
    expected = function(image)
    monkeypatch.setitem(tiling.TILE_SAMPLES, backend.name, 1)
    assert_allclose(function(image), expected, rtol=1e-5, atol=1e-3)


@each_map
def test_running_out_of_memory_leads_to_smaller_tiles(monkeypatch, function):
    image, kernel, refused = waves((200, 200)), local.window_variance, []
    expected = function(image)

    def short_of_memory(images, size):
        if images.size > 100**2:
            refused.append(images.size)
            raise MemoryError
        return kernel(images, size)

    monkeypatch.setattr(local, "window_variance", short_of_memory)
    assert_allclose(function(image), expected, rtol=1e-5, atol=1e-3)
    assert refused[0] == image.size


@each_map
def test_threads_change_nothing(monkeypatch, function):
    image, _ = pair((300, 1000))
    monkeypatch.setenv("GPUIMG_THREADS", "1")
    expected = function(image)
    monkeypatch.setenv("GPUIMG_THREADS", "2")
    assert_array_equal(function(image), expected)


@pytest.mark.parametrize(
    "options", [{"size": 0}, {"size": 2.5}, {"size": True}, {"k": -1}, {"k": np.nan}, {"k": "1"}], ids=str
)
def test_a_bad_option_is_named(options):
    (name,) = options
    with pytest.raises((ValueError, TypeError), match=f"{name} must be"):
        (local_variance if name == "size" else informativity)(white((9, 9)), **options)


def test_the_levels_are_medians_of_all_windows_and_of_the_uninformative_ones(backend):
    image = waves((60, 60))
    variance, quiet = definitions.local_variance(image), definitions.informativity(image) == 0
    std, mod = (noise.estimate_sigma(image, method=name) for name in ("median", "informativity"))
    assert std == pytest.approx(np.sqrt(np.median(variance[2:-2, 2:-2])), rel=0.02)
    assert mod == pytest.approx(np.sqrt(np.median(variance[4:-4, 4:-4][quiet[4:-4, 4:-4]])), rel=0.02)
    assert mod < std / 3


@each_level
def test_white_noise_is_measured_with_the_known_bias_of_a_median(backend, level):
    assert level(white()) == pytest.approx(5 * MEDIAN_BIAS, rel=0.015)


@each_level
@pytest.mark.parametrize(
    "spoil",
    [
        pytest.param(lambda image: np.pad(image, ((0, 0), (0, 64))), id="black"),
        pytest.param(lambda image: np.pad(image, ((0, 0), (0, 64)), mode="edge"), id="repeated edge"),
        pytest.param(lambda image: np.hstack([image, (image + 160).clip(0, 255)]), id="saturated"),
        pytest.param(lambda image: np.hstack([image, image * np.nan]), id="NaN"),
        pytest.param(lambda image: np.ma.masked_greater(np.hstack([image, image * 9]), 200), id="masked"),
    ],
)
def test_areas_without_noise_do_not_move_the_level(backend, level, spoil):
    image = white((128, 64))
    assert level(spoil(image)) == pytest.approx(level(image), rel=0.015)


@each_level
@pytest.mark.parametrize("share", [0.01, 0.1, 0.25])
def test_scattered_no_data_does_not_move_the_level(backend, level, share):
    holed = np.where(np.random.default_rng(1).random((128, 128)) < share, np.nan, white())
    assert level(holed) == pytest.approx(level(white()), rel=0.02)


@each_level
def test_a_noise_free_image_has_a_level_of_zero(backend, level):
    image = np.zeros((40, 40), np.uint8)
    assert level(image) == 0
    image[10:30, 10:30] = 200
    assert level(image) == 0


@each_level
def test_a_large_image_is_sampled_all_over(backend, monkeypatch, level):
    monkeypatch.setattr(local, "_SAMPLED_PIXELS", 4 * 64**2)
    image = white((700, 900))
    image[:400] = image[:, :500] = 0
    assert level(image) == pytest.approx(5 * MEDIAN_BIAS, rel=0.03)
