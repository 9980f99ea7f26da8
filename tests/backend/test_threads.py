import os
import threading

import numpy as np
import pytest
import threadpoolctl
from numpy.testing import assert_array_equal

import gpuimg
from gpuimg import filters, simulate, transforms
from gpuimg.backend import thread_count
from gpuimg.backend.threads import run_parallel, run_strips

PATIENCE = 60  # seconds, after which a test has hung


@pytest.fixture
def threads(monkeypatch):
    """Sets ``GPUIMG_THREADS`` on a machine that seems to have eight cores."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: set(range(8)), raising=False)
    return lambda count: monkeypatch.setenv("GPUIMG_THREADS", str(count))


@pytest.mark.parametrize(("cap", "expected"), [("", 8), ("1", 1), (" 3 ", 3), ("99", 8)])
def test_the_count_is_the_cores_unless_it_is_capped(threads, cap, expected):
    threads(cap)
    assert thread_count() == expected


@pytest.mark.parametrize("cap", ["0", "-1", "1.5", "many"])
def test_a_senseless_cap_is_named(threads, cap):
    threads(cap)
    with pytest.raises(ValueError, match=r"GPUIMG_THREADS.*whole number"):
        thread_count()


@pytest.mark.parametrize("count", [1, 2, 5])
def test_as_many_threads_work_at_once_as_are_allowed(threads, count):
    threads(count)
    together, seen = threading.Barrier(count, timeout=PATIENCE), []

    def work(job):
        together.wait()
        seen.append((job, threading.get_ident()))

    run_parallel(work, range(3 * count))
    assert sorted(job for job, _ in seen) == list(range(3 * count))
    assert len({thread for _, thread in seen}) == count


@pytest.mark.parametrize("rows", [0, 1, 127, 128, 129, 389])
def test_strips_cover_every_row_once(threads, rows):
    threads(3)
    covered = []
    run_strips(lambda top, bottom: covered.extend(range(top, bottom)), rows)
    assert sorted(covered) == list(range(rows))


def test_an_error_in_another_thread_reaches_the_caller(threads):
    threads(2)
    caller, together = threading.current_thread(), threading.Barrier(2, timeout=PATIENCE)

    def work(job):
        together.wait()
        if threading.current_thread() is not caller:
            raise KeyError(job)

    with pytest.raises(KeyError):
        run_parallel(work, range(2))


def test_a_job_may_start_jobs_while_the_pool_is_busy(threads):
    threads(2)
    done = []
    run_parallel(lambda tens: run_parallel(done.append, range(tens, tens + 10)), range(0, 40, 10))
    assert sorted(done) == list(range(40))


@pytest.mark.parametrize(
    "function",
    [
        *(lambda image, q=q: gpuimg.denoise(image, quality=q) for q in ("fast", "balanced", "best")),
        lambda image: filters.dct_filter(image, 10, step=3, joint_channels=True),
        lambda image: gpuimg.estimate_noise(image).to_json(),
        transforms.block_dct,
    ],
    ids=["fast", "balanced", "best", "dct_filter", "estimate_noise", "block_dct"],
)
def test_the_thread_count_changes_no_bit(threads, function):
    image = simulate.signal_dependent_noise(simulate.scene((541, 72)).astype(np.float32), gain=1)
    results = []
    with gpuimg.use_backend("cpu"):
        for count in (1, 2, 5):
            threads(count)
            results.append(function(image))
    assert_array_equal(results[1], results[0])
    assert_array_equal(results[2], results[0])


def test_blas_has_one_thread_during_a_call_and_all_of_them_afterwards():
    def blas_threads():
        return {each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"}

    def interrupt(share):
        raise KeyboardInterrupt(blas_threads())

    image = simulate.white_noise(simulate.scene((64, 64)), 20)
    with gpuimg.use_backend("cpu"):
        gpuimg.denoise(image)  # which loads every library
        if not blas_threads():
            pytest.skip("this BLAS has no setting")
        with threadpoolctl.threadpool_limits(2, "blas"):
            with pytest.raises(KeyboardInterrupt) as caught:
                gpuimg.denoise(image, progress=interrupt)
            assert 1 in caught.value.args[0]
            assert blas_threads() == {2}
