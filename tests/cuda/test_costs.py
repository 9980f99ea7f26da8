"""What a call costs the device: transfers, launches, waits and memory."""

from functools import cache, partial

import numpy as np
import pytest

import gpuimg
from gpuimg import filters, metrics, noise, simulate, transforms
from tests.cuda.figures import denoise_costs


@cache
def noisy(shape, channels=slice(None)):
    with gpuimg.use_backend("numpy"):
        return simulate.camera_noise(simulate.scene(shape), 10)[..., channels]


def test_blind_denoising_sends_the_host_no_more_for_a_larger_image():
    small, large = (denoise_costs(noisy((side, side)), quality="fast") for side in (128, 256))
    assert large["bytes to host"] < min(1.1 * small["bytes to host"], noisy((256, 256)).nbytes / 4)
    assert large["synchronisations"] <= 30


@pytest.mark.parametrize(
    ("quality", "launches", "calls", "memory"),
    [("fast", 11, 3, 12), ("balanced", 14, 3, 14), ("best", 20, 17, 48)],
)
def test_denoising_with_a_known_level_waits_once_and_makes_few_copies(quality, launches, calls, memory):
    costs = denoise_costs(noisy((96, 96), 1), quality=quality, noise=10)
    assert (costs["own launches"], costs["CuPy calls"], costs["synchronisations"]) == (launches, calls, 1)
    assert costs["peak bytes a sample"] <= memory


def test_a_host_image_crosses_once_each_way(log):
    image = noisy((96, 96), 1)
    gpuimg.denoise(image, noise=10)
    assert log.downloads == [image.nbytes]
    assert [size for size in log.uploads if size > 1024] == [image.nbytes]


@pytest.mark.parametrize(
    ("function", "shape"),
    [
        (partial(gpuimg.denoise, noise=10, quality="fast"), (40, 1500)),
        (partial(filters.dct_filter, sigma=10, step=4), (150, 200)),
        (noise.local_variance, (150, 200)),
        (noise.informativity, (150, 200)),
        (transforms.block_dct, (152, 200)),
        (lambda image: metrics.ssim(image, image[::-1], data_range=255), (150, 200)),
    ],
    ids=["denoise", "dct_filter", "local_variance", "informativity", "block_dct", "ssim"],
)
def test_running_out_of_memory_leads_to_smaller_tiles(log, function, shape):
    image = np.random.default_rng(0).normal(100, 10, shape).astype(np.float32)
    before, whole = log.used, function(image)
    launches, needed = log.kernels.total(), log.peak - before
    log.reset()
    log.capacity = before + 0.6 * needed
    difference = function(image) - whole
    assert log.kernels.total() > launches
    assert np.linalg.norm(difference) <= 1e-4 * np.linalg.norm(whole)


def test_a_device_with_no_room_for_the_smallest_tile_raises(log):
    log.capacity = log.used + 1000
    with pytest.raises(MemoryError):
        filters.dct_filter(np.zeros((200, 200), np.float32), 1)
