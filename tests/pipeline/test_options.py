from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuimg
from gpuimg import metrics, simulate


@pytest.mark.parametrize("options", [{"strength": 0}, {"noise": 0}, {"noise": [0, 0, 0]}], ids=str)
def test_nothing_to_remove_gives_an_exact_copy(photo, options):
    image = photo(40, 48) / 7
    assert_array_equal(gpuimg.denoise(image, **options), image, strict=True)


def test_strength_multiplies_the_standard_deviation(photo):
    image = photo(40, 48)
    assert_allclose(gpuimg.denoise(image, noise=6, strength=2), gpuimg.denoise(image, noise=12), atol=1)


def test_more_strength_removes_more(photo):
    image = photo(40, 48)
    removed = [metrics.mse(image, gpuimg.denoise(image, strength=s)) for s in (0.25, 0.5, 1, 2, 1e300)]
    assert (np.diff(removed) > 0).all()


@pytest.mark.parametrize("quality", ["fast", "balanced", "best"])
def test_a_channel_said_to_be_clean_is_left_alone(photo, quality):
    image = photo(40, 48)
    result = gpuimg.denoise(image, noise=[10, 0, 10], quality=quality)
    assert_array_equal(result[..., 1], image[..., 1])
    assert metrics.mse(image, result) > 20


def test_each_quality_is_cleaner_than_the_last():
    clean = simulate.scene((192, 256))
    noisy = simulate.white_noise(clean, 20)
    fast, balanced, best = (
        metrics.psnr(clean, gpuimg.denoise(noisy, noise=20, quality=q)) for q in ("fast", "balanced", "best")
    )
    assert metrics.psnr(clean, noisy) + 5 < fast < balanced < best


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"quality": "Best"}, ValueError, "quality must be one of 'fast', 'balanced', 'best'"),
        ({"quality": ["best"]}, ValueError, "quality must be one of"),
        ({"strength": -1}, ValueError, "strength must be finite and not negative"),
        ({"strength": np.nan}, ValueError, "strength must be finite"),
        ({"strength": [1, 1, 1]}, TypeError, "strength must be one number"),
        ({"noise": -1}, ValueError, "noise must be finite and not negative"),
        ({"noise": True}, TypeError, "noise must be a number"),
        ({"noise": [1, 2]}, ValueError, r"noise has shape \(2,\), but the image has 3"),
        ({"noise": "model.json"}, TypeError, "NoiseModel.from_json"),
        ({"noise": Path("model.json")}, TypeError, "NoiseModel.from_json"),
        ({"progress": True}, TypeError, "progress must be a function"),
    ],
)
def test_a_bad_option_is_named(photo, options, error, message):
    with pytest.raises(error, match=message):
        gpuimg.denoise(photo(40, 48), **options)


def test_an_unknown_method_is_answered_with_the_known_ones(photo):
    with pytest.raises(ValueError, match="method must be one of 'dct', 'informativity', 'median'"):
        gpuimg.noise.estimate_sigma(photo(40, 48), method="mad")
