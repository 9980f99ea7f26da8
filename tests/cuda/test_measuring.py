"""What the blind estimator costs a device for a batch."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gpuimg.noise._batch import SampleBatch
from gpuimg.noise._blind import measure_each


def noise_batch(images):
    sigma = np.arange(1, images + 1, dtype=np.float32).reshape(-1, 1, 1, 1, 1)
    data = sigma * np.random.default_rng(0).standard_normal((images, 3, 1, 32, 64), np.float32)
    return SampleBatch(data, None, np.zeros((images, 3)), np.ones(images))


@pytest.mark.real_cupy
def test_a_batch_is_measured_with_the_launches_and_waits_of_one_image(xp, log):
    costs = []
    for batch in (noise_batch(2), noise_batch(5)):
        on_device = batch._replace(data=xp.asarray(batch.data))
        log.reset()
        found = measure_each(on_device)
        costs.append((log.kernels.total() + log.calls.total(), log.waits))
    assert costs[0] == costs[1]
    assert costs[0][0] <= 50 and costs[0][1] == 2
    expected = measure_each(batch)
    assert_allclose([each.model.sigma for each in found], [each.model.sigma for each in expected], rtol=1e-3)
