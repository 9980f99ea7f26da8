"""A vector of float32 lanes as a Numba type.

Loops written with it are vectorised by construction, and LLVM lowers them to AVX-512, AVX2 or NEON.
Vectors take ``+ - * /`` and ``abs``, with each other or with scalars. Offsets count the elements of a
contiguous float32 array of any shape, and are not checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic, overload

from .vectors import INDEX, Vector, address, builtin, define_arithmetic, lanewise, shuffle, spread

LANES = 16 if "+avx512f" in (config.CPU_FEATURES or codegen.get_host_cpu_features()) else 8

_FLOATS = ir.VectorType(ir.FloatType(), LANES)

vector = Vector(types.float32, _FLOATS)
define_arithmetic(vector)


def _is_buffer(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


@intrinsic
def load(typing: Any, array: Any, offset: Any) -> Any:
    """The ``LANES`` elements from ``offset`` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(address(context, builder, signature, values, _FLOATS), align=4)

    return (vector(array, types.intp), generate) if _is_buffer(array) else None


@intrinsic
def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write a vector from ``offset`` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], address(context, builder, signature, values, _FLOATS), align=4)

    return (types.void(array, types.intp, vector), generate) if _is_buffer(array) else None


@intrinsic
def splat(typing: Any, scalar: Any) -> Any:
    """The same number in every lane."""
    return vector(scalar), lanewise(vector, lambda builder, value: value)


@intrinsic
def multiply_add(typing: Any, left: Any, right: Any, addend: Any) -> Any:
    """``left * right + addend`` in one operation. LLVM would not fuse a product that it can use twice."""
    return left(left, right, addend), builtin(left, "fmuladd")


@intrinsic
def where_greater(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """``then`` in the lanes where ``left > right``, and ``otherwise`` in the rest."""

    def emit(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", left, right), then, otherwise)

    return vector(left, right, then, otherwise), lanewise(vector, emit)


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def emit(builder: Any, value: Any) -> Any:
        span = LANES
        while span := span // 2:
            value = builder.fadd(value, shuffle(builder, value, value, (i ^ span for i in range(LANES))))
        return builder.extract_element(value, INDEX(0))

    return types.float32(vector), lanewise(vector, emit)


sqrt = intrinsic(lambda typing, value: (value(value), builtin(value, "sqrt")))
_magnitude = intrinsic(lambda typing, value: (value(value), builtin(value, "fabs")))
overload(abs)(lambda value: (lambda value: _magnitude(value)) if isinstance(value, Vector) else None)


@intrinsic
def reciprocal(typing: Any, value: Any) -> Any:
    """``1 / value`` to 14 bits or better. AVX-512 estimates it five times as fast as it divides."""

    def emit(builder: Any, value: Any) -> Any:
        if LANES != 16:
            return builder.fdiv(_FLOATS([1.0] * LANES), value)
        mask = ir.IntType(LANES)
        kind = ir.FunctionType(_FLOATS, [_FLOATS, _FLOATS, mask])
        estimate = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx512.rcp14.ps.512")
        return builder.call(estimate, [value, value, mask(-1)])

    return vector(vector), lanewise(vector, emit)


def shuffler(lanes: Any) -> Any:
    """Make ``f(first, second)``, whose lane i is lane ``lanes[i]`` of the two vectors laid end to end."""
    lanes = list(lanes)
    generate = lanewise(vector, lambda builder, first, second: shuffle(builder, first, second, lanes))
    return intrinsic(lambda typing, first, second: (vector(first, second), generate))


# The first and the second half of the lanes of two vectors, taken from each in turn.
zip_low, zip_high = (
    shuffler(start + lane // 2 + lane % 2 * LANES for lane in range(LANES)) for start in (0, LANES // 2)
)


@intrinsic
def prefetch(typing: Any, array: Any, offset: Any) -> Any:
    """Start fetching an element into the cache. The offset may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = address(context, builder, signature, values, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INDEX, INDEX, INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, INDEX(0), INDEX(3), INDEX(1)])

    return (types.void(array, types.intp), generate) if _is_buffer(array) else None


@intrinsic
def tagged(typing: Any, value: Any, tag: Any, mask: Any) -> Any:
    """Each lane with the bits under ``mask`` replaced by ``tag``, which then follows it through a sort."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = ir.VectorType(INDEX, LANES)
        tag, mask = (spread(builder, word, words) for word in values[1:])
        kept = builder.and_(builder.bitcast(values[0], words), builder.not_(mask))
        return builder.bitcast(builder.or_(kept, tag), _FLOATS)

    return vector(vector, types.int32, types.int32), generate


def _rows(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Pointers to the rows of eight that fill a vector."""
    offsets = [values[1], builder.add(values[1], values[2])][: LANES // 8]
    row = ir.VectorType(ir.FloatType(), 8)
    return [address(context, builder, signature, [values[0], offset], row) for offset in offsets]


@intrinsic
def load_rows(typing: Any, array: Any, offset: Any, stride: Any) -> Any:
    """``LANES / 8`` rows of eight elements, ``stride`` apart."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = [builder.load(row, align=4) for row in _rows(context, builder, signature, values)]
        return shuffle(builder, rows[0], rows[-1], range(LANES))

    return (vector(array, types.intp, types.intp), generate) if _is_buffer(array) else None


@intrinsic
def store_rows(typing: Any, array: Any, offset: Any, stride: Any, value: Any) -> Any:
    """The reverse of `load_rows`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for index, row in enumerate(_rows(context, builder, signature, values)):
            lanes = range(8 * index, 8 * index + 8)
            builder.store(shuffle(builder, values[3], values[3], lanes), row, align=4)

    return (types.void(array, types.intp, types.intp, vector), generate) if _is_buffer(array) else None


@intrinsic
def add_rows(typing: Any, array: Any, offset: Any, stride: Any, value: Any) -> Any:
    """Add to the rows of `load_rows`, one after the other, so that they may overlap."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for index, row in enumerate(_rows(context, builder, signature, values)):
            part = shuffle(builder, values[3], values[3], range(8 * index, 8 * index + 8))
            builder.store(builder.fadd(builder.load(row, align=4), part), row, align=4)

    return (types.void(array, types.intp, types.intp, vector), generate) if _is_buffer(array) else None


@intrinsic
def transpose(typing: Any, source: Any, start: Any, pitch: Any, target: Any, at: Any, stride: Any) -> Any:
    """Copy a square of ``LANES`` rows, ``pitch`` apart, to the columns of rows that are ``stride`` apart."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def rows(first: int) -> list[Any]:
            array, offset, step = values[first : first + 3]
            data = context.make_array(signature.args[first])(context, builder, array).data
            offsets = (builder.add(offset, builder.mul(step, step.type(row))) for row in range(LANES))
            return [builder.bitcast(builder.gep(data, [each]), _FLOATS.as_pointer()) for each in offsets]

        vectors, span = [builder.load(row, align=4) for row in rows(0)], LANES
        while span := span // 2:  # swap this bit of the row with that of the lane
            low = [lane if not lane & span else LANES + lane - span for lane in range(LANES)]
            for row in (row for row in range(LANES) if not row & span):
                pair = vectors[row], vectors[row + span]
                vectors[row] = shuffle(builder, *pair, low)
                vectors[row + span] = shuffle(builder, *pair, [lane + span for lane in low])
        for value, row in zip(vectors, rows(3), strict=True):
            builder.store(value, row, align=4)

    signature = types.void(source, types.intp, types.intp, target, types.intp, types.intp)
    return (signature, generate) if _is_buffer(source) and _is_buffer(target) else None
