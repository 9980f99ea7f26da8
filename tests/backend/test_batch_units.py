import numpy as np
import pytest

import gpuimg
from gpuimg.backend.batch_units import survey_each
from gpuimg.backend.units import Units, survey


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 2, 2), (40, 70, 3)])
@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f2", "f4", "f8"])
def test_each_image_gets_the_units_that_it_gets_alone(backend, dtype, shape):
    rng = np.random.default_rng(0)
    images = (rng.uniform(0, 1, (8, *shape)) * rng.uniform(1, 250, (8, 1, 1, 1))).astype(dtype)
    images[0] = 7
    if images.dtype.kind == "f":
        images[1:5, 0, 0, 0] = np.nan, np.inf, np.finfo(dtype).min, np.finfo(dtype).max / 1e3
    images = backend.xp.asarray(images)
    expected = Units.of_batch([survey(image, None, without_wild=True) for image in images])
    np.testing.assert_equal(tuple(survey_each(images, None)), tuple(expected))


def test_a_batch_of_floats_gets_what_its_images_get():
    images = np.random.default_rng(0).normal(0, 1, (2, 16, 16, 3)) * [[[[1]]], [[[1e6]]]]
    alone = [gpuimg.denoise(image, noise=1, quality="fast") for image in images]
    np.testing.assert_array_equal(gpuimg.denoise(images, noise=1, quality="fast"), alone)
