from functools import partial

import numpy as np
import pytest
from scipy.stats import poisson

from gpuimg import simulate
from gpuimg.backend import to_host

FLAT = np.zeros((300, 300))


@pytest.fixture(params=["white_noise", "correlated_noise", "signal_dependent_noise", "camera_noise"])
def add(request):
    return partial(getattr(simulate, request.param), sigma=5)


def correlation(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


def test_each_channel_gets_its_sigma(add):
    noise = add(np.dstack([FLAT] * 3), sigma=[1, 4, 0])
    assert noise.std(axis=(0, 1)) == pytest.approx([1, 4, 0], rel=0.03)
    assert abs(noise.mean()) < 0.05


def test_noise_follows_the_seed_and_differs_within_a_batch(add):
    batch = np.zeros((2, 9, 9, 1))
    assert (add(batch) == add(batch, rng=np.random.default_rng(0))).all()
    assert (add(batch) != add(batch, rng=1)).all() and np.diff(add(batch), axis=0).all()


def test_integers_are_rounded_and_clipped(add):
    image = np.tile(np.uint8([0, 128, 255]), (50, 1))
    expected = add(image.astype(float)).round().clip(0, 255).astype(np.uint8)
    np.testing.assert_array_equal(add(image), expected, strict=True)


def test_the_callers_type_comes_back_and_the_input_is_untouched(backend, add):
    image = backend.xp.ones((6, 7), np.float32)
    result = add(image)
    assert type(result) is type(image) and (to_host(image) == 1).all()
    np.testing.assert_array_equal(to_host(result), add(to_host(image)), strict=True)


def test_no_data_comes_back_as_it_was(add):
    result = add(np.ma.MaskedArray([[np.nan, np.inf, 7, 7]], [[0, 0, 1, 0]]))
    np.testing.assert_array_equal(result.data[0, :3], [np.nan, np.inf, 7])
    assert result.mask.tolist() == [[0, 0, 1, 0]] and 0 < abs(result[0, 3] - 7) < 30


@pytest.mark.parametrize("sigma", [-1, np.nan, [1, 2]])
def test_a_bad_sigma_is_named(add, sigma):
    with pytest.raises(ValueError, match="sigma"):
        add(FLAT, sigma=sigma)


@pytest.mark.parametrize("size", [1, 3, 4])
def test_correlation_falls_linearly_over_the_window(size):
    noise = simulate.correlated_noise(FLAT, 1, size=size)
    for lag in range(1, 5):
        measured = correlation(noise[lag:], noise[:-lag]), correlation(noise[:, lag:], noise[:, :-lag])
        assert measured == pytest.approx([max(1 - lag / size, 0)] * 2, abs=0.03)


@pytest.mark.parametrize("level", [0, 10, 200])
def test_variance_depends_on_the_signal_as_documented(level):
    noisy = simulate.signal_dependent_noise(FLAT + level, gain=2, sigma=3, speckle=0.1)
    assert noisy.mean() == pytest.approx(level, abs=0.3)
    assert noisy.var() == pytest.approx(2 * level + 9 + (0.1 * level) ** 2, rel=0.03)


@pytest.mark.parametrize("mean", [0.1, 3, 15.9, 16, 40, 1e6])
def test_photon_counts_follow_poissons_law(mean):
    counts = simulate.signal_dependent_noise(np.full((500, 500), float(mean)), gain=1)
    values, frequencies = np.unique(counts.round(6), return_counts=True)
    assert (values == values.round()).all()
    assert abs(frequencies.cumsum() / counts.size - poisson.cdf(values, mean)).max() < 0.004


def test_camera_noise_is_correlated_and_grows_with_brightness():
    clean = np.dstack([FLAT + 200 * (np.arange(300) >= 150)] * 3)
    noise = simulate.camera_noise(clean, 5) - clean
    assert noise[:, 150:].var() / noise[:, :150].var() == pytest.approx(4, rel=0.1)
    assert min(correlation(noise[1:], noise[:-1]), correlation(noise[..., 0], noise[..., 1])) > 0.4
