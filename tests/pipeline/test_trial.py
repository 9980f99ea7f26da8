"""A blind call audits its own estimate on a sample, before it commits to it."""

import warnings

import numpy as np
import pytest

import gpuimg
from gpuimg import NoiseModel, metrics, simulate
from gpuimg.pipeline import _planner

CLEAN = simulate.scene((192, 256))[..., 1]
NOISY = simulate.white_noise(CLEAN, 3)


@pytest.fixture
def misled(monkeypatch):
    """The estimate of a bright image comes out fifteen times too high."""

    def inflated(sources, found):
        wrong = [each._replace(model=NoiseModel.white(45)) for each in found]
        return audited(
            sources, [w if s.centre[0] > 0 else f for s, w, f in zip(sources, wrong, found, strict=True)]
        )

    audited = _planner.audited
    monkeypatch.setattr(_planner, "audited", inflated)


def test_an_estimate_that_would_erase_detail_is_replaced_with_a_warning(backend, misled):
    with pytest.warns(UserWarning, match="removed real detail"):
        result = gpuimg.denoise(NOISY)
    assert metrics.psnr(CLEAN, result) > metrics.psnr(CLEAN, NOISY)


def test_only_the_image_that_fails_falls_back(misled):
    dark = NOISY - 1000.0
    with pytest.warns(UserWarning, match="removed real detail") as caught:
        result = gpuimg.denoise(np.stack([dark, NOISY, dark]), channel_axis=None)
    assert len(caught) == 1
    np.testing.assert_allclose(result[2], gpuimg.denoise(dark), atol=0.01)


def test_a_sound_estimate_passes_and_a_given_model_is_obeyed():
    with warnings.catch_warnings(action="error"):
        gpuimg.denoise(NOISY)
        forced = gpuimg.denoise(NOISY, noise=NoiseModel.white(45))
    assert metrics.psnr(CLEAN, forced) < metrics.psnr(CLEAN, NOISY) - 5
