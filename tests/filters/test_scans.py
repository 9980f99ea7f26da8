import itertools

import numpy as np
import pytest

from gpuimg.filters._scans import SCANS, hilbert, raster, spiral

SHAPES = [*itertools.product(range(1, 20), repeat=2), (1, 500), (500, 2), (3, 301), (97, 64), (255, 256)]


@pytest.mark.parametrize("scan", SCANS.values())
def test_every_rectangle_is_scanned_and_unscanned(scan):
    for shape in SHAPES:
        image, order = np.random.default_rng(0).random(shape), scan(*shape)
        assert len(order) == image.size
        back = np.full(shape, np.nan)
        back.flat[order] = image.flat[order]
        np.testing.assert_array_equal(back, image)


@pytest.mark.parametrize("scan", [spiral, hilbert])
def test_every_step_is_to_an_adjacent_pixel(scan):
    for shape in SHAPES:
        steps = np.diff(np.unravel_index(scan(*shape), shape))
        assert (abs(steps).sum(axis=0) == 1).all(), shape


def test_small_scans_are_as_drawn():
    assert raster(2, 3).tolist() == [0, 1, 2, 3, 4, 5]
    assert spiral(3, 3).tolist() == [4, 3, 6, 7, 8, 5, 2, 1, 0]
    assert hilbert(4, 4).tolist() == [0, 1, 5, 4, 8, 12, 13, 9, 10, 14, 15, 11, 7, 6, 2, 3]


@pytest.mark.parametrize("side", [2, 4, 8, 16])
def test_hilbert_finishes_each_square_before_the_next(side):
    for coordinate in np.unravel_index(hilbert(32, 32), (32, 32)):
        assert not np.ptp(coordinate.reshape(-1, side**2) // side, axis=1).any()
