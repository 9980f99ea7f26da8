"""cuBLAS, Thrust and CUB. They come as machine code, so NumPy does their work on the same memory."""

import itertools
import math
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..harness.machine import log
from . import native, streams
from .native import array_at, set_int, set_word

_CUBLAS_TYPES = {0: "f4", 1: "f8"}
_CUPY_TYPES = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8", "c8", "c16", "?"]
_REDUCTIONS = {0: np.add, 1: np.minimum, 2: np.maximum, 7: np.multiply}
_SEARCHES = {3: np.argmin, 4: np.argmax}
_SCANS = {5: np.add, 6: np.multiply}
_WORKSPACE_BYTES = 8
_TF32 = 77  # CUBLAS_COMPUTE_32F_FAST_TF32

_handles = itertools.count(1)
_stream_of = {}  # each handle of cuBLAS


def install():
    cublas = {
        "cublasCreate_v2": lambda handle: set_word(handle, next(_handles)),
        "cublasDestroy_v2": lambda: 0,
        "cublasGetVersion_v2": lambda handle, version: set_int(version, 130000),
        "cublasGetMathMode": lambda handle, mode: set_int(mode, 0),
        "cublasSetStream_v2": _set_stream,
        "cublasGemmEx": _gemm,
        "cublasGemmStridedBatchedEx": _gemm_strided,
        "cublasSgemmBatched": _gemm_listed("f4"),
        "cublasDgemmBatched": _gemm_listed("f8"),
    }
    imported = native.symbols(native.extension("cupy_backends.cuda.libs.cublas"), "--dynamic")
    native.stub_library("libcublasLt.so.13", {}, ["cublasLtCreate"])
    native.stub_library("libcublas.so.13", cublas, [n for n in imported if n.startswith("cublas")], True)

    native.redirect("cupy.cuda.thrust", {"thrust_sort": _sort, "thrust_argsort": _argsort})
    cub = {
        "cub_device_reduce": _reduce,
        "cub_device_segmented_reduce": _reduce_rows,
        "cub_device_scan": _scan,
        "cub_device_histogram_even": _histogram_even,
        "cub_device_histogram_range": _histogram_range,
    }
    sizes = {f"{name}_get_workspace_size": lambda: _WORKSPACE_BYTES for name in cub}
    native.redirect("cupy.cuda.cub", cub | sizes)


def _set_stream(handle, stream):
    _stream_of[handle] = stream
    log.queue("cuBLAS", stream)


def _queue_products(handle, dtype, transposed, sizes, factors, operands, compute=0):
    """``operands()`` gives the three matrices of each product. The factors are read from the host at once."""
    log.calls["gemm"] += 1
    kept = [array_at(address, 1, dtype).copy() for address in factors]
    (m, n, k), (ta, tb) = sizes, transposed

    def work():
        for a, b, c in operands():
            if compute == _TF32:
                rounded = _as_tf32(*a, (k, m) if ta else (m, k)), _as_tf32(*b, (n, k) if tb else (k, n))
                a, b = (rounded[0].ctypes.data, a[1]), (rounded[1].ctypes.data, b[1])
            _multiply(dtype, transposed, sizes, [factor.ctypes.data for factor in kept], [a, b, c])

    streams.submit(_stream_of.get(handle, 0), work)


def _as_tf32(address, pitch, shape):
    """A copy of a float32 matrix with 13 bits rounded off each value."""
    return (array_at(address, (shape[1] - 1) * pitch + shape[0], "u4") + 0x1000) & np.uint32(0xFFFFE000)


def _multiply(dtype, transposed, sizes, factors, matrices):
    """``c = alpha * a @ b + beta * c``. Each matrix is an address and the distance between its columns."""
    (m, n, k), (alpha, beta) = sizes, (array_at(address, 1, dtype)[0] for address in factors)

    def matrix(address, pitch, shape, is_transposed):
        rows, columns = shape[::-1] if is_transposed else shape
        assert pitch >= rows, "cuBLAS refuses columns that overlap"
        values = array_at(address, (columns - 1) * pitch + rows, dtype)
        view = as_strided(values, (rows, columns), (values.itemsize, values.itemsize * pitch))
        return view.T if is_transposed else view

    layouts = zip(matrices, [(m, k), (k, n), (m, n)], [*transposed, False], strict=True)
    a, b, c = (matrix(*place, shape, is_transposed) for place, shape, is_transposed in layouts)
    with np.errstate(all="ignore"):
        c[...] = alpha * (a @ b) + (beta * c if beta else 0)


# fmt: off
def _gemm(handle, ta: int, tb: int, m: int, n: int, k: int, alpha, a, kind: int, lda: int,
          b, b_kind, ldb: int, beta, c, c_kind, ldc: int, compute: int = 0):
    operands = [[(a, lda), (b, ldb), (c, ldc)]]
    _queue_products(handle, _CUBLAS_TYPES[kind], (ta, tb), (m, n, k), (alpha, beta), operands.copy, compute)


def _gemm_strided(handle, ta: int, tb: int, m: int, n: int, k: int, alpha, a, kind: int, lda: int, a_step,
                  b, b_kind, ldb: int, b_step, beta, c, c_kind, ldc: int, c_step, count: int, compute: int):
    dtype = np.dtype(_CUBLAS_TYPES[kind])
    operands = [
        [(a + scale * a_step, lda), (b + scale * b_step, ldb), (c + scale * c_step, ldc)]
        for scale in range(0, count * dtype.itemsize, dtype.itemsize)
    ]
    _queue_products(handle, dtype, (ta, tb), (m, n, k), (alpha, beta), operands.copy, compute)


def _gemm_listed(dtype):
    def gemm(handle, ta: int, tb: int, m: int, n: int, k: int, alpha, a, lda: int,
             b, ldb: int, beta, c, ldc: int, count: int):
        def operands():
            for places in zip(*(array_at(table, count, "u8").tolist() for table in (a, b, c)), strict=True):
                yield zip(places, (lda, ldb, ldc), strict=True)

        _queue_products(handle, dtype, (ta, tb), (m, n, k), (alpha, beta), operands)

    return gemm
# fmt: on


def _shaped(address, shape_vector, dtype):
    begin, end = array_at(shape_vector, 2, "u8").tolist()  # a std::vector starts with these
    shape = array_at(begin, (end - begin) // 8, "i8").tolist()
    return array_at(address, math.prod(shape), dtype).reshape(shape)


def _note(name, stream):
    log.calls[name] += 1
    log.queue(name, stream)


def _queue(name, stream, work):
    def quietly():
        with np.errstate(all="ignore"):
            work()

    _note(name, stream)
    streams.submit(stream, quietly)


def _sort(kind: int, values, keys, shape, stream):
    _queue("sort", stream, _shaped(values, shape, _CUPY_TYPES[kind]).sort)


def _argsort(kind: int, indices, values, keys, shape, stream):
    out, given = _shaped(indices, shape, "i8"), _shaped(values, shape, _CUPY_TYPES[kind])
    _queue("sort", stream, lambda: np.copyto(out, given.argsort(kind="stable")))


def _reduce(workspace, size, source, target, count: int, stream, operation: int, kind: int):
    _reduce_rows(workspace, size, source, target, 1, count, stream, operation, kind)


def _reduce_rows(workspace, size, source, target, rows: int, length: int, stream, operation: int, kind: int):
    values = array_at(source, rows * length, _CUPY_TYPES[kind]).reshape(rows, length)
    if operation in _SEARCHES:
        _queue("reduce", stream, lambda: set_int(target, int(_SEARCHES[operation](values))))
    else:
        out = array_at(target, rows, values.dtype)
        _queue("reduce", stream, partial(_REDUCTIONS[operation].reduce, values, 1, values.dtype, out))


def _scan(workspace, size, source, target, count: int, stream, operation: int, kind: int):
    values, out = (array_at(address, count, _CUPY_TYPES[kind]) for address in (source, target))
    _queue("scan", stream, partial(_SCANS[operation].accumulate, values, dtype=values.dtype, out=out))


def _histogram_even(workspace, size, source, target, edges: int, low: int, high: int, n, stream, kind: int):
    _histogram(array_at(source, n, _CUPY_TYPES[kind]), np.linspace(low, high, edges), target, stream)


def _histogram_range(workspace, size, source, target, count: int, edges, n, stream, kind: int):
    values = array_at(source, n, _CUPY_TYPES[kind])
    _histogram(
        values, array_at(edges, count, values.dtype if values.dtype.kind == "f" else "f8"), target, stream
    )


def _histogram(values, edges, target, stream):
    """Unlike NumPy's, the last bin leaves out its upper edge."""
    out = array_at(target, len(edges) - 1, "i8")
    _queue("histogram", stream, lambda: np.copyto(out, np.histogram(values[values < edges[-1]], edges)[0]))
