"""The array rules, for the level methods and for the two filters of the same papers."""

from functools import partial

import numpy as np
import pytest

import gpuimg
from gpuimg import simulate
from gpuimg.backend import to_host
from gpuimg.filters import multiplied_estimates, surrogate_filter
from gpuimg.levels import restore_binary, restore_levels
from tests.cuda.harness.machine import log


def restored(restore, image, **options):
    return restore(image, **options).image


def smooth_rows(image, channel_axis=None):
    return multiplied_estimates(image, axis=-2 if channel_axis == -1 else -1, partitions=5)


FUNCTIONS = {
    "auto": partial(restored, restore_levels),
    "fragments": partial(restored, restore_levels, method="fragments"),
    "residual": partial(restored, restore_binary, method="residual"),
    "surrogate": surrogate_filter,
    "multiplied": smooth_rows,
}


@pytest.fixture(params=FUNCTIONS)
def function(request):
    return FUNCTIONS[request.param]


def noisy(seed=0):
    clean = np.tile(np.repeat([0.0, 60, 100], 20), (40, 1))
    return simulate.white_noise(clean, 5, rng=seed).round()


def test_backends_agree_and_return_the_callers_type(backend, function):
    with gpuimg.use_backend("numpy"):
        expected = function(noisy())
    from_host, from_own = function(noisy()), function(backend.xp.asarray(noisy()))
    assert type(from_host) is np.ndarray and type(from_own) is backend.xp.ndarray
    np.testing.assert_allclose([from_host, to_host(from_own)], [expected, expected], atol=1e-2)


def test_a_device_image_stays_on_its_device(virtual_cupy, function):
    with virtual_cupy.cuda.Device(1):
        image = virtual_cupy.asarray(np.tile(noisy(), (3, 2)))
    assert function(image).device.id == 1
    assert max(log.downloads) < image.size


@pytest.mark.parametrize("dtype", ["u1", "i1", ">u2", "i4", "u8", "f2", "f4", ">f8"])
def test_the_dtype_is_kept(function, dtype):
    image = noisy().clip(0, 127)
    with gpuimg.use_backend("numpy"):  # spares compiling the conversions, which have tests of their own
        result = function(image.astype(dtype))
    assert result.dtype == dtype
    np.testing.assert_allclose(result, function(image).clip(0 if "u" in dtype else -128), atol=0.51)


def test_strides_do_not_matter_and_the_input_is_untouched(function):
    view = np.asfortranarray(noisy().repeat(2, axis=1)[::-1])[::-1, ::2]
    view.flags.writeable = False
    np.testing.assert_array_equal(function(view), function(noisy()))


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_units_do_not_matter(function, scale, offset):
    image = simulate.white_noise(noisy(), 1, rng=1)
    if offset and function is FUNCTIONS["residual"]:
        offset, scale = 0, 3  # the paper's rule takes black to be 0
    np.testing.assert_allclose(
        (function(image * scale + offset) - offset) / scale, function(image), atol=0.01
    )


def test_channels_and_batches_are_independent(backend, function):
    planes = np.stack([noisy(0), 1000 * noisy(1)])
    expected = np.stack([function(plane) for plane in planes])
    last = np.moveaxis(function(np.moveaxis(planes, 0, -1), channel_axis=-1), -1, 0)
    for result in (function(planes, channel_axis=None), function(planes, channel_axis=0), last):
        np.testing.assert_allclose(result / [[[1]], [[1000]]], expected / [[[1]], [[1000]]], atol=0.02)


def test_no_data_comes_back_and_does_not_spread(backend, function):
    image, gaps = noisy(), np.zeros((40, 60), bool)
    gaps[:10, :4] = gaps[25, 33] = gaps[39] = True
    holed = np.where(gaps, np.resize([np.nan, np.inf, -np.inf], gaps.shape), image)
    result = to_host(function(backend.xp.asarray(holed)))
    np.testing.assert_array_equal(result[gaps], holed[gaps])
    assert np.median(abs(result - function(image))[~gaps]) < 1 and np.isfinite(result[~gaps]).all()

    masked = function(np.ma.MaskedArray(np.where(gaps, -9999, image), gaps))
    np.testing.assert_array_equal(masked.mask, gaps)
    np.testing.assert_allclose(masked.data, np.where(gaps, -9999, result), atol=1e-3)


def test_complex_images_are_refused(function):
    with pytest.raises(TypeError, match="amplitude"):
        function(noisy() * 1j)
