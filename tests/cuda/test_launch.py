"""The launch helper holds every argument against the kernel's declaration."""

import numpy as np
import pytest

from gpuimg.backend.cuda.launch import Module

SOURCE = """
constexpr int TILE_HEIGHT = 2;
constexpr int TILE_WIDTH = 16;
constexpr int THREADS = 32;

template <typename Index, typename T>
__global__ void __launch_bounds__(THREADS)
scale(const T* values, const float* offsets,  // null for none (commas, and brackets, in a comment)
      float* out, int count, float factor) {
    const Index i = Index(blockIdx.x) * THREADS + threadIdx.x;
    if (i < count) out[i] = values[i] * factor + (offsets ? offsets[i] : 0);
}
"""


@pytest.fixture
def module(tmp_path):
    (tmp_path / "scale.cu").write_text(SOURCE)
    return Module(tmp_path / "scale.py")


@pytest.mark.parametrize("offsets", [None, np.arange(80.0)[::2]], ids=["null", "host array"])
def test_strides_and_python_numbers_are_made_to_fit(cuda, module, offsets):
    values, out = np.arange(120, dtype=np.int16), cuda.xp.empty(40, np.float32)
    module.launch("scale", 2, cuda.xp.asarray(values)[::-3], offsets, out, 40, 2)
    np.testing.assert_array_equal(out.get(), 2 * values[::-3] + (0 if offsets is None else offsets))


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda xp: {"out": xp.empty(8, np.float64)}, TypeError, "out must be a device array of float32"),
        (lambda xp: {"out": np.empty(8, np.float32)}, TypeError, "out must be a device array"),
        (lambda xp: {"out": xp.empty(16, np.float32)[::2]}, ValueError, "must be contiguous"),
        (
            lambda xp: {"offsets": xp.zeros(8, np.int32)},
            TypeError,
            "offsets must be a device array of float32",
        ),
        (lambda xp: {"count": 8.0}, TypeError, "integer"),
        (lambda xp: {"count": np.int64(2**31)}, OverflowError, "int32"),
        (lambda xp: {"extra": 1}, TypeError, "takes 5 arguments, got 6"),
        (lambda xp: {"blocks": 2**31}, ValueError, "smaller parts"),
    ],
)
def test_what_a_device_would_misread_is_refused(log, xp, module, change, error, message):
    values, out = xp.zeros((2, 8), np.float32)
    arguments = {"blocks": 1, "values": values, "offsets": None, "out": out, "count": 8, "factor": 1.0}
    with pytest.raises(error, match=message):
        module.launch("scale", *(arguments | change(xp)).values())
    assert not log.kernels["scale"]


def test_tiles_cover_every_plane_and_nothing_launches_nothing(log, xp, module):
    assert module.tiles((3, 5, 2**17 + 1, 17)) == 15 * (2**16 + 1) * 2
    empty = xp.empty((0, 8), np.float32)
    module.launch("scale", module.tiles(empty.shape), empty, None, empty, 0, 1.0)
    assert not log.kernels
