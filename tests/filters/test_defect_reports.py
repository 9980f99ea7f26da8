"""What `analyze` names as pickup or spikes, what it leaves to the scene, and mending pickup."""

import io
from functools import cache

import numpy as np
import pytest
from PIL import Image

import gpuimg
from gpuimg import simulate
from gpuimg.backend import open_batch
from gpuimg.filters.internal import middle_planes, remove_pickup
from gpuimg.pipeline._repair import look_for_defects

SHAPE = (192, 224)


@cache
def scene():
    with gpuimg.use_backend("numpy"):
        return simulate.scene(SHAPE)[..., 1].astype(float)


def noise(sigma=5, shape=SHAPE):
    return np.random.default_rng(0).normal(0, sigma, shape)


def wave(frequency, angle, shape=SHAPE):
    y, x = np.indices(shape)
    return np.sin(2 * np.pi * frequency * (x * np.cos(angle) + y * np.sin(angle)) + 1)


def defects(image):
    with open_batch(image, "auto") as stack:
        return look_for_defects(middle_planes(list(stack), False)())()


@pytest.mark.parametrize("seed", range(4))
def test_pickup_is_named_and_subtracted(backend, seed):
    rng = np.random.default_rng(seed)
    sound, pickup = scene() + noise(), 5 * wave(rng.uniform(0.1, 0.45), rng.uniform(0.2, 2.9))
    assert defects(sound + pickup) == ("pickup",)
    assert (remove_pickup(sound + pickup) - sound).std() < 0.1 * pickup.std()


def test_two_tones_go_from_an_image_larger_than_the_sample_that_finds_them():
    shape = 600, 2300
    pickup = 2 * wave(0.0731, 0.5, shape) + 3 * wave(0.3117, 2.6, shape)
    given = noise(shape=shape) + pickup
    given[100:200, 300:900] = np.nan
    result = remove_pickup(given)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(given))
    assert np.nanstd(result - noise(shape=shape)) < 0.05 * pickup.std()


def test_denoise_mends_the_pickup_that_analyze_finds():
    given = scene() + noise() + 6 * wave(0.17, 0.4)
    found = gpuimg.analyze(given).defects
    plain, mended, ideal = (
        gpuimg.denoise(given),
        gpuimg.denoise(given, repair=found),
        gpuimg.denoise(scene() + noise()),
    )
    assert (mended - scene()).std() < 1.02 * (ideal - scene()).std() < 0.8 * (plain - scene()).std()


@pytest.mark.parametrize("shape", [(1, 1), (47, 300), (48, 48), SHAPE])
def test_an_image_without_pickup_comes_back_bit_for_bit(shape):
    for image in (noise(shape=shape), np.zeros(shape, "u1")):
        np.testing.assert_array_equal(remove_pickup(image), image)


def as_jpeg(image):
    Image.fromarray(image.clip(0, 255).astype("u1")).save(file := io.BytesIO(), "JPEG", quality=10)
    return np.asarray(Image.open(file))


PERIODIC = {
    "a fence": lambda: np.where(wave(0.11, 0.4) > 0.5, 200, scene()) + noise(),
    "a see-through fence": lambda: scene() + 20 * (wave(0.11, 0.4) > 0) + noise(),
    "a hexagonal lattice": lambda: (
        scene() + 8 * sum(wave(0.2, 0.3 + n * np.pi / 3) for n in range(3)) + noise()
    ),
    "a rectangular lattice": lambda: scene() + 8 * (wave(0.2, 0.3) + wave(0.13, 0.3 + np.pi / 2)) + noise(),
    "a grating": lambda: 100 + 40 * wave(0.1, 0.4) + noise(),
    "projected fringes": lambda: scene() * (1 + 0.2 * wave(0.15, 0.4)) + noise(),
    "a striped cloth": lambda: scene() + 10 * wave(0.2, 0.4) * (np.arange(SHAPE[1]) > 90) + noise(),
    "a JPEG's grid": lambda: as_jpeg(scene() + noise(12)),
}


@pytest.mark.parametrize("name", PERIODIC)
def test_a_periodic_scene_is_no_pickup(name):
    assert "pickup" not in defects(PERIODIC[name]())


@pytest.mark.parametrize("height", [7, 10, 30])
def test_hot_pixels_are_named_from_seven_deviations(backend, height):
    is_hot = np.random.default_rng(1).random(SHAPE) < 1e-3
    assert defects(100 + noise() + 5 * height * is_hot) == ("spikes",)


@pytest.mark.parametrize("photons", [0.3, 1, 5])
def test_the_tails_of_photon_noise_and_speckle_are_no_spikes(photons):
    rng = np.random.default_rng(0)
    counts = rng.poisson(scene() / scene().mean() * photons)
    for image in (counts, scene() * rng.gamma(1 + photons, size=SHAPE), rng.gamma(1e-9 + counts + 1)):
        assert "spikes" not in defects(image)
