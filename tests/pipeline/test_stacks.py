"""Filtering along an axis of depth or time."""

import tracemalloc
from dataclasses import replace
from functools import cache

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import gpuimg
from gpuimg import simulate
from gpuimg.backend import tiling
from gpuimg.filters.internal import temporal
from gpuimg.noise.internal import measured_slices, show_the_same
from gpuimg.pipeline.internal import Recipe, clean_array

SIGMA = 10


@cache
def texture(seed):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(96, 256)), 1.2)
    return (120 + 25 * field / field.std() + 40 * (field > 0.2)).astype(np.float32)


def panning(speed, length=12, seed=0, side=48):
    return np.stack([texture(seed)[:side, speed * t :][:, :side] for t in range(length)])


def unrelated(length=12):
    return np.concatenate([panning(0, 1, seed) for seed in range(length)])


def noisy(clean, sigma=SIGMA):
    return (clean + np.random.default_rng(0).normal(0, sigma, clean.shape)).astype(np.float32)


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def lead(clean, given, **options):
    """Of joint filtering over filtering one by one, in dB."""
    joint, alone = (
        gpuimg.denoise(given, **options, **axes) for axes in ({"stack_axis": 0}, {"channel_axis": None})
    )
    return 20 * np.log10(rms(alone - clean) / rms(joint - clean))


SERIES = {
    "still": (lambda: panning(0), 3),
    "bleaching": (lambda: panning(0) * np.geomspace(1, 0.3, 12)[:, None, None], 2),
    "cut": (lambda: np.concatenate([panning(0, 5), panning(0, 7, seed=1)]), 1),
    "fast pan": (lambda: panning(13), -0.1),
    "unrelated": (unrelated, -0.1),
}


@pytest.mark.parametrize("quality", ["fast", "balanced", "best"])
@pytest.mark.parametrize("name", SERIES)
def test_gains_where_slices_are_alike_and_never_loses(name, quality):
    make, least = SERIES[name]
    assert lead(make(), noisy(make()), noise=SIGMA, quality=quality) > least


def test_follows_motion():
    assert lead(panning(2), noisy(panning(2)), noise=SIGMA) > 2


def test_differences_tell_noise_from_a_texture_that_looks_like_it():
    clean = np.broadcast_to(np.random.default_rng(1).normal(100, 20, (64, 64)), (10, 64, 64))
    given = noisy(clean, 5)
    assert gpuimg.estimate_noise(given, stack_axis=0).sigma == pytest.approx(5, rel=0.15)
    assert rms(gpuimg.denoise(given, stack_axis=0) - clean) < 3


def test_noise_that_slices_share_is_measured_stored_and_removed():
    clean = np.broadcast_to(simulate.scene((96, 96))[..., 1], (16, 96, 96))
    shared = ndimage.gaussian_filter1d(noisy(np.zeros(clean.shape)), 1, axis=0, mode="wrap")
    given = clean + shared * (SIGMA / shared.std())
    model = gpuimg.NoiseModel.from_json(gpuimg.estimate_noise(given, stack_axis=0).to_json())
    assert model.sigma == pytest.approx(SIGMA, rel=0.15)
    assert model._parts.correlation[:2] == pytest.approx([0.78, 0.37], abs=0.15)
    assert lead(clean, given) > 0


def test_copies_of_one_noisy_image_are_still_cleaned():
    clean = simulate.scene((64, 64))[..., 1]
    assert lead(clean, np.stack([noisy(clean)] * 6)) > -0.3


@pytest.mark.parametrize(("width", "smear"), [(2, 0.1), (1.5, 0.2)])
def test_a_short_flash_keeps_its_height(width, smear):
    clean = panning(0, 16)
    y, x = np.indices(clean.shape[1:]) - 24
    flash = np.zeros_like(clean)
    flash[6:9] = 5 * SIGMA * np.exp(-(y**2 + x**2) / (2 * width**2))
    plain, flashed = (gpuimg.denoise(noisy(clean) + f, stack_axis=0, noise=SIGMA) for f in (0, flash))
    added = (flashed - plain)[:, 24, 24] / (5 * SIGMA)
    assert added[6:9].mean() > 0.85
    assert abs(added[[4, 10]]).max() < smear


@pytest.mark.parametrize("quality", ["fast", "balanced", "best"])
@pytest.mark.parametrize("shape", [(1, 9, 9), (2, 1, 1), (3, 5, 21), (5, 17, 8), (9, 13, 11, 3)])
def test_takes_any_length_and_size(shape, quality):
    given = noisy(np.full(shape, 100)).astype(np.uint8)
    result = gpuimg.denoise(given, stack_axis=0, noise=SIGMA, quality=quality)
    assert (result.shape, result.dtype) == (shape, np.uint8)
    assert result.std() <= given.std() * (1 if given.size < 10 else 0.5)


def test_one_slice_is_an_image():
    given = noisy(panning(0, 1))
    np.testing.assert_allclose(gpuimg.denoise(given, stack_axis=0)[0], gpuimg.denoise(given[0]), atol=0.5)


def test_the_axes_may_be_anywhere_and_the_rest_are_a_batch():
    given = noisy(
        np.stack([panning(0, 5, seed, 16) for seed in range(4)]).reshape(2, 2, 5, 16, 16)
    )  # n c t y x
    clean = gpuimg.denoise(given, stack_axis=2, channel_axis=1, noise=SIGMA, repair="spikes")
    for batch in range(2):
        moved = gpuimg.denoise(
            given[batch].transpose(2, 3, 0, 1), stack_axis=-1, noise=SIGMA, repair="spikes"
        )
        np.testing.assert_allclose(moved.transpose(2, 3, 0, 1), clean[batch], atol=1e-3)


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((9, 9), {"stack_axis": 0}, "no room for a stack axis"),
        ((4, 9, 9), {"stack_axis": 3}, "pass 0 to 2"),
        ((4, 9, 9), {"stack_axis": True}, "None or an integer"),
        ((4, 9, 9), {"stack_axis": 0, "channel_axis": -1}, "no room for both"),
        ((4, 9, 9, 3), {"stack_axis": -1, "channel_axis": 3}, "both name axis 3"),
        ((4, 9, 9, 9), {"stack_axis": 0}, "channel_axis=None"),
    ],
)
@pytest.mark.parametrize("function", [gpuimg.denoise, gpuimg.estimate_noise, gpuimg.analyze])
def test_wrong_axes_are_explained(function, shape, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        function(np.zeros(shape), **options)


@pytest.mark.parametrize(("factor", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_no_data_comes_back_in_any_units(factor, offset):
    clean = panning(0)
    given = noisy(clean).astype(float)
    given[3], given[7, 10:20, 5:30] = np.nan, np.inf
    result = (gpuimg.denoise(given * factor + offset, stack_axis=0) - offset) / factor
    gaps = ~np.isfinite(given)
    np.testing.assert_array_equal(result[gaps], given[gaps])
    assert rms(result[~gaps] - clean[~gaps]) < 0.55 * SIGMA
    assert max(rms(result[t] - clean[t]) for t in (2, 4, 6, 8)) < 0.65 * SIGMA


def test_keeps_to_the_range_of_the_input():
    given = noisy(panning(1)).clip(100, 160)
    result = gpuimg.denoise(given, stack_axis=0, noise=SIGMA)
    assert 100 <= result.min() < result.max() <= 160


def test_tiles_leave_no_seams_and_progress_rises_to_one(monkeypatch):
    given, shares = noisy(np.tile(panning(1, 5, side=24), (1, 1, 30))), []
    whole = gpuimg.denoise(given, stack_axis=0, noise=SIGMA)
    monkeypatch.setattr(tiling, "TILE_SAMPLES", dict.fromkeys(tiling.TILE_SAMPLES, 2**10))
    assert rms(gpuimg.denoise(given, stack_axis=0, noise=SIGMA, progress=shares.append) - whole) < 0.01
    assert len(shares) > 10
    assert shares == sorted(set(shares))
    assert shares[-1] == 1


def test_working_memory_does_not_grow_with_the_length():
    def working_bytes(length):
        given = noisy(panning(0, length, side=64))
        tracemalloc.start()
        try:
            gpuimg.denoise(given, stack_axis=0, noise=SIGMA)
            return tracemalloc.get_traced_memory()[1] - given.nbytes
        finally:
            tracemalloc.stop()

    working_bytes(2)  # compiles
    assert working_bytes(60) < 1.05 * working_bytes(36)


def test_dask_chunks_give_what_the_whole_stack_does():
    length = 131
    given = noisy(panning(1, length, side=24))
    whole = gpuimg.denoise(given, stack_axis=0)
    lazy = gpuimg.denoise(da.from_array(given.transpose(1, 2, 0), chunks=(24, 24, 50)), stack_axis=2)
    assert lazy.chunks[2] == (50, 50, 31)
    assert rms(lazy.compute(scheduler="sync").transpose(2, 0, 1) - whole) < 0.01


def test_the_halo_of_the_best_quality_is_enough():
    given, margin = noisy(panning(1, 83, side=16)), temporal("best", 3).footprint.slices.overlap
    whole, part = (
        gpuimg.denoise(given[start:], stack_axis=0, noise=SIGMA, quality="best") for start in (0, 12)
    )
    assert rms(whole[12 + margin :] - part[margin:]) < 0.01 < rms(whole[12:] - part)


@pytest.mark.parametrize("length", [1, 7, 19, 33, 200])
def test_a_few_slices_give_the_whole_stacks_model(length):
    given = noisy(panning(1, length, side=32))
    few = given[measured_slices(length)]
    assert len(few) == min(length, 32)
    assert gpuimg.estimate_noise(few, stack_axis=0) == gpuimg.estimate_noise(given, stack_axis=0)


def test_pages_show_the_same_only_if_they_do():
    assert all(show_the_same(noisy(panning(speed), 20)) for speed in (0, 3, 7))
    others = unrelated(), panning(0, 1), np.zeros((8, 48, 48)), np.zeros((8, 4, 4))
    assert not any(show_the_same(noisy(pages)) for pages in others)


def test_analyze_expects_more_along_a_stack_and_denoise_tells_the_same_verdict():
    given, verdicts = noisy(np.stack([simulate.scene((64, 64))[..., 1]] * 8)), []
    joint = gpuimg.analyze(given, stack_axis=0)
    assert joint.predicted_gain_db > gpuimg.analyze(given, channel_axis=None).predicted_gain_db + 1
    clean_array(given, replace(Recipe.checked(), observe=verdicts.append), 0, None)
    assert [finding.verdict.text for finding in verdicts] == [joint.verdict]
