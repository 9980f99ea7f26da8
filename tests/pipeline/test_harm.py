"""Real detail stays, and results are physical: on skies, radar scenes and photographs."""

import numpy as np
import pytest
from scipy import ndimage

import gpuimg
from gpuimg import io, metrics, simulate

QUALITIES = ["fast", "balanced", "best"]


def sky(seed, count=1500):
    """Crowded stars over four decades, and where they are."""
    rng, light = np.random.default_rng(seed), np.zeros((192, 192))
    places = tuple(rng.integers(8, 184, (2, count)))
    light[places] = 150 * rng.pareto(0.8, count).clip(0, 1e4)
    return 100 + ndimage.gaussian_filter(light, 1.1), places


def photons(light, seed=0):
    return np.random.default_rng(seed).poisson(light).astype(np.float32)


def gain(clean, noisy, result):
    return 10 * np.log10(metrics.mse(clean, noisy) / metrics.mse(clean, result))


@pytest.mark.parametrize("quality", QUALITIES)
@pytest.mark.parametrize("seed", [0, 1])
def test_stars_keep_their_height_and_the_sky_its_flux(seed, quality):
    light, places = sky(seed)
    noisy = photons(light)
    result = gpuimg.denoise(noisy, quality=quality)
    assert gain(light, noisy, result) > 0
    assert result.sum() == pytest.approx(noisy.sum(), rel=0.005)
    bright = light[places] > 200  # ten times the sky's noise
    assert ((result - 100) / (noisy - 100 + 0.5))[places][bright].min() > 0.6


@pytest.mark.parametrize("quality", QUALITIES)
def test_spots_on_a_zero_ground_are_cleaned_and_stay_positive(quality):
    light = np.zeros((192, 192))
    light[tuple(np.random.default_rng(0).integers(192, size=(2, 20)))] = 2000
    light = ndimage.gaussian_filter(light, 2.5)
    noisy = photons(light)
    result = gpuimg.denoise(noisy, quality=quality)
    assert gain(light, noisy, result) > 3
    assert result.min() >= 0
    assert result.sum() == pytest.approx(noisy.sum(), rel=0.03)


@pytest.mark.parametrize("quality", QUALITIES)
@pytest.mark.parametrize("channels", [1, 2])
def test_radar_targets_get_no_dark_ring(channels, quality):
    rng, targets = np.random.default_rng(0), np.zeros((192, 192), bool)
    targets[24::48, 24::48] = True
    light = np.geomspace(1, 10, 192) * np.where(targets, 1000, 1)
    light = light[..., None] * [1, 0.4][:channels]
    noisy = light * rng.gamma(4, 1 / 4, light.shape)
    result = gpuimg.denoise(noisy, quality=quality)
    ratio, ring = result / light, ndimage.binary_dilation(targets, iterations=5) & ~targets
    assert np.mean(ratio[ring] < 0.2) < 0.03  # the input has 1%
    assert ratio[~ring & ~targets].std() < 0.25  # and 0.5
    assert (result / noisy)[targets].min() > 0.5
    assert result.min() > 0
    assert result.mean() == pytest.approx(noisy.mean(), rel=0.02)


@pytest.mark.parametrize("quality", QUALITIES)
@pytest.mark.parametrize(("dtype", "top"), [("u2", 4095), ("f4", 1), ("f8", 1)])
def test_no_result_lies_outside_the_range_of_its_channel(dtype, top, quality):
    light = (simulate.scene((96, 128)) - 50.0) / 130
    noisy = (simulate.white_noise(light, 0.08).clip(0, [1, 0.8, 0.6]) * top).astype(dtype)
    result = gpuimg.denoise(noisy, quality=quality)
    assert (result != noisy).mean() > 0.3
    assert result.min() >= 0
    assert (result.max(axis=(0, 1)) <= noisy.max(axis=(0, 1))).all()


def test_no_noise_and_no_way_to_tell_are_different_verdicts():
    assert "no noise" in gpuimg.analyze(simulate.phantom(levels=(0, 100, 130))).verdict
    # Between a texture and the same under ever more noise of its own kind, there is no telling.
    grain, found = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(64, 64)), 1), []
    for scene in (simulate.scene((64, 64), rng=seed)[..., 1] for seed in range(6)):
        detail = scene - ndimage.gaussian_filter(scene.astype(float), 2)
        found += [
            gpuimg.analyze(scene + size * detail.std() / grain.std() * grain) for size in (0.05, 0.15, 1)
        ]
    unsure = [each for each in found if each.verdict.startswith("Unsure")]
    assert unsure
    assert all("noise=" in each.verdict and not each.worth_filtering for each in unsure)


@pytest.mark.parametrize("number", [1, 5, 13, 16])
def test_clean_photographs_are_left_alone(data, number):
    image = io.read(data / f"tid/I{number:02}.png").pixels
    for each in (image, image[..., 1]):
        assert metrics.psnr(each, gpuimg.denoise(each)) > 45


def test_real_stars_are_kept(data):
    image = io.read(data / "science/stars_spitzer.tif").pixels
    ground, result = ndimage.median_filter(image, 15), gpuimg.denoise(image)
    peaks = (image == ndimage.maximum_filter(image, 5)) & (image - ground > 1.7)
    assert np.mean((result - ground)[peaks] < 0.5 * (image - ground)[peaks]) < 0.02
    assert result.sum() == pytest.approx(image.sum(), rel=0.005)


def test_real_speckle_stays_positive_and_keeps_its_mean(data):
    image = io.read(data / "science/sar_lely_amplitude.tif").pixels[0] ** 2
    result = gpuimg.denoise(image)
    assert result.min() > 0
    assert result.mean() == pytest.approx(image.mean(), rel=0.02)
    assert np.median(abs(np.diff(np.log(result)))) < 0.5 * np.median(abs(np.diff(np.log(image))))


def test_a_phone_loses_its_noise(data):
    for path in sorted((data / "camera/sidd/test").glob("*_real.png"))[::16]:
        noisy, clean = (io.read(str(path).replace("_real", kind)).pixels for kind in ("_real", "_mean"))
        assert gain(clean, noisy, gpuimg.denoise(noisy)) > 9
