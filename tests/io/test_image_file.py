import numpy as np
import pytest

from gpuimg.io import ImageFile


def test_alpha_is_neither_a_colour_nor_changed(random_pixels):
    image = ImageFile(random_pixels((4, 5, 4)), "PNG", channel_axis=-1, alpha=(3,))
    np.testing.assert_array_equal(image.colours, image.pixels[..., :3])
    result = image.with_colours(np.zeros((4, 5, 3), np.uint8))
    np.testing.assert_array_equal(result.pixels, image.pixels * [0, 0, 0, 1])


@pytest.mark.parametrize(
    ("dtype", "nodata"), [("u1", 0), ("u1", 255), ("i2", -9), ("f4", 0.1), ("f4", -3.4e38)]
)
def test_nodata_stays_and_valid_samples_never_become_it(dtype, nodata):
    image = ImageFile(np.array([[nodata, 100]], dtype), "TIFF", nodata=nodata)
    assert image.colours.mask.tolist() == [[True, False]]
    result = image.with_colours(np.array([[50, nodata]], dtype))
    assert result.colours.mask.tolist() == [[True, False]]
    assert float(result.pixels[0, 1]) == pytest.approx(nodata, rel=1e-6, abs=1)


@pytest.mark.parametrize("nodata", [-9999, 0.5, 1e300, float("nan")])
def test_a_nodata_value_outside_the_dtype_masks_nothing(nodata):
    image = ImageFile(np.array([[0, 241]], np.uint8), "TIFF", nodata=nodata)
    assert not np.ma.is_masked(image.colours)
    assert image.with_colours(image.colours).pixels.tolist() == [[0, 241]]


def test_twelve_bits_stay_twelve_bits():
    image = ImageFile(np.array([[4090]], np.uint16), "TIFF", max_level=4095)
    assert image.with_colours(np.array([[4100]], np.uint16)).pixels.tolist() == [[4095]]


def test_premultiplied_colours_stay_within_alpha():
    image = ImageFile(np.array([[[0, 0], [9, 10]]], "u1"), "TIFF", -1, alpha=(1,), premultiplied=True)
    assert image.with_colours(np.full((1, 2, 1), 30, "u1")).pixels.tolist() == [[[0, 0], [10, 10]]]


def test_colours_of_another_shape_are_refused():
    with pytest.raises(ValueError, match=r"shape \(2, 2\)"):
        ImageFile(np.zeros((2, 2)), "NPY").with_colours(np.zeros((2, 1)))


@pytest.mark.parametrize(
    ("pixels", "axis"), [(np.array([[3 - 4j]], "c8"), None), (np.array([[[3, -4]]], "i2"), -1)]
)
def test_amplitude_of_complex_samples_and_of_pairs(pixels, axis):
    amplitude = ImageFile(pixels, "NPY", channel_axis=axis).as_amplitude()
    np.testing.assert_array_equal(amplitude.pixels, np.array([[5]], "f4"), strict=True)
