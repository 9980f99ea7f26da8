"""Images of many bands."""

from functools import cache

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import gpuimg
from gpuimg import simulate
from gpuimg.noise._cube import measure_cube
from gpuimg.noise.internal import open_frames

BANDS = 40


def fields(count, shape, seed=0):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(count, *shape)), (0, 1, 1))
    return values / values.std()


@cache
def cube(shape=(64, 64)):
    """Four materials with smooth spectra, as (bands, height, width)."""
    spectra = np.cos(np.outer(np.linspace(0, 3, BANDS), np.arange(4)))
    return 200 + 20 * np.tensordot(spectra, fields(4, shape), 1)


def noisy(clean, sigma=10):
    return (clean + np.random.default_rng(1).normal(0, sigma, clean.shape)).astype(np.float32)


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def test_each_bands_noise_is_found_from_the_others():
    sigma = np.random.default_rng(2).uniform(2, 15, BANDS)
    found = gpuimg.estimate_noise(noisy(cube(), sigma[:, None, None]), channel_axis=0).sigma
    np.testing.assert_allclose(found, sigma, rtol=0.15)


@pytest.mark.parametrize("noise", [None, 10])
def test_only_the_noise_in_the_subspace_is_left(noise):
    assert rms(gpuimg.denoise(noisy(cube()), channel_axis=0, noise=noise) - cube()) < 10 * np.sqrt(4 / BANDS)


def test_photon_noise_is_recognised():
    clean = np.exp(cube() / 40)
    given = np.random.default_rng(0).poisson(clean).astype(np.float32)
    assert gpuimg.estimate_noise(given, channel_axis=0).is_signal_dependent
    assert rms(gpuimg.denoise(given, channel_axis=0) - clean) < 0.6 * rms(given - clean)


def test_a_rare_spectrum_survives():
    clean, rare = cube().copy(), 30 * np.cos(np.arange(BANDS) * 2.0)
    clean[:, 20, 30] += rare
    result = gpuimg.denoise(noisy(clean), channel_axis=0)
    assert (result - cube())[:, 20, 30] @ rare / (rare @ rare) > 0.7


@pytest.mark.parametrize(("own", "most"), [(1, 10), (BANDS, 20)])  # of about 50 that the picture has
def test_a_scene_that_one_band_has_to_itself_is_not_noise(own, most):
    clean = cube().copy()
    picture = simulate.scene((64, 64))[..., 1]
    for band in range(own):
        clean[band] += np.roll(picture, (11 * band, 23 * band), (0, 1))
    assert rms((gpuimg.denoise(noisy(clean), channel_axis=0) - clean)[:own]) < most


def test_a_model_does_not_bind_another_cube_to_its_subspace():
    model = gpuimg.estimate_noise(noisy(cube()), channel_axis=0)
    other = np.random.default_rng(0).permutation(cube())
    assert rms(gpuimg.denoise(noisy(other), channel_axis=0, noise=model) - other) < 4


def test_dead_bands_and_no_data_come_back_and_the_range_is_kept():
    given = noisy(cube()).clip(120, 280)
    given[3], given[9], given[:, :12, :20] = 0, np.nan, np.nan
    result = gpuimg.denoise(given, channel_axis=0)
    np.testing.assert_array_equal(result[[3, 9]], given[[3, 9]])
    np.testing.assert_array_equal(np.isnan(result), np.isnan(given))
    assert rms((result - cube().clip(120, 280))[10:]) < 4.5
    assert 120 <= np.nanmin(result[10:]) < np.nanmax(result) <= 280


def test_a_cube_without_noise_is_unharmed():
    assert rms(gpuimg.denoise(cube(), channel_axis=0) - cube()) < 1


def test_dask_chunks_share_one_subspace():
    given = noisy(cube((16, 640)))
    lazy = gpuimg.denoise(da.from_array(given, chunks=(7, 16, 100)), channel_axis=0)
    assert rms(lazy.compute(scheduler="sync") - gpuimg.denoise(given, channel_axis=0)) < 0.01


def test_a_series_of_cubes_is_filtered_in_its_subspace_too():
    clean = np.stack([cube((32, 32))] * 3)
    assert rms(gpuimg.denoise(noisy(clean), stack_axis=0, channel_axis=1) - clean) < 10 * np.sqrt(4 / BANDS)


@pytest.mark.parametrize("width", [0.6, 1.0])
def test_noise_that_resampling_has_correlated_is_found_and_removed(width):
    noise = ndimage.gaussian_filter(noisy(0 * cube()), (0, width, width))
    sigma = np.random.default_rng(2).uniform(2, 15, BANDS)
    noise *= sigma[:, None, None] / noise.std()
    model = gpuimg.estimate_noise(cube() + noise, channel_axis=0)
    assert not model.is_white
    np.testing.assert_allclose(model.sigma, sigma, rtol=0.2)
    assert rms(gpuimg.denoise(cube() + noise, channel_axis=0) - cube()) < rms(noise) * np.sqrt(4 / BANDS)


@pytest.mark.parametrize("kind", ["pictures", "spots"])
def test_bands_that_show_unrelated_things_are_not_taken_for_correlated_noise(kind):
    picture, rng = simulate.scene((64, 64))[..., 1].astype(float), np.random.default_rng(0)
    if kind == "pictures":
        clean = np.stack([np.roll(picture, (11 * band, 23 * band), (0, 1)) for band in range(BANDS)])
    else:
        clean = ndimage.gaussian_filter(3000.0 * (rng.random((BANDS, 64, 64)) < 0.01), (0, 1, 1))
    with open_frames(noisy(clean, 2), None, 0) as (_, source):
        assert measure_cube(source.sample) is None
