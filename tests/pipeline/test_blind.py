"""What blind denoising achieves on generated scenes, and the harm that it must not do."""

import io
from functools import cache, partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

import gpuimg
from gpuimg import metrics, noise, simulate

QUALITIES = ["fast", "balanced", "best"]

# How to add it, the least gain in dB, and whether it is white and whether it depends on the signal.
NOISES = {
    "weak": (partial(simulate.white_noise, sigma=5), 4, True, False),
    "strong": (partial(simulate.white_noise, sigma=25), 8, True, False),
    "correlated": (partial(simulate.correlated_noise, sigma=10), 3, False, False),
    "camera": (partial(simulate.camera_noise, sigma=10), 3, False, None),
    "photons": (partial(simulate.signal_dependent_noise, gain=2), 6, True, True),
    "speckle": (partial(simulate.signal_dependent_noise, speckle=0.2), 8, True, True),
}


@cache
def scene(colour=True):
    image = simulate.scene((256, 320)).astype(np.float32)
    return image if colour else image[..., 1]


def psnr(clean, image):
    return metrics.psnr(clean, image, data_range=255, channel_axis=None if clean.ndim == 2 else -1)


def gain(clean, noisy, **options):
    return psnr(clean, gpuimg.denoise(noisy, **options)) - psnr(clean, noisy)


def text(size, mode="L", smooth=True):
    page = Image.new(mode, (320, 240), "white")
    draw, font = ImageDraw.Draw(page), ImageFont.load_default(size)
    draw.fontmode = "L" if smooth else "1"
    for top in range(0, page.height, size + 1):
        line = "The quick brown fox jumps over the lazy dog, 0123456789 times. " * 3
        draw.text((-top % 17 - 17, top), line, fill="navy" if top % 2 else "black", font=font)
    return np.array(page)


def chart():
    page = Image.new("RGB", (960, 720), "ivory")
    draw = ImageDraw.Draw(page)
    for index, colour in enumerate(["crimson", "teal", "orange", "slategray"]):
        draw.pieslice((60, 60, 500, 500), 90 * index - 20, 90 * index + 70, colour, "black", 3)
        draw.line([(x, 500 + 40 * index + 60 * np.sin(x / 70 + index)) for x in range(960)], colour, 4)
    return np.array(page.reduce(3))


def checkerboard(side):
    return (50 + 150 * ((np.indices((256, 256)) // side).sum(axis=0) % 2)).astype(np.uint8)


@pytest.mark.parametrize("quality", QUALITIES)
@pytest.mark.parametrize("colour", [False, True], ids=["grey", "colour"])
@pytest.mark.parametrize("kind", NOISES)
def test_each_kind_of_noise_is_reduced(kind, colour, quality):
    add, least, *_ = NOISES[kind]
    assert gain(scene(colour), add(scene(colour)), quality=quality) > least


@pytest.mark.parametrize("colour", [False, True], ids=["grey", "colour"])
@pytest.mark.parametrize("kind", NOISES)
def test_each_kind_of_noise_is_recognised(kind, colour):
    add, _, is_white, is_signal_dependent = NOISES[kind]
    noisy = add(scene(colour))
    found = gpuimg.analyze(noisy)
    ratios = found.noise.sigma / (noisy - scene(colour)).std(axis=(0, 1))
    assert_allclose(ratios, 1, atol=0.15)
    assert_allclose(np.mean(ratios), 1, atol=0.12)
    assert found.noise.is_white == is_white
    assert is_signal_dependent in (None, found.noise.is_signal_dependent)
    assert found.worth_filtering


@pytest.mark.parametrize("sigma", [5, 15, 40])
def test_blind_is_nearly_as_good_as_being_told(sigma):
    noisy = simulate.white_noise(scene(), sigma)
    assert gain(scene(), noisy) > gain(scene(), noisy, noise=sigma) - 0.5


@pytest.mark.parametrize("kind", ["correlated", "speckle"])
def test_the_whole_model_does_better_than_the_true_sigma_alone(kind):
    noisy = NOISES[kind][0](scene())
    assert gain(scene(), noisy) > gain(scene(), noisy, noise=(noisy - scene()).std()) + 1


def test_a_clean_scene_is_kept_and_not_worth_filtering():
    clean = simulate.scene()
    assert psnr(clean, gpuimg.denoise(clean)) > 50
    assert not gpuimg.analyze(clean).worth_filtering


def test_an_analysis_shows_its_findings_as_text_and_as_a_table():
    found = gpuimg.analyze(NOISES["photons"][0](scene()))
    for shown in (str(found), found._repr_html_()):
        for finding in ("white, signal-dependent", f"{found.predicted_gain_db:+.1f} dB", found.verdict):
            assert finding in shown


@pytest.mark.parametrize("quality", QUALITIES)
@pytest.mark.parametrize(("peak", "dtype"), [(0.2, "f4"), (1, "f4"), (4, "f4"), (20, "u2")])
def test_dark_poisson_images_keep_their_brightness(peak, dtype, quality):
    rate = np.tile(np.repeat([0.25 * peak, peak], 160), (256, 1))
    counts = np.random.default_rng(0).poisson(rate).astype(dtype)
    result = gpuimg.denoise(counts, quality=quality)
    assert metrics.mse(rate, result) < metrics.mse(rate, counts) / 5
    assert result.mean() == pytest.approx(counts.mean(), rel=0.01)
    for half in (np.s_[:, :128], np.s_[:, -128:]):
        assert result[half].mean() == pytest.approx(counts[half].mean(), rel=0.02)


GRAPHICS = {
    "small text": partial(text, 9),
    "dense text": partial(text, 12),
    "text": partial(text, 20),
    "dither": lambda: np.array(Image.fromarray(scene(False).astype(np.uint8)).convert("1").convert("L")),
    "bitmap text": partial(text, 12, smooth=False),
    "large coloured text": partial(text, 40, "RGB"),
    "text in each channel": lambda: np.dstack([text(9), text(11)[::-1], text(14)[:, ::-1]]),
    "chart": chart,
    "checkerboard": partial(checkerboard, 8),
    "fine checkerboard": partial(checkerboard, 3),
    "barcode": lambda: (
        np.random.default_rng(0).choice(np.uint8([0, 255]), (64, 64)).repeat(4, 0).repeat(4, 1)
    ),
    "ramp": lambda: np.tile(np.arange(256, dtype=np.uint8), (128, 1)),
    "phantom": lambda: simulate.phantom(levels=(0, 100, 130)).astype(np.uint8),
}


@pytest.mark.parametrize("quality", QUALITIES)
@pytest.mark.parametrize("name", GRAPHICS)
def test_noise_free_graphics_keep_50_db(name, quality):
    image = GRAPHICS[name]()
    assert psnr(image, gpuimg.denoise(image, quality=quality)) > 50


@pytest.mark.parametrize(
    "draw", [partial(text, 20), partial(text, 40), chart, partial(checkerboard, 32)], ids=range(4)
)
def test_the_edges_of_noisy_graphics_are_not_taken_for_noise(draw):
    clean = draw().astype(np.float32)
    noisy = simulate.white_noise(clean, 5)
    assert gain(clean, noisy) > gain(clean, noisy, noise=5) - 1 > 0


def test_compressed_text_is_not_harmed():
    clean, file = text(40), io.BytesIO()
    Image.fromarray(clean).save(file, "JPEG", quality=90)
    assert gain(clean, np.array(Image.open(file))) > -0.5


def test_grey_stored_as_colour_is_cleaned_as_grey():
    noisy = simulate.white_noise(scene(False), 10)
    assert gain(np.dstack([scene(False)] * 3), np.dstack([noisy] * 3)) > gain(scene(False), noisy) - 0.3


def test_scattered_no_data_still_leaves_enough_to_measure():
    noisy = simulate.white_noise(scene(False), 10)
    noisy[np.random.default_rng(0).random(noisy.shape) < 0.2] = np.nan
    assert gain(scene(False), noisy) > 3


def with_flat_patch(image):
    image = image.copy()
    image[13:203, 50:301] = 77
    return image


FLAT_AREAS = {
    "black border": lambda image: np.pad(image, ((150, 150), (203, 201), (0, 0))),
    "grey border": lambda image: np.pad(image, ((3, 250), (301, 0), (0, 0)), constant_values=128),
    "mostly border": lambda image: np.pad(image, ((400, 400), (400, 400), (0, 0))),
    "repeated edge": lambda image: np.pad(image, ((50, 50), (200, 201), (0, 0)), "edge"),
    "patch": with_flat_patch,
    "rotated": lambda image: image * ndimage.rotate(np.ones_like(image), 40, reshape=False, order=0),
    "saturated": lambda image: image.clip(None, 170),
    "crushed": lambda image: image.clip(70, None),
}


@pytest.mark.parametrize("name", FLAT_AREAS)
def test_flat_areas_do_not_pull_the_estimate_down(name):
    clean, noisy = map(FLAT_AREAS[name], (scene(), simulate.white_noise(scene(), 10)))
    assert_allclose(noise.estimate_sigma(noisy), 10, rtol=0.1)
    assert gain(clean, noisy) > gain(clean, noisy, noise=10) - 1
    if name not in ("saturated", "crushed"):  # there the model rightly has less noise near the limit
        assert_allclose(gpuimg.estimate_noise(noisy).sigma, 10, rtol=0.12)


@pytest.mark.parametrize(
    "sigma", [[2, 8, 20], [14, 12, 10], np.geomspace(2, 30, 8)], ids=["far", "near", "8"]
)
def test_bands_of_differing_noise_are_each_measured_and_gain_from_the_others(sigma):
    clean = scene() if len(sigma) == 3 else scene() @ np.random.default_rng(0).dirichlet([1, 1, 1], 8).T
    noisy = simulate.white_noise(clean, sigma, channel_axis=-1)
    assert_allclose(gpuimg.estimate_noise(noisy, channel_axis=-1).sigma, sigma, rtol=0.3)
    jointly = gpuimg.denoise(noisy, channel_axis=-1)
    apart = gpuimg.denoise(noisy.transpose(2, 0, 1), channel_axis=None).transpose(1, 2, 0)
    assert psnr(clean, jointly) > psnr(clean, apart) + (0 if len(sigma) == 3 else 2)
    assert ((jointly - clean).std(axis=(0, 1)) < 0.9 * np.array(sigma)).all()


def test_bands_may_be_in_different_units():
    noisy, units = simulate.white_noise(scene(), 10), np.array([1, 1e4, 1e-4])
    assert psnr(scene(), gpuimg.denoise(noisy * units) / units) > psnr(scene(), gpuimg.denoise(noisy)) - 0.3


def test_a_noise_free_alpha_channel_is_left_alone():
    alpha = 255 * (np.hypot(*np.ogrid[-128:128, -160:160]) < 100)
    noisy = simulate.white_noise(scene(), 10)
    result = gpuimg.denoise(np.dstack([noisy, alpha]).astype(np.float32))
    assert_allclose(result[..., 3], alpha, atol=1e-4)
    assert psnr(scene(), result[..., :3]) > psnr(scene(), gpuimg.denoise(noisy)) - 0.3


@pytest.mark.parametrize("quality", QUALITIES)
@pytest.mark.parametrize("form", ["NaN", "masked zeros"])
def test_there_is_no_fringe_at_no_data(form, quality):
    # Far from the image's median on either side, so that no constant would do to fill the gaps.
    y, x = np.mgrid[:256, :320]
    clean = np.select([y < 80, y < 176], [230.0, 130.0], 30.0)
    missing = (x + y / 3 < 90) | (np.hypot(x - 200, y - 40) < 25) | (abs(x - y - 10) < 1)
    noisy = np.where(missing, np.nan, simulate.white_noise(clean, 8))
    given = noisy if form == "NaN" else np.ma.array(np.nan_to_num(noisy).round().astype("u2"), mask=missing)
    error = np.asarray(gpuimg.denoise(given, quality=quality)) - clean
    rim = ndimage.binary_dilation(missing, iterations=2) & ~missing
    for side in (y < 70, y > 186):
        assert abs(error[rim & side].mean()) < 1
        assert error[rim & side].std() < 4
