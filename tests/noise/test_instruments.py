"""Noise with a direction, a coarse grain or very few counts is measured blind."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

import gpuimg
from gpuimg.noise._weights import with_coarser_scales

SHAPE = 256, 256


def normal(seed, shape=SHAPE):
    return np.random.default_rng(seed).standard_normal(shape)


def nuclei():
    """With a mean of 1."""
    light = ndimage.gaussian_filter(1.0 * (ndimage.gaussian_filter(normal(0), 7) > 0.04), 2) + 0.1
    return light / light.mean()


def gain(noisy, clean, result):
    return 10 * np.log10(np.mean((noisy - clean) ** 2) / np.mean((result - clean) ** 2))


def lead_over_the_best_blur(noisy, clean):
    blurs = (ndimage.gaussian_filter(noisy, width) for width in (1, 1.5, 2, 3, 4, 6))
    return gain(noisy, clean, gpuimg.denoise(noisy)) - max(gain(noisy, clean, blur) for blur in blurs)


@pytest.mark.parametrize("axis", [0, 1])
def test_scan_lines_show_in_the_spectrum_and_are_removed(axis):
    clean, lines = 5 * nuclei(), ndimage.gaussian_filter1d(normal(1), 10, axis)
    noisy = clean + 2 * normal(2) + 2 * lines / lines.std()
    model = gpuimg.estimate_noise(noisy)
    spectrum = model.spectrum if axis else model.spectrum.T
    assert spectrum[3:, 0].mean() > 4 * spectrum[0, 3:].mean()  # in truth, 9 times
    assert not model.is_white
    assert lead_over_the_best_blur(noisy, clean) > 0.5


@pytest.mark.parametrize("length", [10, 30])
def test_groups_of_similar_blocks_do_not_bring_scan_lines_back(length):
    clean, lines = 5 * nuclei(), ndimage.gaussian_filter1d(normal(1), length, 0)
    noisy = clean + 2 * normal(2) + 2 * lines / lines.std()
    balanced, best = (gain(noisy, clean, gpuimg.denoise(noisy, quality=q)) for q in ("balanced", "best"))
    assert best > balanced - 0.1


@pytest.mark.parametrize("photons", [0.05, 0.3])
def test_a_few_photons_are_white_noise_and_filter_as_well_as_a_tuned_blur(photons):
    clean = photons * nuclei()
    noisy = np.random.default_rng(1).poisson(clean).astype(float)
    assert gpuimg.estimate_noise(noisy).is_white
    assert lead_over_the_best_blur(noisy, clean) > 0


def test_coarse_grain_is_measured_at_its_level():
    grain = ndimage.gaussian_filter(normal(1, (*SHAPE, 3)), 2.5, axes=(0, 1))
    noisy = (40 + 25 * nuclei()[..., None] + 8 * grain / grain.std()).round().astype(np.uint8)
    assert_allclose(gpuimg.estimate_noise(noisy).sigma, 8, rtol=0.25)


def test_a_continued_spectrum_is_that_of_the_halved_noise():
    white = np.full((1, 2, 8, 8), 16.0)
    assert_allclose(with_coarser_scales(white, 2).mean(axis=(1, 2, 3)), [16, 4, 1])
    ramp = np.broadcast_to(np.arange(8.0), (1, 1, 8, 8))
    assert_allclose(with_coarser_scales(ramp, 1)[1], ramp[0] / 2 / 4)


def test_a_smooth_scene_under_strong_noise_gets_further_scales_and_a_photograph_does_not():
    slope = np.add.outer(*[np.linspace(0, 2, 256)] * 2)
    assert len(gpuimg.estimate_noise(slope + 10 * normal(1))._parts.variance) > 3
    photograph = gpuimg.simulate.camera_noise(gpuimg.simulate.scene(), 10)
    assert len(gpuimg.estimate_noise(photograph)._parts.variance) == 3


def test_the_best_quality_is_no_worse_than_balanced_on_coarse_grain():
    clean = 40 + 25 * nuclei()
    grain = ndimage.gaussian_filter(normal(1), 2)
    noisy = clean + 8 * grain / grain.std()
    balanced, best = (gain(noisy, clean, gpuimg.denoise(noisy, quality=q)) for q in ("balanced", "best"))
    assert best > balanced - 0.05


@pytest.mark.parametrize("seed", range(3))
def test_isolated_photons_are_not_stripes(seed):
    counts = np.random.default_rng(seed).poisson(0.03 * nuclei()).astype(np.float32)
    assert "stripes" not in gpuimg.analyze(counts).defects
    assert np.array_equal(gpuimg.filters.remove_stripes(counts), counts)
