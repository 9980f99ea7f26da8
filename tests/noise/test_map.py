import numpy as np
import pytest
from scipy import ndimage

import gpuimg
from gpuimg import simulate
from gpuimg.noise.internal import sigma_by_position

SHAPE = 256, 320
Y, X = np.indices(SHAPE) / np.reshape(SHAPE, (2, 1, 1))
SIGMAS = {
    "slope": 3 + 17 * Y,
    "bump": 4 + 10 * np.exp(-((Y - 0.4) ** 2 + (X - 0.6) ** 2) / 0.08),
    "tiles": np.where(Y < 0.41, np.where(X < 0.57, 4, 9), np.where(X < 0.57, 18, 4)),
}


@pytest.fixture(scope="module")
def scene():
    return simulate.scene(SHAPE).astype(np.float32)


def normal(shape, width=0, seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), width, axes=(0, 1))
    return (field / field.std()).astype(np.float32)


def is_mapped(image, **axes):
    return "uneven" in repr(gpuimg.estimate_noise(image, **axes))


def error_of_map(model, sigma):
    """The median of the absolute log ratio."""
    found = sigma_by_position(model._parts)
    return np.median(abs(np.log(ndimage.zoom(found, np.divide(sigma.shape, found.shape), order=1) / sigma)))


@pytest.mark.parametrize("name", SIGMAS)
def test_a_blind_call_comes_near_one_that_is_told_the_map(scene, name):
    truth, sigma = scene[..., 1], SIGMAS[name]
    noisy = truth + sigma * normal(SHAPE)
    model = gpuimg.estimate_noise(noisy)
    assert model.is_white and error_of_map(model, sigma) < 0.12
    assert model.sigma == pytest.approx(np.sqrt(np.mean(sigma**2)), rel=0.15)
    blind, told = (np.mean((gpuimg.denoise(noisy, noise=given) - truth) ** 2) for given in (None, sigma))
    assert 10 * np.log10(blind / told) < 0.6


def test_correlated_noise_in_colour_keeps_its_spectrum(scene):
    model = gpuimg.estimate_noise(scene + SIGMAS["slope"][..., None] * normal(scene.shape, 0.8))
    assert not model.is_white and error_of_map(model, SIGMAS["slope"]) < 0.15


def test_photon_noise_keeps_its_curve_beside_the_map(scene):
    sigma = SIGMAS["bump"] * np.sqrt(scene[..., 0] / scene[..., 0].mean())
    model = gpuimg.estimate_noise(scene[..., 0] + sigma * normal(SHAPE))
    assert model.is_signal_dependent and error_of_map(model, SIGMAS["bump"]) < 0.15


def test_the_slices_of_a_stack_share_a_map(scene):
    stack = scene[::2, ::2, 1] + SIGMAS["bump"][::2, ::2] * normal((6, 128, 160))
    assert error_of_map(gpuimg.estimate_noise(stack, stack_axis=0), SIGMAS["bump"][::2, ::2]) < 0.12


def test_a_large_frame_is_mapped_on_a_lattice_and_alike_on_dask(monkeypatch):
    da = pytest.importorskip("dask.array")
    monkeypatch.setattr("gpuimg.noise._sampler._MAP_PIXELS", 2**16)
    sigma = SIGMAS["slope"].repeat(2, 0).repeat(2, 1)
    noisy = (simulate.scene(sigma.shape)[..., 1] + sigma * normal(sigma.shape)).astype(np.float32)
    model = gpuimg.estimate_noise(noisy)
    assert model._parts.map.factors.size <= 64 and error_of_map(model, sigma) < 0.12
    lazy = gpuimg.denoise(da.from_array(noisy, chunks=320), quality="fast")
    np.testing.assert_allclose(lazy.compute(), gpuimg.denoise(noisy, noise=model, quality="fast"), atol=0.01)


def test_no_data_and_padding_do_not_bend_the_map(scene):
    noisy = scene[..., 1] + SIGMAS["slope"] * normal(SHAPE)
    noisy[:, :40], noisy[100:150, 200:260] = 0, np.nan
    assert error_of_map(gpuimg.estimate_noise(noisy), SIGMAS["slope"]) < 0.12


@pytest.mark.parametrize(
    "add",
    [
        lambda x: x,
        lambda x: simulate.white_noise(x, 3),
        lambda x: simulate.white_noise(x[..., 1], 20),
        lambda x: simulate.correlated_noise(x, 10),
        lambda x: simulate.camera_noise(x, 10),
        lambda x: simulate.signal_dependent_noise(x, gain=2),
        lambda x: simulate.signal_dependent_noise(x[..., 2], speckle=0.2),
    ],
)
def test_even_noise_and_texture_get_no_map(scene, add):
    assert not is_mapped(add(scene))


def test_each_image_of_a_batch_gets_its_own_map_or_none(scene):
    batch = scene[..., 1] + np.array([SIGMAS["slope"], np.full(SHAPE, 8)]) * normal(SHAPE)
    together = gpuimg.denoise(batch, channel_axis=None)
    np.testing.assert_allclose(together, [gpuimg.denoise(image) for image in batch], atol=0.01)


def test_a_measured_map_is_stored_whole(scene):
    model = gpuimg.estimate_noise(noisy := scene[..., 1] + SIGMAS["tiles"] * normal(SHAPE))
    stored = gpuimg.NoiseModel.from_json(model.to_json())
    np.testing.assert_array_equal(gpuimg.denoise(noisy, noise=stored), gpuimg.denoise(noisy))
