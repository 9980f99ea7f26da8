"""The accessor ``array.gpuimg``."""

import inspect
from functools import cache

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import gpuimg
from gpuimg import simulate
from gpuimg.backend import to_host
from gpuimg.xarray import Accessor

METHODS = [name for name in vars(Accessor) if not name.startswith("_")]


@cache
def noisy():
    with gpuimg.use_backend("numpy"):
        return simulate.white_noise(simulate.scene((48, 64)), 10)


def raster(**attrs):
    """Bands first, as rasterio reads them."""
    coords = {"band": ["r", "g", "b"], "y": ("y", np.arange(48) * -30.0, {"units": "m"}), "crs": 32633}
    array = xr.DataArray(np.moveaxis(noisy(), -1, 0).copy(), coords, ("band", "y", "x"), "scene", attrs)
    array.encoding["zlib"] = True
    return array


@pytest.mark.parametrize("name", METHODS)
def test_it_has_all_the_options(name):
    def options(function):
        return [(p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()][1:]

    assert options(getattr(Accessor, name)) == options(getattr(gpuimg, name))


@pytest.mark.parametrize("name", METHODS)
def test_the_backends_own_arrays_get_what_they_get_without_labels(backend, name):
    array = raster().copy(data=backend.xp.asarray(raster().data))
    result, expected = getattr(array.gpuimg, name)(), getattr(gpuimg, name)(array.data, channel_axis=0)
    if name == "denoise":
        assert type(result.data) is backend.xp.ndarray
        assert_array_equal(to_host(result.data), to_host(expected), strict=True)
    else:
        assert_array_equal(getattr(result, "noise", result).sigma, getattr(expected, "noise", expected).sigma)


@pytest.mark.parametrize("channel_axis", ["auto", "band", 0, -3])
def test_everything_but_the_values_is_kept(channel_axis):
    array = raster(units="DN")
    result = array.gpuimg.denoise(noise=10, channel_axis=channel_axis)
    xr.testing.assert_identical(result, array.copy(data=gpuimg.denoise(array.data, noise=10, channel_axis=0)))
    xr.testing.assert_identical(array, raster(units="DN"))
    assert result.encoding == array.encoding


@pytest.mark.parametrize("options", [{"channel_axis": None}, {"stack_axis": "time", "repair": "spikes"}])
@pytest.mark.parametrize("plane", [("y", "x"), ("Lat", "Lon")])
def test_the_image_is_found_by_its_names_wherever_it_lies(plane, options):
    values = np.random.default_rng(0).normal(0, 1, (6, 24, 32)).astype(np.float32)
    values[2, 9, 9] = 100
    by_position = options | ({"stack_axis": 0} if "stack_axis" in options else {})
    array = xr.DataArray(values, dims=("time", *plane)).transpose(..., "time")
    result = array.gpuimg.denoise(noise=1, **options)
    assert result.dims == array.dims
    assert_array_equal(result.transpose("time", ...), gpuimg.denoise(values, noise=1, **by_position))


@pytest.mark.parametrize("attrs", [{}, {"_FillValue": 0}])
def test_a_dask_array_stays_lazy_and_keeps_its_chunks(attrs):
    array = raster(**attrs).chunk(band=1, x=40)
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed too soon")):
        result = array.gpuimg.denoise(noise=10)
    assert (result.chunks, result.dtype) == (array.chunks, array.dtype)
    assert_allclose(result, raster(**attrs).gpuimg.denoise(noise=10), atol=1)


@pytest.mark.parametrize(
    ("attribute", "dtype", "fill"),
    [("_FillValue", "u1", 100), ("_FillValue", "i2", -9999), ("missing_value", "f4", -9999.0)],
)
def test_a_fill_value_is_no_data_and_stays_where_it_was(backend, attribute, dtype, fill):
    array = raster(**{attribute: fill}).astype(dtype)
    array[:, 10:20, 10:30] = fill
    gaps = array.data == fill
    result = to_host(array.copy(data=backend.xp.asarray(array.data)).gpuimg.denoise(noise=10).data)
    expected = gpuimg.denoise(np.ma.MaskedArray(array.data, gaps), noise=10, channel_axis=0).data
    assert_array_equal(result == fill, gaps)
    assert result.dtype == dtype
    assert np.abs(result.astype(float) - expected)[expected != fill].mean() < 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"which of the dimensions \('time', 'y', 'x'\).*channel_axis=None"),
        ({"channel_axis": "band"}, r"channel_axis='band' is not a dimension.*'time', 'y', 'x'"),
        ({"stack_axis": 3}, "stack_axis=3 is not a dimension"),
        ({"stack_axis": "time", "channel_axis": "time"}, "both name"),
    ],
)
def test_axes_that_make_no_sense_are_answered_with_the_dimensions(options, message):
    with pytest.raises(ValueError, match=message):
        raster().rename(band="time").gpuimg.denoise(**options)


def test_the_plain_call_still_gives_an_array():
    assert type(gpuimg.denoise(raster()[0], noise=10)) is np.ndarray


def test_a_fill_value_is_compared_in_the_arrays_type_and_large_integers_stay_exact():
    values = np.random.default_rng(0).normal(100, 5, (48, 48)).astype("f4")
    values[:9] = -999.9
    result = xr.DataArray(values, dims=("y", "x"), attrs={"_FillValue": -999.9}).gpuimg.denoise().values
    assert (result[:9] == values[:9]).all() and result[9:].std() < 2
    large = xr.DataArray(2**60 + np.arange(256).reshape(16, 16), dims=("y", "x"), attrs={"_FillValue": -1})
    assert (large.gpuimg.denoise(noise=1, strength=0) == large).all()


def test_two_stack_dimensions_and_a_map_go_by_name():
    values = np.random.default_rng(0).normal(100, 5, (3, 24, 4, 32)).astype("f4")
    array, sigma = (
        xr.DataArray(values, dims=("z", "y", "time", "x")),
        np.linspace(4, 6, 24 * 32).reshape(24, 32),
    )
    result = array.gpuimg.denoise(stack_axis=("time", "z"), noise=xr.DataArray(sigma.T, dims=("x", "y")))
    np.testing.assert_allclose(result, gpuimg.denoise(values, stack_axis=(2, 0), noise=sigma), atol=1e-3)
