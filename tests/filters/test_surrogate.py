import numpy as np
import pytest
from scipy.spatial.distance import cdist

from gpuimg import io, simulate
from gpuimg.backend import to_host
from gpuimg.filters import surrogate_filter
from gpuimg.filters._scans import SCANS


def gain(clean, noisy, filtered):
    return 10 * np.log10(np.mean((noisy - clean) ** 2) / np.mean((filtered - clean) ** 2))


def by_definition(image, scan, dimension, radius):
    order = SCANS[scan](*image.shape)
    series = image.ravel()[order].astype(float)
    padded = np.pad(series, (dimension // 2, (dimension - 1) // 2), "reflect")
    states = np.lib.stride_tricks.sliding_window_view(padded, dimension)
    distances = cdist(states, states)
    near = distances <= (distances.sum(1, keepdims=True) / (len(series) - 1) if radius == "mean" else radius)
    result = np.empty(image.shape)
    result.flat[order] = near @ series / near.sum(axis=1)
    return result


@pytest.fixture
def small():
    return np.random.default_rng(0).integers(0, 30, (23, 31)).astype(float)


@pytest.mark.parametrize(("scan", "dimension"), [("raster", 3), ("spiral", 1), ("hilbert", 4)])
def test_the_limit_is_the_mean_of_the_neighbourhood(backend, small, scan, dimension):
    radius = 90.5**0.5  # no distance between whole-numbered states is near it
    result = surrogate_filter(backend.xp.asarray(small), scan=scan, dimension=dimension, radius=radius)
    np.testing.assert_allclose(to_host(result), by_definition(small, scan, dimension, radius), atol=1e-4)


def test_the_papers_radius_is_each_states_mean_distance(backend, small):
    expected = by_definition(small, "raster", 3, "mean")
    errors = abs(surrogate_filter(small, radius="mean") - expected)
    assert np.median(errors) < 1e-4 and errors.max() < 0.2  # states just past the radius count in part


def test_one_surrogate_is_made_of_nearby_samples(backend, small):
    small += np.random.default_rng(1).integers(0, 64, small.shape) / 128
    result = surrogate_filter(small, radius=6, surrogates=1)
    assert np.isin(result, small).all() and abs(result - small).max() <= 6.01
    assert np.mean(result != small) > 0.8


def test_surrogates_approach_their_limit_as_a_mean_does(backend, small):
    limit = surrogate_filter(small, radius=9)
    few, many = (np.std(surrogate_filter(small, radius=9, surrogates=n) - limit) for n in (4, 400))
    assert few / many == pytest.approx(10, rel=0.15)


def test_surrogates_follow_the_seed(small):
    default, same, other = (
        surrogate_filter(small, radius=9, surrogates=3, **seed)
        for seed in ({}, {"rng": np.random.default_rng(0)}, {"rng": 1})
    )
    assert (default == same).all() and (default != other).any()


@pytest.mark.parametrize(("scan", "seed"), [("raster", 0), ("spiral", 1), ("hilbert", 2)])
def test_two_blobs_gain_6_db(backend, scan, seed):
    clean = simulate.two_blobs()
    noisy = simulate.white_noise(clean, 25.5, rng=seed)
    assert gain(clean, noisy, surrogate_filter(noisy, scan=scan)) >= 6


def test_lena_gains_2_5_db(data):
    clean = io.read(data / "classic" / "lena.png").pixels.astype(float)
    noisy = simulate.white_noise(clean, 25.5)
    assert gain(clean, noisy, surrogate_filter(noisy)) >= 2.5


def test_sampling_the_neighbours_changes_little():
    noisy = simulate.white_noise(simulate.scene((72, 72))[..., 1].astype(float), 20)
    assert np.std(surrogate_filter(noisy, radius=65) - by_definition(noisy, "raster", 3, 65)) < 0.5


@pytest.mark.parametrize("hot", [1e9, -1e30])
def test_a_hot_pixel_does_not_widen_the_radius(small, hot):
    small[0, 0] = hot
    errors = abs(surrogate_filter(small, radius=90.5**0.5) - by_definition(small, "raster", 3, 90.5**0.5))
    assert errors.flat[1:].max() < 1e-3


def test_each_channel_has_its_own_radius(small):
    result = surrogate_filter(np.dstack([small, small]), radius=[0, 9])
    np.testing.assert_array_equal(result, np.dstack([small, surrogate_filter(small, radius=9)]))


def test_a_noise_free_image_is_left_alone():
    np.testing.assert_array_equal(surrogate_filter(simulate.square((64, 64))), simulate.square((64, 64)))


def test_an_image_too_small_to_measure_comes_back_with_a_warning(small):
    with pytest.warns(UserWarning, match="not filtered") as caught:
        np.testing.assert_array_equal(surrogate_filter(small[:4]), small[:4])
    assert caught[0].filename == __file__


@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (7, 1), (2, 2)])
@pytest.mark.parametrize("options", [{"radius": 99}, {"radius": "mean", "surrogates": 2, "dimension": 5}])
def test_any_size_is_filtered(backend, small, shape, options):
    image = small[: shape[0], : shape[1]]
    result = surrogate_filter(image, **options)
    assert result.shape == shape and image.min() <= result.min() <= result.max() <= image.max()


@pytest.mark.parametrize(
    "option",
    [{"scan": "zigzag"}, {"dimension": 0}, {"surrogates": 0}, *({"radius": r} for r in (-1, "max", [1, 2]))],
)
def test_a_bad_option_is_named(small, option):
    with pytest.raises(ValueError, match=next(iter(option))):
        surrogate_filter(small, **option)
