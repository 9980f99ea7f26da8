"""The array rules, for the local maps, their two noise levels and the complexity."""

import inspect
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gpuimg import noise
from tests.cuda.harness.machine import log
from tests.metrics.cases import LAYOUTS

# Each with the power of the image's unit that its result is in.
MAPS = {"local_variance": (noise.local_variance, 2), "informativity": (noise.informativity, 2)}
PER_PLANE = {
    "Std": (partial(noise.estimate_sigma, method="median"), 1),
    "Mod": (partial(noise.estimate_sigma, method="informativity"), 1),
    "complexity": (noise.complexity, 0),
}
ALL = MAPS | PER_PLANE


def each(table):
    return pytest.mark.parametrize("function", [function for function, _ in table.values()], ids=list(table))


def stripes(shape):
    """(..., height, width) planes of whole numbers below 128, each with noise of its own."""
    pattern = 60 + 30 * np.sin(np.arange(shape[-1]) ** 2 / 40)
    return (pattern + np.random.default_rng(0).normal(0, 4, shape)).round()


@each(ALL)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_gives_the_same_and_stays_untouched(backend, function, layout):
    image = np.moveaxis(stripes((3, 17, 19)), 0, -1).astype(np.float32, order="C")
    given = LAYOUTS[layout](image.copy())
    assert_array_equal(function(given), function(image), strict=True)
    assert_array_equal(given, image)


@each(ALL)
@pytest.mark.parametrize("dtype", ["u1", "i2", "i8", "f2", "g"])
def test_any_real_type_is_taken_at_its_value(function, dtype):
    image = stripes((20, 20)) - (0 if dtype == "u1" else 60)
    assert_allclose(function(image.astype(dtype)), function(image), rtol=1e-5, atol=1e-4)


@each(ALL)
def test_booleans_are_zeros_and_ones(function):
    image = stripes((20, 20)) > 60
    assert_array_equal(function(image), function(image.astype(np.uint8)))


@each(ALL)
def test_a_device_array_is_measured_on_its_device(cuda, function):
    image = stripes((128, 128)).astype(np.uint8)
    with cuda.xp.cuda.Device(cuda.xp.cuda.runtime.getDeviceCount() - 1):
        given = cuda.xp.asarray(image)
    log.reset()
    result = function(given)
    assert sum(log.downloads) < image.nbytes / 4
    if not isinstance(result, float):
        assert result.device == given.device
        result = result.get()
    assert_array_equal(result, function(image))


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize(
    ("unit", "offset", "dtype"), [(1e-12, 0, "f4"), (1e12, 0, "f4"), (1e-12, 0, "f8"), (1, 1e9, "f8")]
)
def test_the_unit_and_an_offset_change_nothing(backend, name, unit, offset, dtype):
    (function, power), image = ALL[name], stripes((24, 24))
    result = function((image * unit + offset).astype(dtype))
    assert_allclose(result / unit**power, function(image), rtol=1e-4, atol=1e-3)


@each(MAPS)
@pytest.mark.parametrize("axis", [0, 1, 2, -1, None])
def test_maps_have_the_callers_axes(backend, function, axis):
    planes = stripes((2, 5, 9, 11)).astype(np.uint8)
    expected = np.array([[function(plane) for plane in image] for image in planes])
    planes, expected = (np.moveaxis(array, 1, 1 if axis is None else axis) for array in (planes, expected))
    assert_allclose(function(planes, channel_axis=axis), expected, rtol=1e-6, strict=True)


@each(PER_PLANE)
def test_one_plane_gives_a_float_and_more_an_array_over_the_other_axes(backend, function):
    planes = stripes((2, 3, 12, 13))
    expected = [[function(plane) for plane in image] for image in planes]
    assert type(expected[0][0]) is float
    assert_array_equal(function(planes, channel_axis=None), expected, strict=True)
    assert_array_equal(function(planes, channel_axis=0), expected, strict=True)
    assert_array_equal(function(np.moveaxis(planes, 1, -1), channel_axis=-1), expected, strict=True)
    assert_array_equal(function(np.moveaxis(planes[0], 0, -1)), expected[0], strict=True)


@each(ALL)
def test_unclear_axes_are_not_guessed(function):
    with pytest.raises(ValueError, match="pass channel_axis=None"):
        function(stripes((3, 16, 16)))


@each(PER_PLANE)
def test_a_channel_without_data_is_nan_and_spoils_no_other(backend, function):
    plane = stripes((20, 20))
    assert_array_equal(function(np.dstack([plane * np.nan, plane])), [np.nan, function(plane)])
    with pytest.raises(ValueError, match="too little data"):
        function(plane * np.nan)


@pytest.mark.parametrize(("name", "side"), [("Std", 5), ("Mod", 9), ("complexity", 8)])
def test_an_image_too_small_to_measure_is_refused(backend, name, side):
    function, _ = PER_PLANE[name]
    assert function(np.random.default_rng(0).normal(size=(side, side))) > 0
    for shape in ((1, 1), (side - 1, 50), (50, side - 1)):
        with pytest.raises(ValueError, match=f"too small.*at least {side}x{side}"):
            function(stripes(shape))


@each(ALL)
def test_options_are_keyword_only(function):
    _, *options = inspect.signature(function).parameters.values()
    assert {option.kind for option in options} == {inspect.Parameter.KEYWORD_ONLY}
