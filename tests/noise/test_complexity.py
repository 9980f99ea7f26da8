import numpy as np
import pytest
from scipy.fft import dctn
from scipy.stats import gaussian_kde

from gpuimg import simulate
from gpuimg.noise import complexity
from tests.metrics.definitions import each_window

GREY = np.full((128, 128), 128.0)
WHITE, CORRELATED = simulate.white_noise(GREY, 8), simulate.correlated_noise(GREY, 8)


def ratio(block):
    return block.std(ddof=1) / (1.483 * np.median(abs(dctn(block, norm="ortho"))))


@pytest.mark.parametrize("image", [WHITE, CORRELATED], ids=["white", "correlated"])
def test_one_block_gets_the_papers_ratio(backend, image):
    assert complexity(image[:8, :8]) == pytest.approx(ratio(image[:8, :8]), rel=1e-5)


def test_is_the_mode_of_the_blocks_ratios_and_ignores_their_tail(backend):
    image = WHITE.copy()
    image[:, 88:] += 60 * np.sin(np.arange(128) / 2)[:, None]
    ratios, grid = each_window(ratio, [image], 8, 2).ravel(), np.linspace(0.5, 2, 301)
    mode = grid[gaussian_kde(ratios, 0.04 / ratios.std())(grid).argmax()]
    assert complexity(image) == pytest.approx(mode, abs=0.02)
    assert np.median(ratios) > mode + 0.05


def test_tells_white_noise_from_correlated_noise_and_texture(backend):
    texture = simulate.correlated_noise(GREY, 20, rng=1)
    assert 0.9 < complexity(WHITE) < 1.05
    assert complexity(CORRELATED) > 1.4
    assert complexity(simulate.white_noise(texture, 8)) > 1.1


def test_repeats_from_one_draw_of_the_noise_to_the_next():
    scene = simulate.scene((256, 256))[..., 1]
    assert np.std([complexity(simulate.white_noise(scene, 8, rng=seed)) for seed in range(8)]) < 0.01


@pytest.mark.parametrize("value", [0, 0.1, 1e9 / 3])
def test_a_flat_plane_is_simple(backend, value):
    assert complexity(np.full((16, 20), value)) == 1


def test_rounding_error_in_a_smooth_plane_is_not_taken_for_noise(backend):
    assert complexity(np.add.outer(np.arange(32) / 3, np.arange(32) / 7)) == 1


@pytest.mark.parametrize("value", [0, 255, np.nan, np.inf])
def test_flat_areas_and_no_data_are_left_out(backend, value):
    image = CORRELATED.copy()
    image[:, 64:] = value
    assert complexity(image) == pytest.approx(complexity(CORRELATED[:, :64]), abs=0.02)


@pytest.mark.parametrize("share", [0.01, 0.1, 0.2])
def test_scattered_no_data_leaves_enough_to_measure(backend, share):
    holes = np.random.default_rng(1).random(GREY.shape) < share
    assert complexity(np.ma.array(WHITE, mask=holes)) == pytest.approx(complexity(WHITE), abs=0.04)
    assert complexity(np.ma.array(CORRELATED, mask=holes)) > 1.35


@pytest.mark.parametrize("shape", [(8, 40_000), (40_000, 8), (900, 1100)], ids=str)
def test_a_large_image_is_sampled_all_over(shape):
    image = np.zeros(shape)
    corner = image[-max(shape[0] // 4, 8) :, -max(shape[1] // 4, 8) :]
    corner[...] = simulate.correlated_noise(corner, 8)
    assert complexity(image) > 1.4
