"""The array rules, for every function that denoises, transforms or measures noise by the DCT."""

import inspect
import re
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import gpuimg
from gpuimg import filters, noise, simulate, transforms
from tests.cuda.harness.machine import log
from tests.metrics.cases import LAYOUTS

SIGMA = 4
QUALITIES = ("fast", "balanced", "best")


def analysis(image, **options):
    found = gpuimg.analyze(image, **options)
    return np.array([found.complexity, found.predicted_gain_db, found.worth_filtering])


BLIND = {quality: partial(gpuimg.denoise, quality=quality) for quality in QUALITIES}
TOLD = {f"{quality}, told": partial(gpuimg.denoise, quality=quality, noise=SIGMA) for quality in QUALITIES}
TOLD["dct_filter"] = partial(filters.dct_filter, sigma=SIGMA)
FILTERS = BLIND | TOLD
MAPS = {"block_dct": transforms.block_dct, "block_idct": transforms.block_idct}
PER_PLANE = {"estimate_sigma": noise.estimate_sigma, "estimate_spectrum": noise.estimate_spectrum}
MEASURES = PER_PLANE | {
    "estimate_noise": lambda image, **options: gpuimg.estimate_noise(image, **options).sigma,
    "analyze": analysis,
}
ALL = FILTERS | MAPS | MEASURES

# The unit, the offset, and a type that can hold the result.
UNITS = [(1e-12, 0, "f4"), (1e12, 0, "f4"), (1, 1e9, "f8"), (1e-200, 0, "f8"), (1e200, -1e203, "f8")]


@pytest.fixture(autouse=True)
def on_the_cpu_by_default(monkeypatch):
    """A GPU adds in no fixed order, and many of these tests compare bits."""
    monkeypatch.setenv("GPUIMG_BACKEND", "cpu")


def each(table):
    return pytest.mark.parametrize("function", table.values(), ids=list(table))


def in_unit(function, unit):
    """The function, with any noise level that it is told in another unit."""
    told = {name: SIGMA * unit for name in ("noise", "sigma") if name in getattr(function, "keywords", ())}
    return partial(function, **told)


def slopes(*shape):
    """Noise-free (..., height, width) planes from 30 to 90, with one edge."""
    y, x = np.ogrid[: shape[-2], : shape[-1]]
    return np.broadcast_to(50 + 20 * np.sin(x / 40 + y / 50) + 20 * (x > y + 5), shape)


@cache
def noisy(*shape):
    """The slopes in whole numbers below 128, each plane with noise of its own."""
    planes = (slopes(*shape) + np.random.default_rng(0).normal(0, SIGMA, shape)).round()
    planes.flags.writeable = False
    return planes


def colour(height=40, width=44):
    return np.moveaxis(noisy(3, height, width), 0, -1).copy()


def rms(values):
    return np.sqrt(np.mean(np.square(values, dtype=float)))


# Types


@each(ALL)
@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_any_layout_gives_the_same_and_stays_untouched(function, dtype):
    image = colour(24, 27).astype(dtype)
    expected = function(image.copy())
    for name, layout in LAYOUTS.items():
        arranged = layout(image.copy())
        assert_array_equal(function(arranged), expected, err_msg=name)
        assert_array_equal(arranged, image, err_msg=name)


@each(FILTERS | MAPS)
def test_the_result_is_a_plain_array_of_its_own(backend, function):
    image = np.full((9, 9), 7, np.float32)
    image.flags.writeable = False
    result = function(image)
    assert type(result) is np.ndarray
    assert result.flags.writeable
    assert not np.shares_memory(result, image)


@each(ALL)
def test_nested_lists_are_arrays(function):
    assert_array_equal(function(noisy(16, 17).tolist()), function(noisy(16, 17)), strict=True)


def test_a_list_of_masked_arrays_keeps_their_masks():
    images = [np.ma.masked_greater(noisy(16, 17), limit) for limit in (60, 70)]
    result, expected = (
        filters.dct_filter(batch, SIGMA, channel_axis=None) for batch in (images, np.ma.stack(images))
    )
    assert_array_equal(result.filled(0), expected.filled(0))


@each(ALL)
def test_a_device_array_is_worked_on_where_it_is(cuda, function):
    image = noisy(72, 80).astype(np.float64)
    with cuda.xp.cuda.Device(cuda.xp.cuda.runtime.getDeviceCount() - 1):
        arranged = cuda.xp.asarray(image.T.copy()).T
    log.reset()
    result = function(arranged)
    assert max(log.downloads, default=0) < image.nbytes / 2  # samples of a fixed size do go to the host
    if function not in MEASURES.values():
        assert result.device == arranged.device
        result = result.get()
    assert_allclose(result, function(image), rtol=1e-5, strict=True)
    assert_array_equal(arranged.get(), image)


@each(ALL)
@pytest.mark.parametrize(
    ("image", "error", "message"),
    [
        ("photo.png", TypeError, "gpuimg.io.read"),
        (Path("photo.png"), TypeError, "gpuimg.io.read"),
        (None, TypeError, "array of real numbers"),
        (np.full((9, 9), "a"), TypeError, "array of real numbers"),
        (np.ones((0, 9)), ValueError, "empty"),
        (np.ones(9), ValueError, "at least 2 axes"),
        ([np.ones((9, 9)), np.ones((8, 8))], ValueError, "differ in shape"),
        (Image.new("P", (9, 9)), TypeError, 'convert("RGB")'),
        (gpuimg.io.ImageFile(np.ones((9, 9)), "NPY"), TypeError, "pass its .pixels"),
    ],
    ids=["str", "Path", "None", "text", "empty", "row", "ragged", "palette", "file"],
)
def test_what_is_no_image_is_refused_with_a_remedy(function, image, error, message):
    with pytest.raises(error, match=re.escape(message)):
        function(image)


@each({"dct_filter": TOLD["dct_filter"]} | MAPS | PER_PLANE)
def test_what_takes_no_complex_image_says_so(function):
    with pytest.raises(TypeError, match=re.escape("abs(image)")):
        function(np.ones((9, 9), complex))


# Units and precision


@each(FILTERS)
@pytest.mark.parametrize("dtype", ["u1", "i1", ">u2", "i2", "u4", "i8", "u8", "f2", "f4", ">f8", "g"])
def test_filters_keep_the_type_and_round_to_it(function, dtype):
    image = noisy(24, 27) - (0 if "u" in dtype else 60)
    result = function(image.astype(dtype))
    assert (result.shape, result.dtype) == (image.shape, np.dtype(dtype))
    assert_allclose(result, function(image), atol=0.52 if result.dtype.kind in "iu" else 0.02)


@each(MAPS | MEASURES)
@pytest.mark.parametrize("dtype", ["u1", "i2", "i8", "f2", "g"])
def test_any_real_type_is_taken_at_its_value(function, dtype):
    image = noisy(24, 27) - (0 if dtype == "u1" else 60)
    assert_allclose(function(image.astype(dtype)), function(image), rtol=1e-4, atol=1e-4, strict=True)


@each(FILTERS)
def test_booleans_come_back_as_booleans(function):
    image = slopes(24, 27) > 60
    assert_array_equal(in_unit(function, 0.001)(image), image, strict=True)


@pytest.mark.parametrize("dtype", ["u1", "i2", "u4", "i8", "u8", "f2"])
def test_overshoot_is_clipped_and_does_not_wrap(backend, dtype):
    limits = (np.finfo if "f" in dtype else np.iinfo)(dtype)
    bright = slopes(24, 27) > 60
    image = np.array([limits.min, limits.max], dtype)[bright.astype(int)]
    result = filters.dct_filter(image, float(limits.max) / 20)
    assert (result.min(), result.max()) == pytest.approx((limits.min, limits.max), rel=1e-15)
    assert_array_equal(result > float(limits.min) / 2 + float(limits.max) / 2, bright)


@each(FILTERS)
@pytest.mark.parametrize(("unit", "offset", "dtype"), UNITS)
def test_filters_give_the_same_in_any_unit(function, unit, offset, dtype):
    image = colour() + np.random.default_rng(0).random((40, 44, 3))  # whole numbers would make ties
    result = in_unit(function, unit)((image * unit + offset).astype(dtype))
    assert rms((result.astype(float) - offset) / unit - function(image)) < 0.01


@pytest.mark.parametrize("name", MEASURES)
@pytest.mark.parametrize(("unit", "offset", "dtype"), UNITS)
def test_measures_give_the_same_in_any_unit(backend, name, unit, offset, dtype):
    result = MEASURES[name]((colour() * unit + offset).astype(dtype))
    in_image_units = name in ("estimate_sigma", "estimate_noise")
    assert_allclose(result / (unit if in_image_units else 1), MEASURES[name](colour()), rtol=2e-3)


@each(MAPS)
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_maps_are_float32_in_the_images_unit(backend, function, unit):
    result = function(noisy(13, 17) * unit)
    assert result.dtype == np.float32
    assert_allclose(result / unit, function(noisy(13, 17)), atol=3e-4)


@each(FILTERS)
def test_each_channel_may_have_its_own_offset(function):
    image, offsets = colour() + np.random.default_rng(0).random((40, 44, 3)), [0, 1e9, -1e6]
    assert rms(function(image + offsets) - offsets - function(image)) < 0.01


# Axes


@each(FILTERS | MAPS)
@pytest.mark.parametrize("axis", [0, 1, 2, -2, -1])
def test_bands_may_lie_on_any_axis_of_a_batch(function, axis):
    images = np.moveaxis(noisy(2, 5, 16, 19), 1, -1).astype(np.uint8)
    expected = np.array([function(image, channel_axis=2) for image in images])
    result = function(np.moveaxis(images, -1, axis), channel_axis=axis)
    assert_array_equal(result, np.moveaxis(expected, -1, axis), strict=True)


@each(FILTERS | MAPS | PER_PLANE)
def test_images_of_a_batch_are_independent(function):
    planes = noisy(2, 2, 16, 19) * np.reshape([1, 1e6, -3, 1e-6], (2, 2, 1, 1))
    expected = [[function(plane) for plane in row] for row in planes]
    assert_array_equal(function(planes, channel_axis=None), expected, strict=True)


@each(ALL)
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_a_last_axis_of_up_to_four_holds_channels(function, channels):
    planes = noisy(channels, 16, 19)
    expected = function(planes, channel_axis=0)
    if function not in MEASURES.values():
        expected = np.moveaxis(expected, 0, -1)
    assert_array_equal(function(np.moveaxis(planes, 0, -1)), expected, strict=True)


@each(ALL)
@pytest.mark.parametrize(
    ("shape", "axis", "error", "message"),
    [
        ((9, 9, 5), "auto", ValueError, "pass channel_axis=None"),
        ((3, 9, 9), "auto", ValueError, "channel_axis=0"),
        ((9, 9), 0, ValueError, "pass channel_axis=None"),
        ((9, 9, 3), 3, ValueError, "not an axis"),
        ((9, 9, 3), -4, ValueError, "not an axis"),
        *(((9, 9, 3), axis, TypeError, "None or an integer") for axis in ("last", 2.0, True, np.arange(2))),
    ],
)
def test_unclear_axes_are_not_guessed(function, shape, axis, error, message):
    with pytest.raises(error, match=message):
        function(np.ones(shape), channel_axis=axis)


def test_results_for_each_plane_lie_over_the_other_axes():
    levels = np.array([[1, 2, 4], [8, 16, 32]])
    planes = noisy(24, 27) * levels[..., None, None]
    sigma = noise.estimate_sigma(planes[0, 0])
    assert type(sigma) is float
    for axis, arranged in [(None, planes), (0, planes), (1, planes), (-1, np.moveaxis(planes, 1, -1))]:
        assert_allclose(noise.estimate_sigma(arranged, channel_axis=axis), sigma * levels, strict=True)
        assert noise.estimate_spectrum(arranged, channel_axis=axis).shape == (2, 3, 8, 8)
    assert noise.estimate_spectrum(planes[0, 0]).shape == (8, 8)


def test_a_batch_has_one_model_and_one_analysis():
    images = np.moveaxis(noisy(5, 3, 40, 44), 1, -1)
    model = gpuimg.estimate_noise(images)
    assert_allclose(model.sigma, np.full(3, SIGMA), rtol=0.2)
    assert gpuimg.analyze(images).noise == model


# No-data


def gaps(shape):
    """A hole, a corner, a line and scattered samples of single channels."""
    missing = np.random.default_rng(0).random(shape) < 0.001
    missing[20:37, 25:45] = missing[:9, :11] = missing[50] = True
    return missing


@each(FILTERS)
def test_no_data_comes_back_as_it_was_and_does_not_spread(backend, function):
    image, clean = colour(64, 72) + 1000, slopes(64, 72)[..., None] + 1000
    missing = gaps(image.shape)
    error = rms((function(image) - clean)[~missing])
    image[missing] = np.resize([np.nan, np.inf, -np.inf], missing.sum())
    result = function(image)
    assert_array_equal(result[missing], image[missing])
    assert rms((result - clean)[~missing]) < 1.5 * error


@each(FILTERS | MAPS)
@pytest.mark.parametrize("dtype", ["u1", "i8", "f4"])
def test_a_mask_is_kept_and_what_it_hides_does_not_matter(function, dtype):
    missing = gaps((64, 72, 3))
    low, high = (np.where(missing, hidden, colour(64, 72)).astype(dtype) for hidden in (0, 255))
    image = np.ma.array(high, mask=missing, fill_value=255)
    result = function(image)
    assert_array_equal(result.mask, missing, strict=True)
    assert not np.shares_memory(result.mask, image.mask)
    assert_array_equal(result.data[missing], 255)
    assert result.fill_value == 255 or result.dtype != image.dtype
    assert_array_equal(result.compressed(), function(np.ma.array(low, mask=missing)).compressed())


@each({"denoise": gpuimg.denoise, "dct_filter": TOLD["dct_filter"]} | MEASURES)
@pytest.mark.parametrize(
    ("fill", "dtype"),
    [
        (np.finfo("f4").min, "f4"),
        (np.finfo("f4").max, "f8"),
        (-3.402823e38, "f4"),
        (9.969209968386869e36, "f4"),
        (np.finfo("f8").min, "f8"),
    ],
)
def test_the_fill_values_of_raster_formats_count_as_infinite(function, fill, dtype):
    infinite = np.where(gaps((64, 72, 3)), np.inf, colour(64, 72)).astype(dtype)
    infinite[60, 60] = np.nan
    result = function(np.nan_to_num(infinite, nan=np.nan, posinf=fill))
    assert_array_equal(result, np.nan_to_num(function(infinite), nan=np.nan, posinf=fill))


@each(FILTERS | MAPS)
@pytest.mark.parametrize("dtype", ["i1", "f2", "g"])
def test_a_masked_array_that_hides_nothing_stays_one(function, dtype):
    image = colour(16, 17).astype(dtype)
    result = function(np.ma.array(image))
    assert np.ma.isMaskedArray(result)
    assert_array_equal(result.filled(0), function(image))


@pytest.mark.parametrize("name", MEASURES)
def test_no_data_is_left_out_of_estimates(backend, name):
    function, image = MEASURES[name], colour(64, 72)
    missing = gaps(image.shape)
    result = function(np.where(missing, np.nan, image))
    assert np.isfinite(result).all()
    if name in ("estimate_sigma", "estimate_noise"):
        assert_allclose(result, SIGMA, rtol=0.25)
    assert_array_equal(function(np.where(missing, -np.inf, image)), result)
    assert_array_equal(function(np.ma.array(np.where(missing, 1e30, image), mask=missing)), result)


@each(FILTERS)
def test_a_channel_without_data_spoils_no_other(function):
    image = colour()
    image[..., 1] = np.nan
    result = function(image)
    assert np.isnan(result[..., 1]).all()
    assert rms(result[..., ::2] - slopes(40, 44)[..., None]) < SIGMA / 2


@each(TOLD | MAPS)
def test_an_image_without_data_comes_back(backend, function):
    assert np.isnan(function(np.full((9, 20, 3), np.nan))).all()


# Sizes


@each(TOLD)
@pytest.mark.parametrize(
    "shape", [(1, 1), (1, 9), (7, 1), (7, 7), (8, 8), (9, 9), (2, 67), (17, 31)], ids=str
)
def test_any_size_is_filtered(backend, function, shape):
    deviation = np.random.default_rng(0).normal(0, SIGMA / 2, shape)
    result = function(50 + deviation)
    assert result.shape == shape
    assert result.std() <= deviation.std() / 2
    assert result.mean() == pytest.approx(50 + deviation.mean(), abs=1)


@each(FILTERS)
def test_the_border_is_filtered_too(function):
    error = function(noisy(90, 101)) - slopes(90, 101)
    for edge in (error[0], error[-1], error[:, 0], error[:, -1]):
        assert rms(edge) < 0.6 * SIGMA


UNMEASURABLE = pytest.mark.parametrize(
    "image",
    [
        noisy(1, 1),
        noisy(7, 50),
        noisy(50, 7),
        np.full((20, 20), np.nan),
        np.pad(noisy(4, 4), 8, constant_values=np.nan),
    ],
    ids=["1x1", "7x50", "50x7", "all NaN", "no whole block"],
)


@each(MEASURES)
@UNMEASURABLE
def test_estimators_say_when_there_is_too_little_to_measure(function, image):
    with pytest.raises(ValueError, match=r"too (small|little data).*8x8"):
        function(image)


@each(BLIND)
@UNMEASURABLE
def test_blind_denoising_then_returns_a_copy_and_warns_at_the_call(function, image):
    with pytest.warns(UserWarning, match="unchanged.*too (small|little data)") as caught:
        result = function(image)
    assert [warning.filename for warning in caught] == [__file__]
    assert_array_equal(result, image, strict=True)
    assert not np.shares_memory(result, image)


@each(MEASURES)
def test_one_block_is_enough_to_measure(function):
    assert np.isfinite(function(noisy(8, 8))).all()


@each(FILTERS)
@pytest.mark.parametrize("level", [0, 0.1, -1e9 / 3, 1e-30])
def test_a_constant_stays_exactly_that(backend, function, level):
    image = np.full((17, 20, 3), level, float)
    assert_array_equal(function(image), image)


# Options and randomness


@pytest.mark.parametrize(
    "function",
    [
        *(gpuimg.denoise, gpuimg.estimate_noise, gpuimg.analyze, filters.dct_filter),
        *MAPS.values(),
        *PER_PLANE.values(),
    ],
)
def test_options_are_keyword_only_and_include_the_channel_axis(function):
    parameters = inspect.signature(function).parameters
    assert parameters["channel_axis"].default == "auto"
    for parameter in parameters.values():
        required = parameter.default is parameter.empty
        assert parameter.kind == (parameter.POSITIONAL_OR_KEYWORD if required else parameter.KEYWORD_ONLY)


@each(ALL)
def test_a_call_is_repeatable(function):
    image = simulate.camera_noise(colour(), SIGMA)
    assert_array_equal(function(image), function(image))


# Whatever the image


@st.composite
def images(draw, smallest):
    shape = draw(st.integers(smallest, 45)), draw(st.integers(smallest, 45)), draw(st.integers(1, 5))
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    makers = [
        lambda: rng.normal(100, 9, shape),
        lambda: rng.poisson(0.05, shape),
        lambda: rng.normal(0, 1, shape).cumsum(axis=1) + 99,
        lambda: rng.integers(0, 256, (shape[0], 1, 1)),  # stripes, the same in every channel
        lambda: rng.normal(100, 9, (*shape[:2], 1)),  # grey, stored as colour
        lambda: rng.normal(100, 9, shape) * (np.arange(shape[2]) > 0),  # a dead channel
        lambda: 255 * (np.indices(shape).sum(axis=0) % 2),
        lambda: 255 * (np.arange(np.prod(shape)).reshape(shape) == 77),
    ]
    image = np.broadcast_to(draw(st.sampled_from(makers))(), shape)
    return image.astype(draw(st.sampled_from(["u1", "i2", "f4", "f8"])))


repeatable = settings(derandomize=True, database=None, deadline=None, max_examples=40)


@each(FILTERS)
@repeatable
@given(data=st.data())
def test_any_image_keeps_its_form_and_about_its_range(function, data):
    image = data.draw(images(8 if function in BLIND.values() else 1))
    result = function(image, channel_axis=-1)
    assert (result.shape, result.dtype) == (image.shape, image.dtype)
    low, high = float(image.min()), float(image.max())
    assert (abs(result - (low + high) / 2) <= high - low).all()


@repeatable
@given(image=images(8))
def test_any_image_gets_a_sound_model_and_analysis(image):
    found = gpuimg.analyze(image, channel_axis=-1)
    assert np.isfinite([found.complexity, found.predicted_gain_db]).all()
    for values in (found.noise.sigma, found.noise.spectrum, noise.estimate_sigma(image, channel_axis=-1)):
        assert np.isfinite(values).all()
        assert np.min(values) >= 0
    assert_allclose(found.noise.spectrum.mean(axis=(-2, -1)), 1)
    assert gpuimg.NoiseModel.from_json(found.noise.to_json()) == found.noise
