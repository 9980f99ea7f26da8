import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.fft import dct, idct

from gpuimg import metrics, noise, simulate
from gpuimg.backend import tiling
from gpuimg.filters import dct_filter
from tests.kernels import definitions

SHAPES = [(8, 8), (8, 9), (9, 8), (9, 9), (13, 23), (29, 31), (67, 11), (11, 58), (193, 9)]
TOLERANCE = 3e-4


def texture(*shape):
    return np.random.default_rng(2).normal(100, 20, shape)


def defined(image, power, step=1):
    """Channels are last, and ``power`` broadcasts to their (channels, 8, 8) squared thresholds."""
    power = np.broadcast_to(power, (image.shape[2], 8, 8))
    planes = [definitions.threshold(image[..., c], power[c], step) for c in range(len(power))]
    return np.dstack(planes)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_the_default_is_the_papers_filter(backend, shape):
    image = texture(*shape)
    definitions.assert_matches(dct_filter(image, 8), definitions.threshold(image, (2.7 * 8) ** 2), TOLERANCE)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (7, 1), (7, 7), (2, 3), (3, 13)], ids=str)
def test_an_image_smaller_than_a_block_is_mirrored(backend, shape):
    image = texture(*shape)
    lengths = [next(n << doublings for doublings in range(4) if n << doublings >= 8) for n in shape]
    mirrored = np.pad(image, [(0, more) for more in np.subtract(lengths, shape)], "symmetric")
    expected = definitions.threshold(mirrored, (2.7 * 8) ** 2)[: shape[0], : shape[1]]
    definitions.assert_matches(dct_filter(image, 8), expected, TOLERANCE)


@pytest.mark.parametrize("step", range(2, 9))
def test_a_step_spaces_the_blocks(backend, step):
    image = texture(29, 37, 1)
    definitions.assert_matches(dct_filter(image, 10, beta=2, step=step), defined(image, 400, step), TOLERANCE)


@pytest.mark.parametrize("shape", [(8, 8), (1, 8, 8), (3, 8, 8)], ids=str)
def test_each_coefficient_of_each_channel_has_its_threshold(backend, shape):
    image, sigma = texture(13, 19, 3), np.array([4, 8, 12])
    spectrum = np.random.default_rng(0).uniform(0.1, 3, shape)
    expected = defined(image, (2.7 * sigma[:, None, None]) ** 2 * spectrum)
    definitions.assert_matches(dct_filter(image, sigma, spectrum=spectrum), expected, TOLERANCE)


@pytest.mark.parametrize("sigma", [[8], [8, 8], [8, 8, 8], [3, 8, 12], [5, 6, 7, 8, 9, 10, 11]], ids=str)
def test_joint_channels_are_levelled_and_transformed_together(backend, sigma):
    image, spectrum = texture(17, 19, len(sigma)), np.random.default_rng(0).uniform(0.1, 3, (8, 8))
    components = dct(image / sigma, norm="ortho")
    expected = idct(defined(components, 2.7**2 * spectrum), norm="ortho") * sigma
    result = dct_filter(image, sigma, spectrum=spectrum, joint_channels=True, channel_axis=-1)
    definitions.assert_matches(result, expected, TOLERANCE)


@pytest.mark.parametrize("joint", [False, True])
def test_a_channel_without_noise_is_left_alone(backend, joint):
    image = texture(16, 16, 3).astype(np.uint8)
    result = dct_filter(image, [8, 0, 8], joint_channels=joint)
    assert_array_equal(result[..., 1], image[..., 1])
    assert_allclose(result[..., ::2], dct_filter(image[..., ::2], 8, joint_channels=joint), atol=1)


@pytest.mark.parametrize("options", [{"sigma": 0}, {"sigma": 8, "beta": 0}], ids=str)
def test_no_threshold_gives_an_exact_copy(backend, options):
    image = texture(9, 9)
    result = dct_filter(image, **options)
    assert_array_equal(result, image, strict=True)
    assert not np.shares_memory(result, image)


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("options", [{"sigma": 1e20}, {"sigma": 1e300}, {"sigma": 8, "beta": 1e300}], ids=str)
def test_an_enormous_threshold_leaves_the_mean(backend, options, joint):
    image = texture(8, 8, 2)
    assert_allclose(
        dct_filter(image, joint_channels=joint, **options) - image.mean(axis=(0, 1)), 0, atol=1e-4
    )


@pytest.mark.parametrize("step", [1, 3, 7])
def test_tiles_change_nothing(backend, monkeypatch, step):
    image = texture(131, 151).astype(np.uint8)
    whole = dct_filter(image, 8, step=step)
    monkeypatch.setitem(tiling.TILE_SAMPLES, backend.name, 70 * 70)
    assert_allclose(dct_filter(image, 8, step=step), whole, atol=1)


@pytest.mark.parametrize("step", [1, 3])
def test_tiles_change_nothing_beside_no_data(monkeypatch, step):
    image = texture(60, 900)
    image[np.sin(np.arange(900) / 11 + np.arange(60)[:, None] / 7) > 0.3] = np.nan
    whole = dct_filter(image, 8, step=step)
    for name in tiling.TILE_SAMPLES:
        monkeypatch.setitem(tiling.TILE_SAMPLES, name, 60 * 410)
    assert_allclose(dct_filter(image, 8, step=step), whole, rtol=0, atol=TOLERANCE)


def test_joint_channels_gain_on_a_colour_picture():
    clean = simulate.scene((128, 160))
    noisy = simulate.white_noise(clean, 15)
    apart, joint = (metrics.psnr(clean, dct_filter(noisy, 15, joint_channels=j)) for j in (False, True))
    assert joint > apart + 0.5 > metrics.psnr(clean, noisy) + 5


def test_a_measured_spectrum_gains_on_correlated_noise():
    clean = simulate.scene()
    noisy = simulate.correlated_noise(clean, 10)
    shaped = dct_filter(noisy, 10, spectrum=noise.estimate_spectrum(noisy))
    assert metrics.psnr(clean, shaped) > metrics.psnr(clean, dct_filter(noisy, 10)) + 1


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"sigma": -1}, ValueError, "sigma must be finite and not negative"),
        ({"sigma": [1, np.nan, 1]}, ValueError, "sigma must be finite"),
        ({"sigma": None}, TypeError, "sigma must be a number"),
        ({"sigma": "5"}, TypeError, "sigma must be a number"),
        ({"sigma": [1, [2, 3]]}, TypeError, "sigma must be a number"),
        ({"sigma": [1, 2]}, ValueError, r"sigma has shape \(2,\), but the image has 3"),
        ({"spectrum": np.ones(64)}, ValueError, r"spectrum has shape \(64,\).*\(8, 8\)"),
        ({"spectrum": np.ones((2, 8, 8))}, ValueError, r"spectrum has shape.*\(3, 8, 8\)"),
        ({"spectrum": -np.ones((8, 8))}, ValueError, "spectrum must be finite and not negative"),
        ({"beta": np.inf}, ValueError, "beta must be finite"),
        ({"beta": [1, 2, 3]}, TypeError, "beta must be one number"),
        *(
            ({"step": step}, ValueError, "step must be a whole number from 1 to 8")
            for step in (0, 9, 2.0, True)
        ),
    ],
)
def test_a_bad_argument_is_named(options, error, message):
    with pytest.raises(error, match=message):
        dct_filter(texture(9, 9, 3), **{"sigma": 5} | options)
