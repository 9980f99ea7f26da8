"""A measurement says what it cannot tell, and is not misled by gaps, peaks or a few extreme pixels."""

import numpy as np
import pytest
from scipy import ndimage

import gpuimg
from gpuimg import io, simulate
from gpuimg.noise._curve import Curve
from gpuimg.noise._peaks import is_made_of_peaks
from gpuimg.noise._values import block_values
from gpuimg.noise.internal import open_frames


def normal(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def with_gaps(image, share):
    return np.where(np.random.default_rng(1).random(image.shape) < share, np.nan, image)


def cube(bands=24):
    fields = ndimage.gaussian_filter(normal((3, 48, 48), 2), (0, 1, 1))
    return 100 + 80 * np.tensordot(np.cos(np.outer(np.linspace(0, 3, bands), np.arange(3))), fields, 1)


def confused_stars(seed):
    """So many that no sky is left between them."""
    rng, light = np.random.default_rng(seed), np.zeros((160, 160))
    np.add.at(light, tuple(rng.integers(160, size=(2, 3000))), 150 * rng.pareto(1, 3000).clip(0, 1e3))
    return 500 + ndimage.gaussian_filter(light + 3 * normal(light.shape, seed), 0.8)


def steep_model(image):
    """What a fooled estimator makes of it: correlated noise as high as each block's own deviation."""
    parts = gpuimg.estimate_noise(simulate.correlated_noise(np.zeros((64, 64)), 1))._parts
    brightness = np.geomspace(1, np.ptp(image), 24)[None]
    return gpuimg.NoiseModel(parts._replace(curve=Curve(image.min() + brightness, brightness**2)))


@pytest.mark.parametrize("share", [0.001, 0.02, 0.1])
def test_gaps_that_differ_between_bands_leave_a_cubes_noise_measured(share):
    given = with_gaps(cube() + 4 * normal(cube().shape), share)
    assert np.median(gpuimg.estimate_noise(given, channel_axis=0).sigma) == pytest.approx(4, rel=0.25)
    assert rms(gpuimg.denoise(given, channel_axis=0) - cube()) < 3.5


@pytest.mark.parametrize("share", [0.01, 0.05])
@pytest.mark.parametrize("side", [16, 32, 48])
def test_and_that_of_a_small_colour_image(side, share):
    given = with_gaps(100 + 10 * normal((side, side, 3)), share)
    assert gpuimg.estimate_noise(given).sigma == pytest.approx(10, rel=0.2)


def test_channels_that_have_no_block_in_common_cannot_be_measured():
    given = normal((32, 64, 2))
    given[:, :32, 0] = given[:, 32:, 1] = np.nan
    with pytest.raises(ValueError, match="too little data"):
        gpuimg.estimate_noise(given)


@pytest.mark.parametrize("shape", [(8, 8), (8, 8, 3), (12, 12, 3), (9, 20)])
def test_a_tiny_noisy_image_is_measured_or_unsure(shape):
    found = gpuimg.analyze(100 + 10 * normal(shape))
    assert found.verdict.startswith("Unsure") or np.mean(found.noise.sigma) > 10 / 2.5


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_stars_are_peaks_and_speckle_is_not(seed):
    field = ndimage.gaussian_filter(normal((2, 160, 160), seed), (0, 0.8, 0.8))
    speckle = np.geomspace(1e3, 1e5, 160) * (field**2).sum(axis=0)
    for image, expected in ((confused_stars(seed), True), (speckle, False), (speckle + 1e4, False)):
        with open_frames(image, None, None) as (_, source):
            sample = source.sample
        assert is_made_of_peaks(block_values(sample), steep_model(image), sample) == expected


@pytest.mark.parametrize("seed", [0, 1])
def test_confused_stars_keep_their_height(seed):
    sky = confused_stars(seed)
    stars = (sky == ndimage.maximum_filter(sky, 3)) & (sky > 540)
    assert np.quantile(((gpuimg.denoise(sky) - 500) / (sky - 500))[stars], 0.05) > 0.8


@pytest.mark.parametrize("brightness", [3, 10, 100, 3e3, 3e5])
def test_a_sun_costs_the_rest_of_the_picture_nothing(brightness):
    light = (simulate.scene((96, 128)) / 255) ** 2.2 * 0.5 + 0.01
    distance = np.hypot(*(np.indices(light.shape[:2]) - 40))
    light[distance < 5] = brightness
    given = (light * np.random.default_rng(0).gamma(30, 1 / 30, light.shape)).astype(np.float32)
    errors = [np.sqrt(each.clip(0, 1)) - np.sqrt(light) for each in (given, gpuimg.denoise(given))]
    for where in ((distance >= 5) & (distance < 14), distance >= 14):
        assert rms(errors[1][where]) < rms(errors[0][where])


@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_neither_padding_nor_bone_hides_the_noise_in_a_scan(dtype):
    radius = np.hypot(*(np.indices((128, 128)) - 64))
    head = np.select([radius < 40, radius < 48], [35, 1800], -1000) + 5 * normal(radius.shape)
    assert gpuimg.analyze(np.where(radius < 62, head, -3024).astype(dtype)).worth_filtering


@pytest.mark.parametrize("sigma", [0.3, 0.6, 1, 2, 4])
def test_no_verdict_denies_noise_beside_a_large_gain(sigma):
    ramp = np.linspace(20, 235, 128) + sigma * normal((128, 128))
    found = gpuimg.analyze(ramp.round().astype(np.uint8))
    assert "no noise" not in found.verdict or found.predicted_gain_db < 1
    assert found.worth_filtering == (sigma >= 2)


def test_a_cube_is_unsure_of_noise_that_its_bands_share():
    given = np.full((24, 48, 48), 100) + 10 * normal((48, 48), 5) + normal((24, 48, 48))
    assert gpuimg.analyze(given, channel_axis=0).verdict.startswith("Unsure")


@pytest.mark.parametrize("shape", [(96, 96), (96, 96, 3)])
def test_strength_forces_the_filter_where_no_noise_was_found(shape):
    y, x = np.indices(shape[:2])
    weave = np.broadcast_to((120 + 30 * np.sin(x * 1.3) * np.sin(y)).T, shape[::-1]).T
    assert "Worth" not in gpuimg.analyze(weave).verdict
    changes = [rms(gpuimg.denoise(weave, strength=strength) - weave) for strength in (1, 1.2, 2)]
    assert changes[0] < 0.1 < changes[1] < changes[2]


@pytest.mark.parametrize("form", ["as it is", "binned", "sky subtracted"])
def test_a_real_crowded_sky_keeps_its_stars(data, form):
    sky = io.read(data / "fields/crowded_stars.fits").pixels[:228, :360].astype(np.float32)
    if form == "binned":  # the stars are then so narrow that they look white
        sky = sky.reshape(76, 3, 120, 3).mean(axis=(1, 3))
    sky -= np.median(sky)
    sky = sky.clip(0) if form == "sky subtracted" else sky
    stars = (sky == ndimage.maximum_filter(sky, 5)) & (sky > 50)
    assert np.mean(gpuimg.denoise(sky)[stars] > sky[stars] / 2) > 0.95


def test_many_channels_of_unrelated_spots_are_not_noise():
    points = np.random.default_rng(0).random((40, 64, 64)) < 0.01
    spots = ndimage.gaussian_filter(points * 2000.0, (0, 1.2, 1.2))
    assert rms(gpuimg.denoise(spots + 2 * normal(spots.shape), channel_axis=0) - spots) < 2.05


def test_many_channels_of_correlated_noise_are():
    grain = ndimage.gaussian_filter(normal((8, 64, 64)), (0, 1, 1))
    given = simulate.scene((64, 64))[..., 1] + 15 * grain / grain.std()
    assert np.median(gpuimg.estimate_noise(given, channel_axis=0).sigma) == pytest.approx(15, rel=0.25)


@pytest.mark.filterwarnings("error")
def test_radar_in_decibels_gets_a_warning_that_names_its_family():
    power = simulate.scene((96, 96))[..., 1] / 2e3 * np.random.default_rng(0).gamma(4, 1 / 4, (96, 96))
    with pytest.warns(UserWarning, match="speckle-db"):
        gpuimg.denoise(10 * np.log10(power))
    gpuimg.denoise(10 * np.log10(power), noise="speckle-db")
    gpuimg.denoise(simulate.scene((96, 96))[..., 1] / 10 - 30 + 2 * normal((96, 96)))


@pytest.mark.parametrize(("blur", "is_suggested"), [(0, True), (1, False)])
def test_smooth_noise_is_not_called_rician(blur, is_suggested):
    parts = ndimage.gaussian_filter(normal((2, 192, 192)), (0, blur, blur))
    tissue = 20 * (np.hypot(*(np.indices((192, 192)) - 96)) < 60)
    image = np.hypot(tissue + parts[0] / parts.std(), parts[1] / parts.std())
    assert ("Rician" in gpuimg.analyze(image).verdict) == is_suggested
