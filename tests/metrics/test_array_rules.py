"""Types, layouts, precision, axes, no-data, sizes and ranges: the same for every metric."""

import inspect
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gpuimg import metrics
from gpuimg.backend import Frame, tiling
from tests.cuda.harness.machine import log
from tests.metrics import definitions
from tests.metrics.cases import LAYOUTS, WINDOWS, measure, pair

each_metric = pytest.mark.parametrize("name", WINDOWS)
each_function = pytest.mark.parametrize("name", [*WINDOWS, "uiqi_map"])
each_ranged = pytest.mark.parametrize("name", ["psnr", "psnr_hvs", "psnr_hvs_m", "ssim"])


@each_function
@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_gives_the_same_and_stays_untouched(backend, name, layout):
    images = pair((17, 19, 3), np.float32)
    given = [LAYOUTS[layout](image.copy()) for image in images]
    assert_array_equal(measure(name, *given), measure(name, *images))
    assert_array_equal(given, images)


@each_function
@pytest.mark.parametrize("dtype", ["?", "i1", "u2", "i4", "u8", "f2", "g"])
def test_any_real_type_is_taken_at_its_value(name, dtype):
    reference, image = (image // 2 % (2 if dtype == "?" else 128) for image in pair((16, 17)))
    expected = measure(name, reference, image)
    assert_allclose(measure(name, reference.astype(dtype), image.astype(dtype)), expected, rtol=1e-12)
    assert_allclose(measure(name, reference.tolist(), image.astype(dtype)), expected, rtol=1e-12)


@each_function
@pytest.mark.parametrize("on_device", [(True, True), (True, False), (False, True)], ids=str)
def test_device_arrays_stay_on_the_device(cuda, name, on_device):
    images = pair((128, 128))
    expected = measure(name, *images)
    given = [
        cuda.xp.asarray(image) if moved else image for image, moved in zip(images, on_device, strict=True)
    ]
    log.reset()
    result = measure(name, *given)
    assert sum(log.downloads) < images[0].nbytes / 4
    assert isinstance(result, cuda.xp.ndarray if name == "uiqi_map" else float)
    assert_array_equal(result.get() if name == "uiqi_map" else result, expected)


@each_function
def test_images_on_two_devices_are_refused(cuda, name):
    if cuda.xp.cuda.runtime.getDeviceCount() < 2:
        pytest.skip("there is only one device")
    reference, image = pair((16, 16))
    with cuda.xp.cuda.Device(1):
        reference, beside = cuda.xp.asarray(reference), cuda.xp.asarray(image)
    result = measure(name, reference, beside)
    assert_array_equal(result.get() if name == "uiqi_map" else result, measure(name, *pair((16, 16))))
    with pytest.raises(ValueError, match="on device 1 and the image on device 0"):
        measure(name, reference, cuda.xp.asarray(image))


@each_function
@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_unit_changes_nothing(backend, name, unit, dtype):
    images = pair((16, 19), np.float64)
    result = measure(name, *((image * unit).astype(dtype) for image in images), data_range=255 * unit)
    assert_allclose(result, measure(name, *images) * (unit**2 if name == "mse" else 1), rtol=1e-5)


@each_metric
def test_a_large_offset_costs_no_precision(backend, name):
    images = [image + 1e9 for image in pair((16, 19))]
    assert measure(name, *images) == pytest.approx(definitions.metric(name, *images), rel=1e-6)


@each_metric
def test_leading_axes_are_a_batch_and_channels_are_pooled(backend, name):
    reference, image = pair((2, 1, 11, 16, 5))
    expected = [[definitions.metric(name, reference[index, 0], image[index, 0])] for index in range(2)]
    for axis in (-1, 0, 2, 3):
        moved = (np.moveaxis(array, -1, axis) for array in (reference, image))
        assert_allclose(measure(name, *moved, channel_axis=axis), expected, rtol=1e-7, strict=True)


@each_metric
def test_a_stack_of_grey_images_gets_a_value_each(backend, name):
    reference, image = pair((3, 11, 16))
    expected = [measure(name, *planes) for planes in zip(reference, image, strict=True)]
    assert_array_equal(measure(name, reference, image, channel_axis=None), expected)
    with pytest.raises(ValueError, match="pass channel_axis=None"):
        measure(name, reference, image)


def test_the_uiqi_map_keeps_the_callers_axes(backend):
    images = pair((2, 11, 16, 5))
    expected = np.array([metrics.uiqi_map(*frames, channel_axis=-1) for frames in zip(*images, strict=True)])
    for axis in range(4):
        result = metrics.uiqi_map(*(np.moveaxis(image, -1, axis) for image in images), channel_axis=axis)
        assert_array_equal(result, np.moveaxis(expected, -1, axis), strict=True)


@each_metric
@pytest.mark.parametrize("mark", [np.nan, np.inf, -np.inf, np.ma.masked], ids=str)
def test_no_data_in_either_image_is_left_out(backend, name, mark):
    holed = pair((24, 27, 2), np.float32)
    given = [np.ma.array(image, copy=True) if mark is np.ma.masked else image.copy() for image in holed]
    for images, value in ((holed, np.nan), (given, mark)):
        images[0][3, 4, 0] = images[1][20:, 17:] = value
    assert measure(name, *given) == pytest.approx(definitions.metric(name, *holed), rel=1e-7)


@pytest.mark.parametrize("dtype", ["u1", "i4"])
def test_the_uiqi_map_marks_just_the_windows_with_no_data(dtype):
    reference, image = pair((20, 20), dtype)
    hole, expected = np.zeros((20, 20), bool), metrics.uiqi_map(reference, image)
    hole[9, 10], expected[2:10, 3:11] = True, np.nan
    assert_array_equal(metrics.uiqi_map(reference, np.where(hole, np.inf, image)), expected)
    masked = metrics.uiqi_map(np.ma.array(reference, mask=hole), image)
    assert_array_equal(masked.mask, np.isnan(expected))
    assert_array_equal(masked.data, expected)


@each_metric
def test_an_image_without_data_is_named(backend, name):
    reference, image = pair((2, 16, 16, 1), np.float32)
    image[1] = np.nan
    with pytest.raises(ValueError, match=r"nothing to compare at batch index \(1,\)"):
        measure(name, reference, image)


@each_function
def test_tiles_change_nothing(backend, monkeypatch, name):
    reference, image = pair((75, 139), np.float32)
    image[:48, :56] = np.nan  # a whole tile
    expected = measure(name, reference, image)
    monkeypatch.setitem(tiling.TILE_SAMPLES, backend.name, 1)
    assert_allclose(measure(name, reference, image), expected, rtol=1e-12)


@pytest.mark.parametrize("name", [*WINDOWS, "uiqi_map", "luma"])
def test_running_out_of_memory_leads_to_smaller_tiles(monkeypatch, name):
    images, load = pair((75, 139, 3)), Frame.load
    function = partial(metrics.luma, images[0]) if name == "luma" else partial(measure, name, *images)

    def load_in_little_room(frame, window):
        if frame.pixels[window].size > room:
            raise MemoryError
        return load(frame, window)

    expected, room = function(), 3 * 60 * 60
    monkeypatch.setattr(Frame, "load", load_in_little_room)
    assert_allclose(function(), expected, rtol=1e-12)
    room = 100
    with pytest.raises(MemoryError):
        function()


@each_function
def test_threads_change_nothing(monkeypatch, name):
    images, results = pair((200, 40, 2)), []
    for threads in "12":
        monkeypatch.setenv("GPUIMG_THREADS", threads)
        results.append(measure(name, *images))
    assert_array_equal(*results)


@pytest.mark.parametrize("name", ["psnr_hvs", "psnr_hvs_m", "ssim", "uiqi"])
def test_less_than_a_window_is_refused(name):
    size = WINDOWS[name]
    for shape in ((size - 1, 40), (40, size - 1), (1, 1)):
        with pytest.raises(ValueError, match=f"too small.*at least {size}x{size}"):
            measure(name, *pair(shape))


@each_function
@pytest.mark.parametrize(
    ("image", "error", "message"),
    [
        (np.zeros((16, 17)), ValueError, r"shape \(16, 16\) and the image \(16, 17\)"),
        (np.zeros((16, 16, 1)), ValueError, "crop or convert"),
        (np.zeros((0, 16)), ValueError, "empty"),
        (np.zeros((16, 16), complex), TypeError, "amplitude"),
        ("photo.png", TypeError, r"gpuimg\.io\.read"),
        (None, TypeError, "real numbers"),
    ],
)
def test_an_image_that_cannot_be_compared_is_explained(name, image, error, message):
    with pytest.raises(error, match=message):
        measure(name, np.zeros((16, 16)), image)


@each_ranged
def test_the_range_of_8_and_16_bits_is_known(name):
    images = pair((16, 16))
    expected = measure(name, *images, data_range=255)
    assert getattr(metrics, name)(*images) == expected
    deep = [
        (image * np.uint16(257)).astype(order) for image, order in zip(images, ("<u2", ">u2"), strict=True)
    ]
    assert getattr(metrics, name)(*deep) == pytest.approx(expected)


@each_ranged
@pytest.mark.parametrize("dtypes", ["f4 f4", "f8 f8", "i2 i2", "? ?", "u1 u2", "u1 f4"])
def test_any_other_range_is_never_guessed(name, dtypes):
    with pytest.raises(ValueError, match="data_range is required"):
        getattr(metrics, name)(*(np.ones((16, 16), dtype) for dtype in dtypes.split()))


@each_ranged
@pytest.mark.parametrize("data_range", [0, -1, np.nan, np.inf, "255", (0, 255), True])
def test_a_range_must_be_one_positive_number(name, data_range):
    with pytest.raises((ValueError, TypeError), match="data_range must be"):
        measure(name, *pair((16, 16)), data_range=data_range)


@pytest.mark.parametrize("name", metrics.__all__)
def test_options_are_keyword_only(name):
    for parameter in inspect.signature(getattr(metrics, name)).parameters.values():
        is_image = parameter.name in ("reference", "image", "rgb")
        assert parameter.kind == (parameter.POSITIONAL_OR_KEYWORD if is_image else parameter.KEYWORD_ONLY)
