"""A thread pool for loops that release the GIL."""

import itertools
import math
import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")

_JOB_SAMPLES = 2**16  # a job with fewer would spend much of its time in Python


def thread_count() -> int:
    """How many CPU threads a call may use: the cores open to the process, capped by ``GPUIMG_THREADS``."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    cap = os.environ.get("GPUIMG_THREADS", "").strip()
    if not cap:
        return cores
    if not cap.isdecimal() or int(cap) < 1:
        raise ValueError(f"GPUIMG_THREADS is {cap!r}; set it to a whole number from 1 up, or unset it")
    return min(int(cap), cores)


def run_parallel(work: Callable[[T], object], jobs: Iterable[T]) -> None:
    """Call ``work`` on every job. The calling thread takes part, so a busy pool only makes it slower."""
    pending = list(jobs)[::-1]

    def drain() -> None:
        try:
            while batch := _take(pending):
                work(batch[0])
        finally:
            pending.clear()  # after an error or Ctrl-C, the other threads stop too

    threads = thread_count()
    helpers = [_pool(threads - 1).submit(drain) for _ in range(min(threads, len(pending)) - 1)]
    try:
        drain()
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()


def run_strips(work: Callable[[int, int], object], rows: int, height: int = 128) -> None:
    """Call ``work(top, bottom)`` on strips that cover ``rows``, the same for any thread count."""
    run_parallel(lambda top: work(top, min(top + height, rows)), range(0, rows, height))


def run_planes(work: Callable[[slice, int, int], object], shape: tuple[int, ...], height: int = 128) -> None:
    """Call ``work(planes, top, bottom)`` on strips of (planes, rows, columns). Small planes share one."""
    count, rows, columns = shape
    height = math.ceil(rows / math.ceil(rows / height))
    together = max(_JOB_SAMPLES // (height * columns), 1)
    jobs = itertools.product(range(0, count, together), range(0, rows, height))
    run_parallel(lambda job: work(slice(job[0], job[0] + together), job[1], min(job[1] + height, rows)), jobs)


def one_blas_thread() -> AbstractContextManager[object]:
    """The host's products are small, and after each BLAS's threads would spin on the cores that ours need.

    The setting belongs to the whole process, so only the main thread changes it.
    """
    return _blas().limit(limits=1) if threading.current_thread() is threading.main_thread() else nullcontext()


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _take(pending: list[T]) -> list[T]:
    try:
        return [pending.pop()]
    except IndexError:
        return []


@cache
def _pool(size: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(size, thread_name_prefix="gpuimg")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a forked child has none of the parent's threads
