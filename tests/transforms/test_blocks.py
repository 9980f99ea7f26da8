import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gpuimg.backend import tiling
from gpuimg.transforms import block_dct, block_idct
from tests.kernels import definitions

SHAPES = [(1, 1), (1, 9), (7, 1), (7, 7), (8, 8), (9, 9), (8, 13), (13, 16), (29, 31), (32, 64), (41, 73)]


def texture(*shape):
    return np.random.default_rng(0).uniform(0, 255, shape).round()


@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_follows_the_definition(backend, shape, inverse):
    image = texture(*shape, 2)
    expected = np.dstack([definitions.block_dct(image[..., channel], inverse) for channel in range(2)])
    result = (block_idct if inverse else block_dct)(image)
    assert_allclose(result, expected.astype(np.float32), rtol=0, atol=5e-4, strict=True)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_energy_is_kept_and_the_inverse_restores_the_image(backend, shape):
    image = texture(*shape).astype(np.uint8)
    coefficients = block_dct(image)
    assert_allclose(np.linalg.norm(coefficients), np.linalg.norm(image), rtol=1e-6)
    assert_allclose(block_idct(coefficients), image, rtol=0, atol=5e-4)


def test_rows_hold_the_vertical_frequency(backend):
    stripes = np.cos(np.pi * 3 * (np.arange(8) + 0.5) / 8)[:, None] * np.ones(8)
    assert np.argwhere(abs(block_dct(stripes)) > 1e-5).tolist() == [[3, 0]]


def test_an_offset_reaches_only_the_mean_terms(backend):
    image = texture(19, 21)
    shifted, expected = block_dct(image + 1e9), definitions.block_dct(image + 1e9)
    assert_allclose(shifted, expected, rtol=2e-7, atol=5e-4)


@pytest.mark.parametrize("function", [block_dct, block_idct])
def test_tiles_change_nothing(backend, monkeypatch, function):
    image = texture(157, 203)
    whole = function(image)
    monkeypatch.setitem(tiling.TILE_SAMPLES, backend.name, 70 * 70)
    assert_allclose(function(image), whole, rtol=0, atol=5e-4)


@pytest.mark.parametrize("function", [block_dct, block_idct])
def test_no_data_stays_in_place_and_touches_no_other_block(backend, function):
    image = texture(24, 24)
    whole = function(image)
    image[9, 10], image[12, 12] = np.nan, -np.inf
    result = function(image)
    assert_array_equal(result[~np.isfinite(result)], [np.nan, -np.inf])
    assert np.argwhere(~np.isfinite(result)).tolist() == [[9, 10], [12, 12]]
    result[8:16, 8:16] = whole[8:16, 8:16]
    assert_allclose(result, whole, rtol=0, atol=5e-4)


def test_a_gap_in_a_flat_block_makes_no_detail(backend):
    image = np.kron([[10.0, 10.0], [10.0, 90.0]], np.ones((8, 8)))
    image[12, 12] = np.nan
    assert np.nanmax(abs(block_dct(image)[9:, 9:])) < 1e-4


def test_a_missing_coefficient_counts_as_zero(backend):
    coefficients = texture(8, 8)
    coefficients[2, 3] = 0
    expected = definitions.block_dct(coefficients, inverse=True)
    coefficients[2, 3] = expected[2, 3] = np.nan
    assert_allclose(block_idct(coefficients), expected, rtol=0, atol=5e-4)
