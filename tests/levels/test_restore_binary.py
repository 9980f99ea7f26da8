import numpy as np
import pytest
from scipy import ndimage

from gpuimg import simulate
from gpuimg.filters import multiplied_estimates
from gpuimg.levels import restore_binary


@pytest.mark.parametrize("method", ["auto", "residual"])
@pytest.mark.parametrize("outline", [None, 1, 3])
@pytest.mark.parametrize("dtype", [np.uint8, bool])
def test_the_papers_figures_are_exact_without_noise(backend, method, outline, dtype):
    clean = simulate.square((64, 64), outline=outline).astype(dtype)
    result = restore_binary(clean, method=method)
    np.testing.assert_array_equal(result.image, clean, strict=True)
    np.testing.assert_array_equal(result.labels, clean > 0)


@pytest.mark.parametrize("method", ["auto", "residual"])
@pytest.mark.parametrize("outline", [None, 1, 3])
def test_the_methods_themselves_are_exact_under_faint_noise(method, outline):
    clean = simulate.square(outline=outline).astype(float)
    noisy = np.where(clean > 0, simulate.white_noise(clean, 1), 0)  # over two values, so no shortcut applies
    np.testing.assert_array_equal(restore_binary(noisy, method=method).labels, clean > 0)


@pytest.mark.parametrize("outline", [None, 1, 3])
@pytest.mark.parametrize(("scale", "offset", "seed"), [(1, 0, 5), (0.01, -40, 6), (-300, 1e6, 7)])
def test_auto_gets_under_a_thousandth_wrong_at_sigma_80(outline, scale, offset, seed):
    clean = simulate.square(outline=outline).astype(float)
    result = restore_binary(simulate.white_noise(clean, 80, rng=seed) * scale + offset)
    assert np.mean(result.labels != ((clean > 0) == (scale > 0))) < 0.001
    assert sorted((result.levels - offset) / scale) == pytest.approx([0, 255], abs=12)


def test_clipping_does_not_pull_the_levels_together(backend):
    clean = np.where(simulate.square((128, 128)), 235, 20).astype(np.uint8)
    assert restore_binary(simulate.white_noise(clean, 80)).levels == pytest.approx([20, 235], abs=4)


@pytest.mark.parametrize("seed", range(3))
def test_a_small_faint_outline_is_found(backend, seed):
    clean = simulate.square((64, 64), outline=1).astype(float)
    labels = restore_binary(simulate.white_noise(clean, 80, rng=seed)).labels
    assert np.mean(labels != (clean > 0)) < 0.005  # the outline is 0.03 of the image


def test_blurred_strokes_keep_their_width():
    paper = np.tile(np.arange(192) % 16 >= 4, (96, 1))
    paper &= paper[0, :96, None]
    noisy = simulate.white_noise(ndimage.gaussian_filter(255.0 * paper, 1.2), 5)
    assert np.mean(restore_binary(noisy).labels != paper) < 0.03


@pytest.mark.parametrize("pattern", [lambda y, x: (y + x) % 2, lambda y, x: x % 2, lambda y, x: y // 2 % 2])
def test_a_pattern_as_fine_as_the_pixels_survives(pattern):
    clean = np.fromfunction(pattern, (96, 96))
    assert np.mean(restore_binary(simulate.white_noise(clean, 0.15)).labels != clean) < 0.002


def test_residual_is_the_papers_rule(backend):
    noisy = simulate.white_noise(simulate.square((64, 96)).astype(float), 80)
    white = noisy - (noisy - multiplied_estimates(noisy)).max(axis=1, keepdims=True) > 0
    result = restore_binary(noisy, method="residual")
    np.testing.assert_array_equal(result.labels, white)
    assert result.levels == pytest.approx([noisy[~white].mean(), noisy[white].mean()])


def test_residual_says_that_it_needs_black_at_zero():
    with pytest.raises(ValueError, match="black to be 0"):
        restore_binary(simulate.white_noise(simulate.square((64, 64)) + 1000.0, 5), method="residual")


@pytest.mark.parametrize("method", ["auto", "residual"])
def test_one_level_is_refused(method):
    with pytest.raises(ValueError, match="found 1 distinguishable level ") as caught:
        restore_binary(simulate.white_noise(np.full((64, 64), 9.0), 5), method=method)
    assert caught.value.found == 1


def test_an_unknown_method_is_named():
    with pytest.raises(ValueError, match="residual"):
        restore_binary(np.eye(3), method="fragments")
