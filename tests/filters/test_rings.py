"""The stack filter's results do not depend on how its slices are batched, and follow fast motion."""

import numpy as np
import pytest
from scipy import ndimage

from gpuimg.filters import _rings
from gpuimg.filters._stack import clean_stack


def cleaned(noisy, quality):
    variances = np.multiply.outer(100 * 0.25 ** np.arange(3), np.ones((1, 8, 8)))
    slices = ((each[None].astype(np.float32), None) for each in noisy)
    return np.concatenate(list(clean_stack(slices, len(noisy), variances, None, quality)))


@pytest.mark.parametrize(("quality", "length"), [("fast", 2), ("fast", 21), ("balanced", 27), ("best", 19)])
def test_the_length_of_a_batch_changes_nothing(monkeypatch, quality, length):
    noisy = np.random.default_rng(0).normal(0, 12, (length, 32, 40))
    results = []
    for longest in (1, 3, 8):
        monkeypatch.setattr(_rings, "_LONGEST_SLAB", longest)
        results.append(cleaned(noisy, quality))
    assert np.ptp(results, axis=0).mean() < 1e-3


def test_a_shaking_camera_is_followed():
    rng = np.random.default_rng(0)
    scene = ndimage.gaussian_filter(rng.normal(size=(220, 220)), 1.5) * 150
    noise = rng.normal(0, 10, (8, 192, 192))

    def error(offsets):
        clean = np.stack([scene[y : y + 192, x : x + 192] for y, x in offsets])
        return (cleaned(clean + noise, "fast") - clean)[:, 48:-48, 48:-48].std()

    assert error(rng.integers(0, 7, (8, 2))) < 1.15 * error(np.zeros((8, 2), int))
