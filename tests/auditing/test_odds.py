import numpy as np
import pytest
from scipy import ndimage

import gpuimg
from gpuimg import simulate
from gpuimg.auditing.internal import CERTAIN_HARM, harm_odds


def planes(*images):
    return np.array(images, np.float32).transpose(0, 3, 1, 2)[:, :, None]


@pytest.fixture(scope="module")
def results():
    """A noisy image three times over; and a sound result, a blurred one and itself."""
    noisy = simulate.white_noise(simulate.scene((128, 160)), 4).astype(np.float32)
    blurred = ndimage.gaussian_filter(noisy, (2, 2, 0))
    return planes(noisy, noisy, noisy), planes(gpuimg.denoise(noisy, noise=4), blurred, noisy)


def test_each_image_of_a_batch_gets_its_own_odds(results):
    sound, blurred, untouched = odds = harm_odds(*results)
    assert sound < 0 < CERTAIN_HARM < blurred and untouched == -np.inf
    np.testing.assert_allclose(harm_odds(*(each[1:] for each in results)), odds[1:], atol=1e-3)


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (3, -1000)])
def test_the_odds_do_not_depend_on_the_units(results, scale, offset):
    moved = (each * np.float32(scale) + np.float32(offset) for each in results)
    np.testing.assert_allclose(harm_odds(*moved), harm_odds(*results), atol=0.05)


def test_what_lies_under_no_data_counts_for_nothing(results):
    noisy, cleaned = results
    valid = np.random.default_rng(0).random(noisy.shape) > 0.02
    odds = harm_odds(np.where(valid, noisy, np.float32(1e6)), cleaned, valid)
    np.testing.assert_allclose(odds, harm_odds(noisy, cleaned), atol=2)


def test_patches_smaller_than_a_cell_give_no_evidence(results):
    assert (harm_odds(*(each[..., :15] for each in results)) == -np.inf).all()
