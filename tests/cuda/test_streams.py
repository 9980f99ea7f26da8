"""What only a device that lags behind its host would get wrong, on the virtual device in deferred mode."""

import gc
import weakref

import numpy as np
import pytest

import gpuimg
from gpuimg import filters
from gpuimg.backend import foreign, memory, selection, transfer
from gpuimg.backend.cuda import lifetime
from gpuimg.backend.tables import Tables, table
from tests.backend.test_foreign import DLPack, Interface
from tests.cuda import test_public as public
from tests.cuda.harness.processes import run_python
from tests.cuda.virtual import runtime, streams

IMAGE = np.random.default_rng(0).normal(100, 10, (64, 96)).astype(np.float32)
_TF32 = 7  # CuPy's COMPUTE_TYPE_TF32, which CUPY_TF32=1 chooses


@pytest.fixture
def lagging(xp):
    with streams.deferred():
        yield xp


@pytest.fixture
def tf32(xp):
    before = xp._core.get_compute_type(np.float32)
    xp._core.set_compute_type(np.float32, _TF32)
    yield xp
    assert xp._core.get_compute_type(np.float32) == _TF32  # the user's choice is back
    xp._core.set_compute_type(np.float32, before)


def test_deferred_work_waits_for_its_own_stream_and_for_events_only(lagging):
    first, second = (lagging.cuda.Stream(non_blocking=True) for _ in range(2))
    values = lagging.zeros(4, "f4")
    lagging.cuda.Device().synchronize()
    with first:
        values += 1
        done = first.record()
    with second:
        assert not done.done and not values.get().any()
        second.wait_event(done)
        assert values.get().all() and done.done


def test_the_default_stream_keeps_in_step_with_a_blocking_one(lagging):
    values = lagging.zeros(4, "f4")
    with lagging.cuda.Stream():
        values += 1
    np.testing.assert_array_equal(values.get(), 1)


def test_the_virtual_device_rounds_to_tf32(tf32):
    values = tf32.full((2, 2), 30011, "f4")
    assert (tf32.eye(2, dtype="f4") @ values).get()[0, 0] == 30016


@pytest.mark.parametrize(("function", "names", "options", "tolerance"), public.CASES)
def test_neither_lag_nor_tf32_changes_a_result(xp, function, names, options, tolerance, request):
    images = [public.image(name) for name in names]
    expected = function(*images, **options)
    request.getfixturevalue("tf32")
    with streams.deferred(), xp.cuda.Stream(non_blocking=True):
        public.assert_agree(function(*images, **options), expected, public.EXACT)


@pytest.mark.parametrize("wrap", [DLPack, Interface])
@pytest.mark.parametrize("is_held", [True, False], ids=["held", "a planted fault"])
def test_a_foreign_input_outlives_the_kernels_that_read_it(lagging, monkeypatch, wrap, is_held):
    expected = filters.dct_filter(IMAGE, 10)
    if not is_held:
        monkeypatch.setattr(lifetime, "hold", lambda xp, owner: None)
    producer, consumer = (lagging.cuda.Stream(non_blocking=True) for _ in range(2))
    with producer:
        given = wrap(lagging.asarray(IMAGE), producer)
    with consumer:
        result = filters.dct_filter(given, 10)
    del given
    gc.collect()
    with producer:
        lagging.zeros_like(result)  # takes the input's memory, if that is free
        producer.synchronize()
    with consumer:
        assert np.array_equal(result.get(), expected) == is_held


def test_an_upload_outlives_its_copy_and_no_more(lagging):
    lifetime.release_finished()
    source = IMAGE.copy()
    moved, alive = transfer.contiguous_on(lagging, source, source.dtype), weakref.ref(source)
    del source
    litter = [np.zeros_like(IMAGE) for _ in range(8)]
    np.testing.assert_array_equal(moved.get(), IMAGE)
    lifetime.release_finished()
    assert alive() is None and not lifetime._held and litter


def test_kept_tables_are_sent_once_to_each_stream(lagging, log):
    with Tables().in_use():
        for stream in [lagging.cuda.Stream(non_blocking=True) for _ in range(2)] * 2:
            with stream:
                kept = table(lagging, IMAGE)
        with stream:
            np.testing.assert_array_equal(kept.get(), IMAGE)
    assert log.uploads == [IMAGE.nbytes] * 2


def _first_use_of_the_second_device(entry):
    from tests.cuda import virtual

    with virtual.plugged_in() as xp:
        with xp.cuda.Device(1):
            there = xp.asarray(IMAGE)
        if entry == "stream":
            with foreign.queued_on(1, 0):
                filters.dct_filter(there, 10)
        else:
            filters.dct_filter({"DLPack": DLPack, "interface": Interface}[entry](there), 10)
        print(*{device for _, device in runtime._allocations.values()})


@pytest.mark.real_cupy
@pytest.mark.parametrize("entry", ["stream", "DLPack", "interface"])
def test_a_process_that_uses_the_second_device_allocates_nothing_on_the_first(entry):
    done = run_python("-c", f"import {__name__} as tests; tests._first_use_of_the_second_device({entry!r})")
    assert done.stdout.split() == ["1"], done.stderr


def test_free_memory_follows_the_device_and_the_pools_limit(xp, log):
    backend, pool = gpuimg.get_backend(), xp.get_default_memory_pool()
    before = memory.free_bytes(backend)
    taken = xp.empty(2**20, "u1")
    assert memory.free_bytes(backend) == before - taken.nbytes
    pool.set_limit(pool.used_bytes() + 5000)
    try:
        assert memory.free_bytes(backend) == 5000
    finally:
        pool.set_limit(0)
    assert not log.waits


@pytest.mark.parametrize(("limit", "free"), [("max", 8192), ("5000", 4000)])
def test_free_memory_on_the_host_respects_a_container(tmp_path, monkeypatch, limit, free):
    files = {"meminfo": "MemFree: 1 kB\nMemAvailable: 8 kB", "memory.max": limit, "memory.stat": "anon 1000"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_MEMINFO", tmp_path / "meminfo")
    monkeypatch.setattr(memory, "_CGROUP", tmp_path)
    assert memory.free_bytes(selection._numpy()) == free
