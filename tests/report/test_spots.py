import numpy as np
import pytest
from scipy import ndimage

import gpuimg
from gpuimg.report._spots import WIDTHS, contrast_kept

NOISE = np.random.default_rng(0).normal(100, 5, (96, 144, 1))


def test_a_gaussian_blur_keeps_what_theory_says_at_every_height():
    kept = contrast_kept(NOISE, np.array(5), lambda image: ndimage.gaussian_filter(image, (2, 2, 0)))
    variances = np.square(WIDTHS) / (8 * np.log(2))
    assert kept == pytest.approx(np.outer(2 * variances / (2 * variances + 4), np.ones(4)), abs=0.01)


def test_denoise_keeps_more_of_higher_and_wider_spots_also_beside_no_data():
    image = NOISE.copy()
    image[:30, :30] = np.nan
    kept = contrast_kept(image, np.array(5), lambda x: gpuimg.denoise(x, noise=5))
    assert kept[0, 0] < 0.4 and kept[-1, -1] > 0.95
    assert (np.diff(kept, axis=0) > -0.02).all() and (np.diff(kept, axis=1) > -0.02).all()


def test_nothing_is_claimed_without_noise_or_room():
    assert np.isnan(contrast_kept(NOISE, np.array(0), np.copy)).all()
    assert np.isnan(contrast_kept(NOISE[:20], np.array(5), np.copy)).any(axis=1).tolist() == [0, 0, 0, 1]
