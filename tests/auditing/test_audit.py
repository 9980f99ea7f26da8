import sys

import numpy as np
import pytest
from scipy import ndimage

import gpuimg
from gpuimg import simulate
from gpuimg.auditing import _audit


@pytest.fixture(scope="module")
def clean():
    return simulate.scene((150, 203))


@pytest.fixture(scope="module")
def noisy(clean):
    return simulate.white_noise(clean, 4)


@pytest.fixture(scope="module")
def sound(noisy):
    return gpuimg.denoise(noisy, noise=4)


@pytest.fixture(scope="module")
def blurred(noisy):
    return ndimage.gaussian_filter(noisy, (2, 2, 0))


@pytest.mark.parametrize(
    ("denoiser", "is_harmful"),
    [
        (lambda x: gpuimg.denoise(x, noise=4), False),
        (lambda x: gpuimg.denoise(x, noise=4, strength=0.6, quality="fast"), False),
        (lambda x: gpuimg.denoise(x, noise=30), True),
        (lambda x: ndimage.median_filter(x, (5, 5, 1)), True),
        (lambda x: ndimage.uniform_filter(x.astype(float), (5, 5, 1)), True),
    ],
)
def test_the_verdict_agrees_with_the_truth(clean, noisy, denoiser, is_harmful):
    result = denoiser(noisy)
    assert (gpuimg.metrics.mse(clean, result) > gpuimg.metrics.mse(clean, noisy)) == is_harmful
    found = gpuimg.audit(noisy, result)
    assert found.passed is not is_harmful
    assert found.verdict.startswith("Failed" if is_harmful else "Passed")


def test_the_truth_passes_as_a_result_under_any_kind_of_noise(clean):
    for noisy in simulate.camera_noise(clean, 10), simulate.signal_dependent_noise(clean, gain=2):
        assert gpuimg.audit(noisy, clean).passed


def test_stars_that_are_taken_for_noise_fail():
    rng = np.random.default_rng(0)
    stars = ndimage.gaussian_filter(rng.pareto(1.5, (192, 192)) * (rng.random((192, 192)) < 0.3), 0.6)
    sky = 500 + 100 * stars + rng.normal(0, 2, stars.shape)
    assert gpuimg.audit(sky, gpuimg.denoise(sky, noise=2)).passed
    assert not gpuimg.audit(sky, gpuimg.denoise(sky, noise=60)).passed


def test_the_map_shows_where_structure_was_lost(clean, noisy, sound, blurred):
    result = sound.copy()
    result[64:, :96] = blurred[64:, :96]
    found = gpuimg.audit(noisy, result).map
    assert found.shape == noisy.shape[:2] and found.dtype == np.float32
    assert found.min() >= 0 and found[80:, :80].mean() > 0.5 > 2 * found[:, 112:].mean() and found.max() <= 1


def test_an_unchanged_image_passes(noisy):
    found = gpuimg.audit(noisy, noisy)
    assert found.passed and "nothing was removed" in found.verdict and not found.map.any()


def test_a_pass_never_claims_a_gain_beside_a_loss_of_mostly_structure(clean):
    slightly_blurred = 0.98 * clean + 0.02 * ndimage.gaussian_filter(clean.astype(float), (1, 1, 0))
    assert "closer to the truth" not in gpuimg.audit(clean, slightly_blurred).verdict


def test_a_result_in_other_units_is_named_as_such(noisy, sound):
    found = gpuimg.audit(noisy, sound / 255)
    assert not found.passed and "same units" in found.verdict


@pytest.mark.parametrize("change", [lambda x: x * 1e-12, lambda x: x + 1e9, lambda x: x.astype(">u2")])
def test_units_and_types_change_nothing(noisy, blurred, change):
    found = gpuimg.audit(change(noisy.astype(float)), change(blurred.astype(float)))
    np.testing.assert_allclose(found.map, gpuimg.audit(noisy, blurred).map, atol=0.01)


def test_no_data_in_either_array_is_left_out(noisy, sound, blurred):
    gaps = np.random.default_rng(0).random(noisy.shape[:2]) < 0.01
    gaps[:40, :50] = True
    spoilt = np.where(gaps[..., None], np.nan, noisy)
    for result, passes in (sound, True), (blurred, False):
        masked = np.ma.MaskedArray(result, np.isnan(spoilt))
        for found in gpuimg.audit(spoilt, result), gpuimg.audit(noisy, masked):
            assert found.passed is passes
            np.testing.assert_array_equal(np.isnan(found.map), gaps)


def test_axes_mean_what_they_do_in_denoise(noisy, blurred):
    expected = gpuimg.audit(noisy, blurred).map
    first = gpuimg.audit(noisy.transpose(2, 0, 1), blurred.transpose(2, 0, 1), channel_axis=0)
    np.testing.assert_allclose(first.map, expected, atol=1e-4)
    stack = gpuimg.audit(noisy, blurred, stack_axis=2)
    assert stack.map.shape == noisy.shape and not stack.passed
    assert np.corrcoef(stack.map[..., 1].ravel(), expected.ravel())[0, 1] > 0.8


def test_one_ruined_image_fails_its_batch(noisy, sound, blurred):
    batch = np.stack([noisy] * 5)
    assert gpuimg.audit(batch, np.stack([sound] * 5)).passed
    found = gpuimg.audit(batch, np.stack([*[sound] * 4, blurred]))
    assert not found.passed and "1 of 5" in found.verdict
    assert found.map[4].mean() > 2 * found.map[0].mean()


def test_strips_give_the_map_of_the_whole(noisy, blurred, monkeypatch):
    expected = gpuimg.audit(noisy, blurred).map
    monkeypatch.setattr(_audit, "_STRIP_SAMPLES", 2**13)
    np.testing.assert_allclose(gpuimg.audit(noisy, blurred).map, expected, atol=1e-4)


@pytest.mark.parametrize("shape", [(16, 16), (17, 40), (25, 23)])
def test_the_smallest_images_get_a_whole_map(noisy, sound, shape):
    window = np.s_[-shape[0] :, -shape[1] :]
    found = gpuimg.audit(noisy[window], sound[window]).map
    assert found.shape == shape and np.isfinite(found).all()


@pytest.mark.parametrize(
    ("image", "result", "message"),
    [
        (np.zeros((32, 32)), np.zeros((32, 33)), "shape"),
        (np.zeros((15, 32)), np.zeros((15, 32)), "too small"),
        (np.zeros((32, 32)), np.full((32, 32), np.nan), "nothing to audit"),
    ],
)
def test_bad_input_is_named(image, result, message):
    with pytest.raises(ValueError, match=message):
        gpuimg.audit(image, result)


def test_notebooks_get_a_table_and_with_matplotlib_plots(noisy, blurred, monkeypatch):
    pytest.importorskip("matplotlib")
    analysis = gpuimg.analyze(simulate.signal_dependent_noise(noisy, gain=2))
    shown = gpuimg.audit(noisy, blurred), analysis, analysis.noise
    assert all("<table>" in (html := each._repr_html_()) and "image/png" in html for each in shown)
    assert "by brightness" in analysis._repr_html_()
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert all(each._repr_html_().endswith("</table>") for each in shown)
