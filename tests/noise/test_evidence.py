"""Each estimate is an upper bound, and the higher of two needs evidence."""

import numpy as np
import pytest
from scipy import ndimage

from gpuimg import simulate
from gpuimg.noise._cautious import cautious
from gpuimg.noise.internal import measure_sampled, open_frames


def normal(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def source_of(image, stack_axis=None, channel_axis="auto"):
    with open_frames(image, stack_axis, channel_axis) as (_, source):
        assert source.sample is not None
        return source


def head(thickness, seed):
    """Folds in an ellipse, with air around it. Slices this far apart share little but the outline."""
    y, x = np.indices((128, 128)) - 64
    folds = ndimage.gaussian_filter(normal((10 * thickness, 128, 128), seed), 2.5)[::thickness]
    return (np.hypot(y / 44, x / 36) < 1) * (150 + 40 * np.tanh(3 * folds / folds.std()))


@pytest.mark.parametrize(("thickness", "seed"), [(3, 0), (6, 1), (12, 2)])
def test_what_differs_between_thick_slices_is_not_noise(thickness, seed):
    clean = head(thickness, seed)
    found = measure_sampled(source_of(clean + 3 * normal(clean.shape), 0))
    assert found.model.sigma == pytest.approx(3, rel=0.25)
    assert 0 < found.bounds[0] <= found.model.sigma <= found.bounds[1]


def test_noise_that_one_slice_takes_for_texture_is_believed_in_a_scene_at_rest():
    texture, grain = (ndimage.gaussian_filter(normal((n, 96, 96), n), (0, 1, 1)) for n in (1, 12))
    found = measure_sampled(
        source_of(simulate.scene((96, 96))[..., 1] * (1 + texture) + 4 * grain / grain.std(), 0)
    )
    assert found.bounds[0] < 4 < found.bounds[1] < 5


@pytest.mark.parametrize("channels", [1, 3])
def test_the_cautious_model_finds_white_noise(channels):
    image = simulate.scene((128, 128))[..., :channels] + 10 * normal((128, 128, channels))
    assert cautious(source_of(image, None, -1).sample).model.sigma == pytest.approx(10, rel=0.15)


def test_the_cautious_model_is_below_the_one_that_it_replaces_and_keeps_its_upper_bound():
    source = source_of(simulate.white_noise(simulate.scene((128, 128))[..., 1], 10))
    rejected = measure_sampled(source)
    found = cautious(source.sample, rejected)
    assert found.bounds[0] <= found.model.sigma < 0.85 * rejected.model.sigma
    assert found.bounds[1] == rejected.bounds[1]


def test_the_cautious_model_of_a_flat_image_has_no_noise():
    assert not np.any(cautious(source_of(np.ones((32, 32, 3))).sample).model.sigma)
