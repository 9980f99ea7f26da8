"""The launches and waits that each kind of work may cost. They do not depend on the size of the images."""

import pickle
from functools import cache
from unittest.mock import patch

import numpy as np
import pytest

import gpuimg
from bench.workloads import images as workload
from gpuimg import simulate
from gpuimg.backend import tiling
from gpuimg.backend.cuda import overlap
from tests.cuda.virtual import runtime, streams

SIDE = 96


@cache
def batch(count=64):
    with gpuimg.use_backend("numpy"):
        scene = simulate.scene((SIDE + 4 * count, SIDE + 5 * count))
        crops = np.stack([scene[4 * n :, 5 * n :][:SIDE, :SIDE] for n in range(count)])
        return simulate.signal_dependent_noise(crops, gain=1)


FORMS = {
    "bytes": (lambda images: images, -1),
    "floats, channels first": (lambda images: images.transpose(0, 3, 1, 2).astype("f4", order="C") / 255, 1),
    "grey": (lambda images: images[..., 1].astype("u2") + 1000, None),
}


def with_denoiser(form, count=64, **options):
    convert, channel_axis = FORMS[form]
    images = convert(batch(count))
    with gpuimg.use_backend("numpy"):
        model = gpuimg.estimate_noise(images[:2], channel_axis=channel_axis)
    return images, {"noise": model, "channel_axis": channel_axis, **options}


def costs(log, call, idle=("shrink", "confine")):
    """Launches with library calls, and waits, on a device that lags. Idle kernels are counted and not run."""
    log.reset()
    with patch.object(runtime.machine, "idle", idle), streams.deferred():
        call()
    return log.kernels.total() + log.calls.total(), log.waits


@pytest.mark.parametrize("form", FORMS)
def test_a_denoiser_takes_a_batch_in_40_launches_with_no_wait_and_no_upload(xp, log, form):
    images, options = with_denoiser(form)
    denoiser, array = gpuimg.Denoiser(**options), xp.asarray(images)
    costs(log, lambda: denoiser(array))
    launches, waits = costs(log, lambda: denoiser(array))
    assert launches < 40 and not waits and not log.uploads  # a tensor takes one more, for its copy


@pytest.mark.parametrize("form", FORMS)
def test_a_denoiser_that_never_waits_gives_what_denoise_gives(xp, form):
    images, options = with_denoiser(form, 2)
    if images.dtype.kind == "f":
        images[0, :, 20:45, 30:50], images[1, 0, 5, 5], images[1, 2, 70, 9] = np.nan, np.inf, 3.4e38
    with gpuimg.use_backend("numpy"):
        expected = gpuimg.denoise(images, **options)
    denoiser = pickle.loads(pickle.dumps(gpuimg.Denoiser(**options)))
    with streams.deferred():
        result = denoiser(xp.asarray(images)).get()
    is_data = abs(images) < 1e30
    np.testing.assert_array_equal(result[~is_data], images[~is_data])
    error, removed = (np.subtract(each[is_data], expected[is_data], dtype=float) for each in (result, images))
    assert error.std() < 0.01 * removed.std()


def test_analyze_takes_300_launches_and_10_waits(xp, log):
    with gpuimg.use_backend("numpy"):
        array = xp.asarray(simulate.signal_dependent_noise(simulate.scene((128, 128)), gain=1))
    launches, waits = costs(log, lambda: gpuimg.analyze(array), idle=())
    assert launches <= 300 and waits <= 10


@pytest.mark.parametrize("form", FORMS)
def test_a_blind_batch_takes_150_launches_and_6_waits(xp, log, form):
    convert, channel_axis = FORMS[form]
    array = xp.asarray(convert(batch()))
    launches, waits = costs(log, lambda: gpuimg.denoise(array, channel_axis=channel_axis), idle=("confine",))
    assert launches <= 150 and waits <= 6 + (form == "grey")  # which is also tested for a mosaic


def test_a_stack_takes_900_launches_and_9_waits(xp, log):
    array = xp.asarray(workload("volume")[:, :96, :96])
    launches, waits = costs(
        log, lambda: gpuimg.denoise(array, stack_axis=0), idle=("shrink_tracks", "ridge_patches", "confine")
    )
    assert launches <= 900 and waits <= 9  # the aim is 8, but the search for a noise map takes three


@pytest.mark.parametrize("pending", [0, 2**26], ids=["waiting often", "waiting once"])
def test_tiles_overlap_their_transfers_and_lose_nothing(xp, log, monkeypatch, pending):
    image = np.tile(batch(2)[0, :40], (1, 6, 1)).astype("f4").transpose(2, 0, 1).copy()
    image[:, 10:20, 300:310] = np.nan
    expected = gpuimg.filters.dct_filter(image, 10, step=4, channel_axis=0)
    monkeypatch.setitem(tiling.TILE_SAMPLES, "cuda", 3 * 40 * 200)
    monkeypatch.setattr(overlap, "_MOST_PENDING_BYTES", pending)
    log.reset()
    with streams.deferred(), xp.cuda.Stream(non_blocking=True) as own:
        result = gpuimg.filters.dct_filter(image, 10, step=4, channel_axis=0)
    np.testing.assert_allclose(result, expected, atol=1e-3)
    large = [source for source, size in zip(log.sources, log.uploads, strict=True) if size > 4096]
    assert len(large) == len(log.downloads) > 2 and all(map(runtime.is_pinned, large))
    assert len({stream for what, stream in log.timeline if what == "copy"} - {own.ptr}) == 2
    assert own.ptr not in {stream for what, stream in log.timeline if what == "wait"}
    assert log.waits == (1 if pending else len(large))


def test_each_slice_of_a_stack_is_uploaded_once(xp, log):
    stack = batch(12)[:, :32, :32, 1].copy()
    expected = gpuimg.denoise(xp.asarray(stack), noise=10, stack_axis=0, quality="fast").get()
    log.reset()
    with streams.deferred():
        result = gpuimg.denoise(stack, noise=10, stack_axis=0, quality="fast")
    assert log.uploads.count(stack[0].nbytes) == len(stack)
    np.testing.assert_allclose(result, expected, atol=1)


def test_tiles_fit_the_free_memory_without_any_running_out(xp, log, monkeypatch):
    image, pool = np.tile(batch(2)[0].astype("f4"), (3, 3, 1)), xp.get_default_memory_pool()
    pool.free_all_blocks()
    room, before = 2**21, pool.used_bytes()
    monkeypatch.setattr(runtime, "_room", lambda: 2**40)  # as on Windows, no allocation fails
    monkeypatch.setattr(xp.cuda.runtime, "memGetInfo", lambda: (room - pool.free_bytes(), 2**40))
    gpuimg.filters.dct_filter(image, 10, step=8)
    assert image.nbytes / 4 < log.peak - before < room


@pytest.mark.parametrize(
    ("choice", "shape", "is_on_device"),
    [("auto", (64, 64), False), ("auto", (900, 900), True), ("cuda", (64, 64), True)],
)
def test_auto_keeps_a_small_numpy_input_on_the_cpu(log, monkeypatch, choice, shape, is_on_device):
    monkeypatch.setenv("GPUIMG_THREADS", "1")
    image = np.zeros(shape, "u1")
    with gpuimg.use_backend(choice):
        for call in (lambda: gpuimg.denoise(image, noise=10), lambda: gpuimg.metrics.ssim(image, image)):
            assert bool(costs(log, call)[0]) == is_on_device
        assert gpuimg.get_backend().name == "cuda"
