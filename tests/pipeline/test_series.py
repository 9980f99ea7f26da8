"""Series of volumes, which are filtered along all four axes."""

from functools import cache

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import gpuimg
from gpuimg.backend import tiling, to_host
from gpuimg.noise import _series
from gpuimg.noise.internal import open_frames

SIGMA = 10


def smooth(shape, widths, seed=0):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), widths)
    return values / values.std()


@cache
def mixtures(volumes=24, shape=(6, 32, 32)):
    """Three fine patterns, in shares that jump from volume to volume as those of diffusion MRI do."""
    shares = np.random.default_rng(1).normal(size=(volumes, 3))
    return 300 + 25 * np.tensordot(shares, smooth((3, *shape), (0, 0.7, 0.7, 0.7)), 1)


@cache
def drifting(volumes=6, shape=(6, 32, 32)):
    """Solid shapes that move by two voxels a volume."""
    whole = 300 + 80 * np.tanh(4 * smooth((*shape[:2], shape[2] + 2 * volumes), 2.5))
    return np.stack([whole[..., 2 * t : 2 * t + shape[2]] for t in range(volumes)])


def noisy(clean, sigma=SIGMA):
    return (clean + sigma * np.random.default_rng(2).normal(size=clean.shape)).astype(np.float32)


def denoise(series, **options):
    return gpuimg.denoise(series, stack_axis=(0, 1), **options)


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def chosen(series):
    with open_frames(series, (0, 1), None) as (_, source):
        return source.series


def test_mixtures_get_principal_components_and_what_moves_does_not():
    assert chosen(noisy(mixtures())).bases
    assert not chosen(noisy(drifting())).bases


def test_slices_that_are_unrelated_are_not_transformed_together():
    assert chosen(noisy(drifting())).is_smooth_in_depth
    apart = np.stack([np.roll(drifting()[:, z], 9 * z, axis=1) for z in range(6)], axis=1)
    assert not chosen(noisy(apart)).is_smooth_in_depth


@pytest.mark.parametrize(("make", "share"), [(mixtures, 0.55), (drifting, 0.95)])
def test_all_axes_beat_each_volume_alone(make, share):
    given = noisy(make())
    alone = gpuimg.denoise(given[:3], stack_axis=1, channel_axis=None, noise=SIGMA)
    assert rms(denoise(given) - make()) < share * rms(alone - make()[:3])


def test_the_noise_is_found_under_a_texture_that_looks_like_noise():
    texture = np.random.default_rng(3).normal(0, 30, mixtures().shape[1:])
    model = gpuimg.estimate_noise(noisy(mixtures() + texture), stack_axis=(0, 1))
    assert model.sigma == pytest.approx(SIGMA, rel=0.04)
    assert model.is_white
    assert not model.is_signal_dependent


@pytest.mark.parametrize("kind", ["uneven", "photons", "correlated", "masked"])
def test_other_kinds_of_noise_go_too(kind):
    clean, noise = mixtures(), noisy(0 * mixtures())
    if kind == "uneven":
        noise *= np.geomspace(0.5, 2, 32)
    elif kind == "photons":
        clean = abs(clean) * np.where(np.indices(clean.shape)[3] < 16, 0.2, 2)
        noise = np.random.default_rng(0).poisson(clean) - clean
    elif kind == "correlated":
        noise = SIGMA * smooth(clean.shape, (0, 0.6, 0.6, 0.6), seed=4)
    else:
        clean, noise = (values * (np.arange(32) > 10) for values in (clean, noise))
    assert rms(denoise(clean + noise) - clean) < 0.45 * rms(noise)


def test_an_activation_as_high_as_the_noise_keeps_its_height():
    given, wave = noisy(mixtures()), SIGMA * (np.arange(24) // 4 % 2 - 0.5)
    active = given.copy()
    active[:, 2:4, 9:13, 17:21] += wave[:, None, None, None]
    change = (denoise(active) - denoise(given))[:, 2:4, 9:13, 17:21].mean(axis=(1, 2, 3))
    assert change @ wave / (wave @ wave) > 0.8


@pytest.mark.parametrize("make", [mixtures, drifting])
def test_a_series_without_noise_is_unharmed(make):
    assert rms(denoise(make()) - make()) < 1


def test_spots_that_blink_are_not_measured_as_noise():
    blinks = np.random.default_rng(0).random(mixtures().shape) < 0.002
    spots = ndimage.gaussian_filter(2000.0 * blinks, (0, 1, 1, 1))
    assert gpuimg.estimate_noise(noisy(mixtures() + spots), stack_axis=(0, 1)).sigma < 1.2 * SIGMA


@pytest.mark.parametrize("shape", [(2, 1, 8, 8), (12, 1, 16, 9), (12, 3, 5, 21), (40, 5, 17, 11)], ids=str)
def test_any_size_keeps_its_form_and_loses_noise(shape):
    clean = mixtures(shape[0], shape[1:])
    assert rms(denoise(noisy(clean), noise=SIGMA) - clean) < SIGMA


def test_channels_no_data_and_units():
    clean = np.stack([mixtures(), 3 * mixtures()[::-1]], axis=-1)
    given = noisy(clean, np.array([SIGMA, 3 * SIGMA]))
    given[:, :, :5, :7], given[5, 2, 20, 20] = np.nan, np.nan
    result = denoise(given, channel_axis=-1)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(given))
    assert rms((result - clean) / [1, 3]) < 0.55 * SIGMA
    assert rms((denoise(given.astype(float) * 1e-9 + 1, channel_axis=-1) - 1) * 1e9 - result) < 0.3


def test_every_backend_gives_the_same(backend):
    given = noisy(mixtures(12, (4, 16, 16))) * np.geomspace(1, 2, 16, dtype=np.float32)
    with gpuimg.use_backend("numpy"):
        expected = denoise(given)
    assert rms(to_host(denoise(backend.xp.asarray(given))) - expected) < 0.2


@pytest.mark.parametrize("make", [mixtures, drifting])
def test_dask_chunks_along_every_axis_leave_no_seam(make, monkeypatch):
    monkeypatch.setattr(_series, "_MOST_VOLUMES", 16)
    given = noisy(make(40, (12, 8, 16)))
    lazy = denoise(da.from_array(given, chunks=(20, 6, 8, 16)), quality="fast")
    assert rms(lazy.compute(scheduler="sync") - denoise(given, quality="fast")) < 0.02


def test_tiles_leave_no_seam(monkeypatch):
    given = noisy(mixtures(12, (2, 16, 600)))
    whole, steps = denoise(given, quality="best"), []
    monkeypatch.setitem(tiling.TILE_SAMPLES, gpuimg.get_backend().name, 2**12)
    assert abs(denoise(given, quality="best", progress=steps.append) - whole).max() < 0.5
    assert len(steps) > 2
