"""Other libraries' arrays, through DLPack and the CUDA array interface."""

import sys

import numpy as np
import pytest

import gpuimg
from gpuimg import filters, levels, metrics
from gpuimg.backend.foreign import queued_on
from tests.cuda.harness.machine import log

IMAGE = np.random.default_rng(0).normal(100, 10, (288, 320)).astype(np.float32)


class DLPack:
    def __init__(self, array, stream=None):
        self.array, self.stream = array, stream

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()

    def __dlpack__(self, **options):
        if self.stream is None:
            return self.array.__dlpack__(**options)
        with self.stream:  # as a library that has a stream of its own, which the consumer's must wait for
            return self.array.__dlpack__(**options)


class Interface:
    def __init__(self, array, stream=None):
        self.array = array
        self.__cuda_array_interface__ = array.__cuda_array_interface__ | {"stream": stream and stream.ptr}


class Elsewhere:
    """An array on a device of some kind, which may know how to copy itself to the host."""

    def __init__(self, memory, copies):
        self.__dlpack_device__, self.copies = lambda: (memory, 0), copies

    def __array__(self, dtype=None, copy=None):
        if not self.copies:
            raise TypeError("Implicit conversion to a NumPy array is not allowed")
        return IMAGE


CALLS = {
    "denoise": lambda wrap, a: gpuimg.denoise(wrap(a), noise=wrap(a[0, :1] * 0 + 10)),
    "a strided view": lambda wrap, a: filters.dct_filter(wrap(a.T[::2]), 10),
    "series": lambda wrap, a: filters.multiplied_estimates(wrap(a), partitions=3),
    "a metric": lambda wrap, a: metrics.mse(wrap(a), wrap(a + 2)),
    "labels": lambda wrap, a: levels.level_errors(wrap((a > 100).astype("i1")), wrap((a > 90).astype("i1"))),
}


@pytest.mark.parametrize("wrap", [DLPack, Interface])
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_device_array_is_used_where_it_lies(virtual_cupy, wrap, call):
    with virtual_cupy.cuda.Device(1):
        array = virtual_cupy.asarray(IMAGE)
        expected = call(lambda own: own, array)
        log.reset()
        result = call(wrap, array)
    assert type(result) is type(expected)
    assert max(log.uploads + log.downloads) < IMAGE.nbytes / 4
    np.testing.assert_array_equal(*(virtual_cupy.asnumpy(each) for each in (result, expected)))


@pytest.mark.parametrize("wrap", [DLPack, Interface])
def test_an_array_on_another_device_than_the_current_stays_there(virtual_cupy, wrap):
    with virtual_cupy.cuda.Device(1):
        foreign = wrap(virtual_cupy.asarray(IMAGE))
    assert filters.dct_filter(foreign, 10).device.id == 1


@pytest.mark.parametrize("wrap", [DLPack, Interface])
def test_no_work_starts_before_the_producers_is_done(virtual_cupy, wrap):
    producer, consumer = (virtual_cupy.cuda.Stream(non_blocking=True) for _ in range(2))
    foreign = wrap(virtual_cupy.asarray(IMAGE), producer)
    log.reset()
    with consumer:
        filters.dct_filter(foreign, 10)
    assert log.timeline[0] in [(f"after {producer.ptr}", consumer.ptr), ("wait", producer.ptr)]
    assert {stream for _, stream in log.timeline[1:]} == {consumer.ptr}


@pytest.mark.parametrize("handle", [0, 77])
def test_work_can_be_queued_on_a_stream_given_by_its_handle(virtual_cupy, handle):
    with virtual_cupy.cuda.Stream(), queued_on(0, handle):
        log.reset()
        filters.dct_filter(IMAGE, 10)
    assert {stream for _, stream in log.timeline} == {handle}


def test_a_host_array_that_has_only_dlpack_is_taken():
    np.testing.assert_array_equal(filters.dct_filter(DLPack(IMAGE), 10), filters.dct_filter(IMAGE, 10))


@pytest.mark.parametrize(
    ("memory", "cause"), [(2, "needs CuPy"), (8, "not a CUDA one")], ids=["CUDA", "Metal"]
)
def test_a_device_that_cannot_be_used_is_named_unless_the_array_copies_itself(memory, cause, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(RuntimeError, match=f"{cause}.*copy it to the host"):
        filters.dct_filter(Elsewhere(memory, copies=False), 10)
    assert type(filters.dct_filter(Elsewhere(memory, copies=True), 10)) is np.ndarray
