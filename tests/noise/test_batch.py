"""A batch is measured at once, and each image gets what it gets alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuimg
from gpuimg import simulate
from gpuimg.backend import open_batch
from gpuimg.noise import _blind
from gpuimg.noise._batch import SampleBatch, quantile_where
from gpuimg.noise._sample import TooSmallError, take_sample


def unlike_images():
    """They differ in their units, their components, their usable cells and their no-data."""
    clean = simulate.scene((64, 80)).astype(np.float32)
    noisy = [simulate.camera_noise(clean, sigma, rng=sigma) for sigma in (4, 9, 20, 6, 12, 7)]
    noisy[1] = noisy[1] * 1e6 - 3e7
    noisy[2][..., 1] = 255
    noisy[3][:40, :30] = np.nan
    noisy[4] = noisy[4][..., :1].repeat(3, axis=2)
    counts = np.random.default_rng(0).poisson(clean / 500)
    return np.array([*noisy, clean, 0 * clean, counts], np.float32)


def samples_of(images):
    with open_batch(images, -1) as stack:
        return [take_sample([frame]) for frame in stack]


@pytest.mark.parametrize("at_once", [2**15, 2**19])
def test_each_image_of_a_batch_gets_exactly_what_it_gets_alone(monkeypatch, at_once):
    monkeypatch.setattr(_blind, "_SAMPLES_ON_HOST", at_once)
    monkeypatch.setenv("GPUIMG_THREADS", "2")
    with gpuimg.use_backend("cpu"):
        samples = samples_of(unlike_images())
        together = _blind.measure_each(SampleBatch.of(*samples))
        assert together == [_blind.measure(sample) for sample in samples]
    assert len({found.model for found in together}) >= len(samples) - 1


def test_an_image_with_no_data_is_refused_in_a_batch_too():
    images = unlike_images()[:2]
    images[1] = np.nan
    with pytest.raises(TooSmallError, match="too little data"):
        _blind.measure_each(SampleBatch.of(*samples_of(images)))


def with_a_mosaic(images):
    grey = images[..., :1].copy()
    grey[0, ::2, ::2] *= 0.5
    grey[0, 1::2, 1::2] *= 0.7
    return grey


@pytest.mark.filterwarnings("ignore:returned unchanged", "ignore:rounding to")
@pytest.mark.parametrize(
    "arrange",
    [
        lambda images: images,
        lambda images: np.delete(images, 3, axis=0),
        lambda images: np.delete(images, [1, 3], axis=0).clip(0, 255).astype(np.uint8),
        lambda images: with_a_mosaic(np.delete(images, 3, axis=0)),
        lambda images: np.array([images[0], images[0] * np.nan, images[5]]),
    ],
    ids=["no-data", "floats", "bytes", "grey and a mosaic", "an empty image"],
)
def test_denoising_a_batch_gives_each_image_its_own_result(arrange):
    images = arrange(unlike_images())
    for image, result in zip(images, gpuimg.denoise(images, channel_axis=-1), strict=True):
        assert_allclose(result, gpuimg.denoise(image, channel_axis=-1), rtol=1e-5, atol=1e-3)


def test_a_batch_is_surveyed_once(monkeypatch):
    sizes, survey = [], _blind.survey
    monkeypatch.setattr(_blind, "survey", lambda batch: sizes.append(len(batch.data)) or survey(batch))
    gpuimg.denoise(unlike_images()[[0, 1, 5]])
    assert sizes == [3]


@pytest.mark.parametrize("share", [0, 0.25, 0.9, 1])
def test_quantiles_of_chosen_values_are_numpys(share):
    rng = np.random.default_rng(0)
    values, chosen = rng.normal(size=(30, 7)), rng.random((30, 7)) < 0.3
    expected = [np.quantile(v[c], share) if c.any() else 0 for v, c in zip(values, chosen, strict=True)]
    assert not chosen.any(axis=1).all()
    assert_allclose(quantile_where(values, chosen, share)[:, 0], expected)
