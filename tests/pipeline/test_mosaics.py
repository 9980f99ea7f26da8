"""Bayer mosaics that are stored as grey, and integers that cannot hold a small mean."""

import warnings

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import gpuimg
from gpuimg import io, simulate
from gpuimg.backend import tiling
from gpuimg.noise import _mosaic
from gpuimg.noise.internal import open_frames


def mosaic(shape=(129, 161), gains=(0.5, 1, 0.7)):
    colours = simulate.scene(shape) * np.float32(gains)
    y, x = np.indices(shape)
    return np.take_along_axis(colours, (y % 2 + x % 2)[..., None], 2)[..., 0]


def is_mosaic(image):
    with open_frames(image, None, None) as (_, source):
        return source.is_mosaic


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


@pytest.mark.parametrize("gains", [(1, 1, 1), (0.5, 1, 0.7), (0.6, 1, 0.6)])
@pytest.mark.parametrize("start", [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_every_layout_is_recognised(start, gains):
    assert is_mosaic(simulate.white_noise(mosaic(gains=gains)[start[0] :, start[1] :], 3))


def test_other_patterns_are_not():
    grey = simulate.scene((128, 160))[..., 1].astype(float)
    y, x = np.indices(grey.shape)
    order = np.array([[0, 2], [3, 1]])
    thresholds = (4 * order[y % 2, x % 2] + order[y // 2 % 2, x // 2 % 2]) / 16
    strokes = np.random.default_rng(0).random((32, 160)).repeat(4, 0) < 0.2
    patterns = [grey, 0 * grey, grey + 30 * (x % 2), grey * (1 + y % 2), 200.0 * strokes]
    patterns += [100.0 * ((x // side + y // side) % 2) for side in (1, 2, 3)]
    dithers = [np.floor(grey / step + thresholds) for step in (16, 256)]
    assert not any(map(is_mosaic, [*patterns, *dithers, *(simulate.white_noise(p, 5) for p in patterns)]))


def test_one_model_serves_the_phases_blind_or_told():
    clean = mosaic()
    given = simulate.white_noise(clean, 6)
    model = gpuimg.analyze(given).noise
    assert (model.channels, model.sigma) == (1, pytest.approx(6, rel=0.15))
    blind = gpuimg.denoise(given)
    np.testing.assert_array_equal(gpuimg.denoise(given, noise=model), blind)
    assert max(rms(blind - clean), rms(gpuimg.denoise(given, noise=6) - clean)) < 4.9


def textured(seed, plain):
    """Raw data with weak photon noise, and texture at every frequency outside the columns ``plain``."""
    rng, (y, x) = np.random.default_rng(seed), np.indices((192, 256))
    grain = rng.standard_normal(y.shape)
    grain = (0.3 * grain + ndimage.gaussian_filter(grain, 1)) * rng.uniform(0.1, 0.6)
    grain[:, plain] = 0
    clean = (200 + 10 * y) * np.exp(grain) * np.array([0.5, 1, 0.7])[y % 2 + x % 2]
    return rng.poisson(clean).astype("f4"), clean


@pytest.mark.parametrize("seed", range(4))
def test_the_noise_is_read_where_a_mosaic_is_plain(seed):
    given, clean = textured(seed, slice(32))
    assert gpuimg.estimate_noise(given).sigma == pytest.approx(rms(given - clean), rel=0.15)
    assert rms(gpuimg.denoise(given) - clean) < rms(given - clean)


def test_a_blown_highlight_does_not_hide_the_noise():
    clean = mosaic()
    given = simulate.white_noise(clean, 6).clip(None, np.quantile(clean, 0.8))
    assert gpuimg.estimate_noise(given).sigma == pytest.approx(6, rel=0.2)


def test_the_bands_do_not_depend_on_a_machines_choice_of_eigenvectors(monkeypatch):
    def projections():
        basis, bands = _mosaic._block_basis.__wrapped__()
        return [basis * band @ basis.T for band in bands.T]

    expected, eigh, rng = projections(), np.linalg.eigh, np.random.default_rng(0)
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: eigh(matrix + 1e-10 * rng.random(matrix.shape)))
    np.testing.assert_allclose(projections(), expected, atol=1e-6)


def test_a_mosaic_without_noise_is_unharmed():
    assert rms(gpuimg.denoise(mosaic()) - mosaic()) < 1


def test_no_data_does_not_mix_the_colours():
    clean = mosaic()
    given = simulate.white_noise(clean, 3)
    whole = gpuimg.denoise(given)
    given[40:61, 50:83] = given[::9, ::7] = np.nan
    result = gpuimg.denoise(given)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(given))
    assert rms((result - clean)[37:64, 47:86]) < 1.15 * rms((whole - clean)[37:64, 47:86])


def test_tiles_and_dask_chunks_leave_no_seams(monkeypatch):
    given = np.tile(simulate.white_noise(mosaic((41, 160)), 5), (1, 9))[:, :-1]
    whole = gpuimg.denoise(given)
    assert rms(gpuimg.denoise(da.from_array(given, chunks=333)).compute(scheduler="sync") - whole) < 0.01
    monkeypatch.setattr(tiling, "TILE_SAMPLES", dict.fromkeys(tiling.TILE_SAMPLES, 2**10))
    assert rms(gpuimg.denoise(given) - whole) < 0.01


def test_a_burst_of_mosaics_gains_more():
    clean = mosaic((65, 81))
    given = simulate.white_noise(np.stack([clean] * 8), 6, channel_axis=None)
    assert rms(gpuimg.denoise(given, stack_axis=0) - clean) < 0.8 * rms(gpuimg.denoise(given[0]) - clean)


def test_the_sample_mosaic_gains(data):
    given, clean = (io.read(data / f"faults/{name}.tif").pixels for name in ("bayer", "bayer_truth"))
    assert gpuimg.metrics.psnr(clean, gpuimg.denoise(given)) > gpuimg.metrics.psnr(clean, given) + 1.5


@pytest.mark.parametrize(
    ("shape", "options"), [((96, 96), {}), ((96, 96, 3), {}), ((8, 48, 48), {"stack_axis": 0})]
)
def test_a_warning_says_where_rounding_loses_the_mean(shape, options):
    rng = np.random.default_rng(0)
    counts = rng.poisson(0.2, shape).astype(np.uint16)
    with pytest.warns(UserWarning, match=r"rounding to uint16 changed the mean.*float32") as caught:
        gpuimg.denoise(counts, **options)
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        assert gpuimg.denoise(counts.astype("float32"), **options).mean() == pytest.approx(0.2, rel=0.1)
        gpuimg.denoise(rng.poisson(20, shape).astype(np.uint16), **options)
        gpuimg.denoise(counts, strength=0, **options)


def test_the_result_shows_no_grid_of_cells():
    y, x = np.indices((96, 96))
    truth = np.array([60.0, 140, 90])[y % 2 + x % 2]
    ramp = 30 * np.sin(x / 5) * np.sin(y / 7)
    result = gpuimg.denoise(truth + ramp + np.random.default_rng(0).normal(0, 15, truth.shape), noise=15)
    steps = abs(np.diff(result - truth, axis=1))
    assert steps[:, ::2].mean() == pytest.approx(steps[:, 1::2].mean(), rel=0.2)  # one grouping gives 0.4
