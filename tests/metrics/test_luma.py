from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage.color import rgb2ycbcr

from gpuimg.backend import tiling
from gpuimg.metrics import luma
from tests.cuda.harness.machine import log
from tests.metrics.cases import LAYOUTS, pair

RGB, _ = pair((70, 67, 3))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_floats_match_scikit_image_and_are_not_rounded(backend, layout):
    result = luma(LAYOUTS[layout](RGB / 255), data_range=1)
    assert_allclose(result, rgb2ycbcr(RGB)[..., 0] / 255, rtol=1e-12)


def test_integers_are_rounded_to_their_own_type_a_tile_at_a_time(backend, monkeypatch):
    monkeypatch.setitem(tiling.TILE_SAMPLES, backend.name, 1)
    assert_array_equal(luma(RGB), rgb2ycbcr(RGB)[..., 0].round().astype(np.uint8), strict=True)


def test_a_half_is_rounded_up(backend):
    assert 16 + Fraction(65_481 * 22 + 128_553 * 206, 255_000) == Fraction(251, 2)
    assert luma(np.array([[[22, 206, 0]]], np.uint8)) == 126


def test_16_bits_have_the_same_black_and_white(backend):
    result = luma(np.array([[[0] * 3, [65535] * 3]], np.uint16))
    assert_array_equal(result, np.array([[16 * 257, 235 * 257]], np.uint16), strict=True)


def test_a_range_beyond_the_type_saturates_and_does_not_wrap(backend):
    assert luma(np.full((1, 1, 3), 255, np.uint8), data_range=4095) == 255


@pytest.mark.parametrize("axis", range(4))
def test_the_channel_axis_goes_and_a_batch_stays(backend, axis):
    batch = np.moveaxis(np.stack([RGB, RGB[::-1]]), -1, axis)
    assert_array_equal(luma(batch, channel_axis=axis), [luma(RGB), luma(RGB)[::-1]])


def test_no_data_in_one_channel_takes_just_its_pixel(backend):
    hole = np.zeros(RGB.shape, bool)
    hole[3, 4, 1] = True
    assert_array_equal(np.isnan(luma(np.where(hole, np.inf, RGB), data_range=255)), hole[..., 1])
    masked = luma(np.ma.array(RGB, mask=hole))
    assert_array_equal(masked.mask, hole[..., 1])
    assert_array_equal(masked.compressed(), luma(RGB)[~hole[..., 1]])


def test_a_device_array_stays_on_the_device(cuda):
    log.reset()
    result = luma(cuda.xp.asarray(RGB))
    assert sum(log.downloads) < RGB.nbytes / 4
    assert_array_equal(result.get(), luma(RGB))


@pytest.mark.parametrize("shape", [(8, 8), (8, 8, 1), (8, 8, 4)], ids=str)
def test_needs_three_channels(shape):
    with pytest.raises(ValueError, match="needs 3 channels"):
        luma(np.zeros(shape, np.uint8))


def test_booleans_are_refused():
    with pytest.raises(TypeError, match="booleans"):
        luma(RGB > 99, data_range=1)


def test_the_range_of_floats_is_never_guessed():
    with pytest.raises(ValueError, match="data_range is required"):
        luma(RGB / 255)
