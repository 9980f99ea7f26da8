"""A batch goes through each metric at once, and each image gets what it gets alone."""

import numpy as np
import pytest

from gpuimg import metrics
from gpuimg.backend import tiling
from tests.cuda.harness.machine import log

NAMES = ["mse", "psnr", "psnr_hvs", "psnr_hvs_m", "ssim", "uiqi", "uiqi_map"]


def measure(name, *images, **options):
    ranged = {"data_range": 255} if "psnr" in name or name == "ssim" else {}
    return getattr(metrics, name)(*images, **ranged, **options)


@pytest.mark.parametrize("images_at_once", [1, 2, 5, 100])
@pytest.mark.parametrize("name", NAMES)
def test_any_grouping_gives_each_image_its_own_value(backend, monkeypatch, name, images_at_once):
    reference, image = np.random.default_rng(0).uniform(0, 255, (2, 3, 4, 2, 17, 24)).astype("f4")
    image[1, 2, 0, 3, 3], reference[2, 0, 1, 0, 0] = np.nan, np.finfo("f4").min
    pairs = zip(reference.reshape(12, 2, 17, 24), image.reshape(12, 2, 17, 24), strict=True)
    alone = np.array([measure(name, *pair, channel_axis=0) for pair in pairs])
    monkeypatch.setitem(tiling.TILE_SAMPLES, backend.name, 4 * images_at_once * image[0, 0].size)
    together = measure(name, reference, image, channel_axis=2)
    np.testing.assert_allclose(together.reshape(alone.shape), alone, rtol=1e-12)


@pytest.mark.parametrize(("dtype", "channel_axis"), [("u1", -1), ("f4", 1)])
@pytest.mark.parametrize("name", NAMES[:-1])
def test_a_batch_takes_15_launches_and_2_waits(virtual_cupy, name, dtype, channel_axis):
    pair = np.moveaxis(np.random.default_rng(0).uniform(0, 255, (2, 64, 16, 16, 3)), -1, channel_axis % 4 + 1)
    images = [virtual_cupy.asarray(each.astype(dtype, order="C")) for each in pair]
    log.reset()
    measure(name, *images, channel_axis=channel_axis)
    assert log.kernels.total() + log.calls.total() <= 15 and log.waits <= 2
