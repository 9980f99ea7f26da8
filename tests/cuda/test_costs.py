"""What a call costs the device: transfers, launches, waits and memory."""

import tracemalloc
from functools import cache, partial

import numpy as np
import pytest

import gpuimg
from gpuimg import filters, metrics, noise, simulate, transforms
from tests.cuda.figures import denoise_costs, photographs
from tests.cuda.harness.processes import run_python

SAMPLED = (520, 528)  # large enough for the noise to be measured on patches, as in any larger image


@cache
def noisy(shape, channels=slice(None)):
    with gpuimg.use_backend("numpy"):
        return simulate.camera_noise(simulate.scene(shape), 10)[..., channels]


@pytest.mark.parametrize(
    ("quality", "launches", "memory"), [("fast", 18, 13), ("balanced", 21, 15), ("best", 80, 50)]
)
def test_denoising_with_a_known_level_waits_once_and_makes_few_copies(xp, quality, launches, memory):
    costs = denoise_costs(xp, noisy((96, 96), 1), quality=quality, noise=10)
    assert costs["synchronisations"] == 1  # the test for a mosaic and the centring share it
    assert costs["launches"] + costs["library calls"] <= launches
    assert costs["peak bytes a sample"] <= memory


def test_a_float_image_needs_no_further_wait(xp):
    assert denoise_costs(xp, noisy((96, 96), 1).astype("f4"), noise=10)["synchronisations"] == 1


@pytest.mark.parametrize("channel_axis", [0, -1])
def test_a_host_image_crosses_once_each_way_and_is_never_copied_on_the_host(log, channel_axis):
    image = np.moveaxis(noisy((256, 256)).astype("f8"), -1, channel_axis).copy()
    clean = partial(filters.dct_filter, image, 10, step=8, channel_axis=channel_axis)
    with gpuimg.use_backend("numpy"):
        expected = clean()
    clean()  # compiles
    log.reset()
    tracemalloc.start()
    try:
        result = clean()
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert log.downloads == [size for size in log.uploads if size > 4096] == [image.nbytes]
    assert peak < 1.2 * result.nbytes
    assert log.sources.count(image.ctypes.data) == 1  # not from a copy in pinned memory
    assert np.linalg.norm(result - expected) < 1e-3 * np.linalg.norm(expected)


@pytest.fixture
def pool(xp):
    """CuPy's memory pool, whose limit lasts for this test."""
    yield xp.get_default_memory_pool()
    xp.get_default_memory_pool().set_limit(0)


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
def test_running_out_of_memory_leads_to_smaller_tiles(log, pool, function, shape):
    image = np.random.default_rng(0).normal(100, 10, shape).astype(np.float32)
    before, whole = pool.used_bytes(), function(image)
    launches, needed = log.kernels.total(), log.peak - before
    log.reset()
    pool.free_all_blocks()
    pool.set_limit(int(pool.total_bytes() + 0.6 * needed))
    difference = function(image) - whole
    assert log.kernels.total() > launches
    assert np.linalg.norm(difference) <= 1e-4 * np.linalg.norm(whole)


def test_a_device_with_no_room_for_the_smallest_tile_raises(pool):
    pool.free_all_blocks()
    pool.set_limit(pool.total_bytes() + 1000)
    with pytest.raises(MemoryError):
        filters.dct_filter(np.zeros((200, 200), np.float32), 1)


@pytest.mark.parametrize(
    ("kind", "dtype", "channels"),
    [
        ("white", "u1", slice(None)),
        ("photon", "u1", slice(None)),
        ("photon", "f4", slice(None)),
        ("photon", "u2", 1),
    ],
)
def test_a_blind_call_makes_few_launches_and_waits(xp, log, kind, dtype, channels):
    image = photographs(SAMPLED)[f"{kind} noise"][..., channels].astype(dtype)
    costs = denoise_costs(xp, image)
    assert costs["launches"] + costs["library calls"] <= 100
    assert costs["synchronisations"] <= 6 + (image.ndim == 2)  # which is also tested for a mosaic
    assert (
        costs["bytes to host"] < 1.5e6
    )  # statistics and blocks of a sample, which is the same up to 4 megapixels
    assert log.kernels["interpolate"] or kind != "photon"


@pytest.mark.real_cupy
@pytest.mark.parametrize(("work", "most"), [("blind", 40), ("stack", 50), ("spikes", 90)])
def test_a_first_call_compiles_few_kernels(work, most):
    done = run_python("-c", f"from tests.cuda import figures; print(len(figures.first_call({work!r})))")
    assert done.returncode == 0, done.stderr
    assert 0 < int(done.stdout) <= most
