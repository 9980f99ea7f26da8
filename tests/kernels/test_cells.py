import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.fft import dctn

from gpuimg.backend import to_host
from gpuimg.kernels.cells import BANDS, POWERS, SPECTRUM, VALUES, cell_statistics


def statistics(backend, patches):
    return to_host(cell_statistics(backend.xp.asarray(patches.astype(np.float32))))


def power(block):
    return dctn(block, norm="ortho").ravel() ** 2


@pytest.mark.parametrize(("index", "top", "left"), [(0, 0, 0), (3, 16, 16), (5, 0, 24), (14, 32, 8)])
def test_a_cell_has_the_statistics_of_its_own_pixels(backend, index, top, left):
    plane = np.random.default_rng(0).integers(0, 6, (48, 40)).astype(float)  # the last tiles overlap
    found = statistics(backend, plane[None, None])[0, index]
    cell = plane[top : top + 16, left : left + 16]
    blocks = [cell[y : y + 8, x : x + 8] for y in (0, 8) for x in (0, 8)]
    means, powers = np.mean(blocks, axis=(1, 2)), np.array([power(block) for block in blocks])
    shares = [np.mean(cell == 0), np.mean(cell == 5), np.mean(np.diff(cell) == 0)]
    assert_allclose(found[VALUES], [means.mean(), means.min(), means.max(), 0, 5, *shares], rtol=1e-5)
    bands = powers @ BANDS.T
    halved = BANDS @ power(cell.reshape(8, 2, 8, 2).sum(axis=(1, 3)) / 2)
    expected = [bands.mean(axis=0), bands.min(axis=0), bands.max(axis=0), halved]
    assert_allclose(found[POWERS].reshape(6, -1)[[0, 1, 2, 4]], expected, rtol=1e-4)
    assert_allclose(found[SPECTRUM][1:], powers.mean(axis=0)[1:], atol=1e-4)


def test_white_noise_has_its_variance_in_every_band_at_every_scale(backend):
    found = statistics(backend, np.random.default_rng(0).normal(0, 3, (1, 100, 64, 64)))
    mean, _, _, magnitude, half, quarter = found[0, :, POWERS].mean(axis=0).reshape(6, -1)
    assert_allclose([mean, half, quarter], 9, rtol=0.12)
    assert_allclose(magnitude, 9 * 2 / np.pi, rtol=0.08)
