"""The metrics against published values, a peer, their definitions and their own laws."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from skimage.metrics import structural_similarity

import gpuimg
from gpuimg import metrics, simulate
from gpuimg.io import read
from tests.metrics import definitions
from tests.metrics.cases import WINDOWS, measure, pair

each_metric = pytest.mark.parametrize("name", WINDOWS)


@pytest.mark.parametrize(
    ("names", "psnr", "hvs", "hvs_m"),
    [
        (("metrics/baboon", "metrics/baboon_msk"), None, 34.42705, 51.64722),
        (("tid/I01", "metrics/i01_01_5"), 21.01569, 25.82609, 29.35412),
        (("tid/I03", "metrics/i03_11_5"), 21.11363, 18.66444, 19.02037),
        (("tid/I08", "metrics/i08_15_3"), 23.30026, 20.21644, 20.58077),
    ],
)
def test_matches_the_published_psnrs(backend, data, names, psnr, hvs, hvs_m):
    images = [read(data / f"{name}.png").pixels for name in names]
    if psnr is not None:
        assert metrics.psnr(*images) == pytest.approx(psnr, abs=1e-3)
        images = [metrics.luma(image) for image in images]
    assert metrics.psnr_hvs(*images) == pytest.approx(hvs, abs=1e-3)
    assert metrics.psnr_hvs_m(*images) == pytest.approx(hvs_m, abs=1e-3)


def test_matches_wang_and_boviks_uiqi(backend, data):
    lena, compressed = (read(data / "metrics" / name).pixels for name in ("lena.png", "lena_jpg.png"))
    assert metrics.uiqi(lena, compressed) == pytest.approx(0.2876, abs=1e-4)
    assert metrics.uiqi(lena, (lena + 15.0).clip(0, 255).astype(np.uint8)) == pytest.approx(0.9894, abs=1e-4)


@pytest.mark.parametrize("sigma", [2, 40])
def test_ssim_matches_scikit_image(backend, sigma):
    clean = simulate.scene((67, 101))
    noisy = simulate.white_noise(clean, sigma)
    expected = structural_similarity(
        clean, noisy, gaussian_weights=True, use_sample_covariance=False, channel_axis=-1
    )
    assert metrics.ssim(clean, noisy) == pytest.approx(expected, abs=1e-7)


@each_metric
@pytest.mark.parametrize("spare", [(0, 0), (0, 1), (7, 0), (8, 9), (12, 23, 3)], ids=str)
def test_follows_the_definition_from_one_window_up(backend, name, spare):
    images = pair((WINDOWS[name] + spare[0], WINDOWS[name] + spare[1], *spare[2:]))
    value = measure(name, *images)
    assert type(value) is float
    assert value == pytest.approx(definitions.metric(name, *images), rel=1e-7)


@each_metric
@pytest.mark.parametrize("image", [pair((16, 19))[0], np.zeros((16, 19), "u1"), np.full((16, 19), 0.1)])
def test_equal_images_get_the_perfect_score(backend, name, image):
    assert measure(name, image, image) == {"mse": 0, "ssim": 1, "uiqi": 1}.get(name, math.inf)


def test_an_offset_of_one_is_never_masked(backend):
    image, _ = pair((16, 16))
    assert metrics.psnr_hvs(image, image + 1) == pytest.approx(44.0027, abs=1e-4)
    assert metrics.psnr_hvs_m(image, image + 1) == pytest.approx(44.0027, abs=1e-4)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8"])
def test_the_extremes_of_integers_do_not_overflow(backend, dtype):
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    black, white = np.full((300, 300), low, dtype), np.full((300, 300), high, dtype)
    assert metrics.mse(black, white) == pytest.approx(float(high - low) ** 2)
    assert metrics.psnr(white, black, data_range=float(high - low)) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("first", "second", "expected"), [(0, 0, 1), (0, 0.7, 0), (0.1, 0.3, 0.6)])
def test_two_flat_windows_are_compared_by_their_means(backend, first, second, expected):
    assert metrics.uiqi(np.full((9, 9), float(first)), np.full((9, 9), float(second))) == pytest.approx(
        expected
    )


def test_flatness_is_detected_exactly(backend):
    flat = np.full((8, 8), 1e9 / 3)
    almost = flat.copy()
    almost[2, 5] = np.nextafter(almost[2, 5], 0)
    assert metrics.uiqi(flat, almost) == metrics.uiqi(almost, flat) == 0


def test_a_mirrored_contrast_gets_minus_one(backend):
    squares = np.indices((12, 12)).sum(axis=0) % 2 * 100.0
    assert metrics.uiqi(squares, 100 - squares) == -1


def test_the_uiqi_map_places_each_window_at_its_top_left_pixel(backend):
    reference, image = pair((20, 27, 2))
    reference[:10, :12], image[:14, :9] = 90, 0
    result = metrics.uiqi_map(reference, image)
    assert (result.shape, result.dtype) == ((13, 20, 2), np.float32)
    assert_allclose(result[..., 1], definitions.uiqi_map(reference[..., 1], image[..., 1]), atol=1e-7)
    assert result.mean(dtype=np.float64) == pytest.approx(metrics.uiqi(reference, image))


def test_psnr_hvs_leaves_out_the_partial_blocks(backend):
    reference, image = pair((23, 17))
    assert metrics.psnr_hvs_m(reference, image) == metrics.psnr_hvs_m(reference[:16, :16], image[:16, :16])


def test_long_sums_lose_nothing():
    image = np.full((2048, 2048), 0.1, np.float32)
    assert metrics.mse(np.zeros_like(image), image) == pytest.approx(float(image[0, 0]) ** 2, rel=1e-12)


@pytest.mark.parametrize("host", ["numpy", "cpu"])
@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.tuples(st.just(2), st.integers(11, 20), st.integers(11, 20)).flatmap(lambda s: arrays("u1", s)))
def test_metrics_are_symmetric_bounded_and_ordered(host, images):
    with gpuimg.use_backend(host):
        values = {name: measure(name, *images) for name in WINDOWS}
        assert_array_equal(np.isnan(list(values.values())), False)
        assert {name: measure(name, *images[::-1]) for name in WINDOWS} == pytest.approx(values)
    assert abs(values["ssim"]) <= 1
    assert abs(values["uiqi"]) <= 1
    assert values["psnr_hvs_m"] >= values["psnr_hvs"]
