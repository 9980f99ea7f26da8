"""Spikes and stripes: mending them, finding them, and leaving all else alone."""

from functools import cache

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import gpuimg
from gpuimg import io, simulate
from gpuimg.backend import tiling
from gpuimg.filters import remove_spikes, remove_stripes

SHAPE = (128, 160)
REPAIRS = [remove_spikes, remove_stripes]


@cache
def sound():
    image = simulate.white_noise(simulate.scene(SHAPE)[..., 1].astype(float), 3)
    image.flags.writeable = False
    return image


def spiked(share=0.01, seed=0):
    rng = np.random.default_rng(seed)
    return sound() + (rng.random(SHAPE) < share) * rng.uniform(100, 200, SHAPE) * rng.choice([-1, 1], SHAPE)


def striped(seed=0):
    return sound() + np.random.default_rng(seed).normal(0, 6, SHAPE[1])


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


@pytest.mark.parametrize("repair", REPAIRS)
def test_a_sound_image_comes_back_bit_for_bit(repair):
    np.testing.assert_array_equal(repair(sound() + 1e9), sound() + 1e9)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("share", [0.003, 0.01, 0.05])
def test_hot_and_cold_pixels_go(share, seed):
    given = spiked(share, seed)
    result = remove_spikes(given)
    assert rms(result - sound()) < 0.4 * rms(given - sound())
    assert np.mean((result != given) & (given == sound())) < 0.002


@pytest.mark.parametrize(("length", "width", "height"), [(6, 1, 150), (10, 2, 300), (30, 3, 2000)])
def test_tracks_go(length, width, height):
    flat = np.random.default_rng(0).normal(100, 3, (64, 64))
    given = flat.copy()
    for step in range(length):
        given[15 + step, 20 + step // 2 :][:width] += height
    assert abs(remove_spikes(given) - flat).max() < 15


def test_stars_long_lines_and_single_photons_stay():
    rng = np.random.default_rng(0)
    points = (rng.random(SHAPE) < 0.003) * 10 ** rng.uniform(2, 5, SHAPE)
    sky = ndimage.gaussian_filter(points, 0.9) + rng.normal(100, 3, SHAPE)
    sky[90] += 200
    for image in (sky, rng.poisson(0.1, SHAPE)):
        np.testing.assert_array_equal(remove_spikes(image), image)
        assert "spikes" not in gpuimg.analyze(image).defects


def test_tiles_find_the_same_spikes(monkeypatch):
    given = np.tile(spiked()[:32], (1, 6))
    whole = remove_spikes(given)
    monkeypatch.setattr(tiling, "TILE_SAMPLES", dict.fromkeys(tiling.TILE_SAMPLES, 2**10))
    np.testing.assert_array_equal(remove_spikes(given), whole)


STRIPES = {
    "offsets": lambda rng: striped(),
    "rows too": lambda rng: striped() + rng.normal(0, 6, (SHAPE[0], 1)),
    "gains": lambda rng: sound() * rng.normal(1, 0.06, SHAPE[1]),
    "detectors": lambda rng: sound() + np.resize(rng.normal(0, 6, 6), SHAPE[1]),
    "a few": lambda rng: sound() + 30 * (np.arange(SHAPE[1]) % 50 == 20),
    "dead": lambda rng: sound() * (np.arange(SHAPE[1]) % 70 != 30),
}


@pytest.mark.parametrize("name", STRIPES)
def test_stripes_are_found_and_go(name):
    given = STRIPES[name](np.random.default_rng(1))
    assert gpuimg.analyze(given).defects == ("stripes",)
    assert rms(remove_stripes(given) - sound()) < 0.45 * rms(given - sound())


def test_the_axis_is_the_one_that_stripes_run_along():
    np.testing.assert_array_equal(remove_stripes(striped(), axis=1), striped())
    np.testing.assert_allclose(
        remove_stripes(striped().T, axis=-1).T, remove_stripes(striped(), axis=0), atol=0.05
    )
    with pytest.raises(ValueError, match="axis must be 0"):
        remove_stripes(striped(), axis=2)


def test_edges_and_slopes_that_cross_the_image_are_no_stripes():
    columns = np.arange(SHAPE[1])
    scene = np.random.default_rng(0).normal(0, 3, SHAPE) + 60 * (columns > 70) + columns**2 / 200
    assert rms(remove_stripes(scene) - scene) < 0.3
    assert rms(remove_stripes(scene + striped() - sound()) - scene) < 2.5


@pytest.mark.parametrize("repair", REPAIRS)
def test_no_data_comes_back_and_does_not_hinder(repair):
    given = spiked() if repair is remove_spikes else striped()
    given[20:50, 30:70] = given[:, 100] = np.nan
    result = repair(np.ma.masked_invalid(given))
    np.testing.assert_array_equal(np.isnan(result.data), np.isnan(given))
    assert rms(result.data - sound()) < 0.45 * rms(given - sound())


@pytest.mark.parametrize("repair", REPAIRS)
@pytest.mark.parametrize("shape", [(1, 1), (2, 40), (17, 9), (20, 20, 3)])
def test_any_size_is_taken(repair, shape):
    for image in (np.zeros(shape, np.uint8), np.random.default_rng(0).integers(90, 110, shape, np.uint8)):
        np.testing.assert_array_equal(repair(image), image)


def test_a_mosaics_own_pattern_is_no_defect():
    mosaic = sound() * np.tile([[0.5, 1], [1, 0.7]], (64, 80))
    assert gpuimg.analyze(mosaic).defects == ()
    np.testing.assert_array_equal(remove_stripes(mosaic), mosaic)


def test_denoise_mends_what_analyze_finds():
    given = striped() + spiked() - sound()
    analysis = gpuimg.analyze(given)
    assert analysis.defects == ("spikes", "stripes")
    assert "repair=('spikes', 'stripes')" in repr(analysis)
    result = gpuimg.denoise(given, repair=analysis.defects)
    np.testing.assert_array_equal(result, gpuimg.denoise(remove_spikes(remove_stripes(given))))
    lazy = gpuimg.denoise(da.from_array(given, chunks=50), repair=analysis.defects)
    np.testing.assert_allclose(lazy.compute(scheduler="sync"), result, atol=1e-3)
    assert "defects" not in repr(gpuimg.analyze(sound()))


@pytest.mark.parametrize("repair", ["spike", ["spikes", 3], True])
def test_an_unknown_repair_is_explained(repair):
    with pytest.raises((ValueError, TypeError), match="stripes"):
        gpuimg.denoise(sound(), repair=repair)


def test_real_defects_are_found_and_stars_are_none(data):
    names = "sinogram_stripes", "m13_cold_pixels", "stars_spitzer"
    found = [gpuimg.analyze(io.read(data / f"science/{name}.tif").pixels).defects for name in names]
    assert found == [("stripes",), ("spikes",), ()]
