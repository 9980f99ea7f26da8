"""A vector of float32 lanes as a Numba type.

Loops written with it are vectorised by construction, and LLVM lowers them to AVX-512, AVX2 or NEON.
Vectors take ``+ - * /`` and ``abs``, with each other or with scalars. Offsets count the elements of a
contiguous float32 array of any shape, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic, models, overload, register_model

LANES = 16 if "+avx512f" in (config.CPU_FEATURES or codegen.get_host_cpu_features()) else 8

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
INDEX = ir.IntType(32)
FLAGS = ("contract", "nsz")


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(f"gpuimg.float32x{LANES}")


vector = _Vector()


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _shuffle(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INDEX, LANES), list(lanes)))


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """The code generator for an operation whose scalar arguments are spread over all lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def widen(value: Any, kind: Any) -> Any:
            if kind == vector:
                return value
            scalar = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(_FLOATS(ir.Undefined), scalar, INDEX(0))
            return _shuffle(builder, first, first, [0] * LANES)

        return emit(builder, *map(widen, values, signature.args))

    return generate


def address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _FLOATS.as_pointer())


def _is_buffer(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


@intrinsic
def load(typing: Any, array: Any, offset: Any) -> Any:
    """The ``LANES`` elements from ``offset`` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(address(context, builder, signature, values), align=4)

    return (vector(array, types.intp), generate) if _is_buffer(array) else None


@intrinsic
def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write a vector from ``offset`` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], address(context, builder, signature, values), align=4)

    return (types.void(array, types.intp, vector), generate) if _is_buffer(array) else None


@intrinsic
def splat(typing: Any, scalar: Any) -> Any:
    """The same number in every lane."""
    return vector(scalar), _lanewise(lambda builder, value: value)


@intrinsic
def multiply_add(typing: Any, left: Any, right: Any, addend: Any) -> Any:
    """``left * right + addend`` in one operation. LLVM would not fuse a product that it can use twice."""

    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f32")
        return builder.call(function, values)

    return vector(left, right, addend), _lanewise(emit)


@intrinsic
def where_greater(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """``then`` in the lanes where ``left > right``, and ``otherwise`` in the rest."""

    def emit(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", left, right), then, otherwise)

    return vector(left, right, then, otherwise), _lanewise(emit)


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def emit(builder: Any, value: Any) -> Any:
        span = LANES
        while span := span // 2:
            value = builder.fadd(value, _shuffle(builder, value, value, (i ^ span for i in range(LANES))))
        return builder.extract_element(value, INDEX(0))

    return types.float32(vector), _lanewise(emit)


def _llvm(name: str) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
        return builder.call(function, [value])

    return intrinsic(lambda typing, value: (vector(vector), _lanewise(emit)))


sqrt = _llvm("sqrt")
_magnitude = _llvm("fabs")


overload(abs)(lambda value: (lambda value: _magnitude(value)) if value == vector else None)


def _define(instruction: str, *operators: Any) -> None:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, instruction)(left, right, flags=FLAGS)

    operation = intrinsic(lambda typing, left, right: (vector(left, right), _lanewise(emit)))
    for python_operator in operators:
        overload(python_operator)(
            lambda left, right: (
                (lambda left, right: operation(left, right)) if vector in (left, right) else None
            )
        )


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv, operator.itruediv)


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

    return vector(vector), _lanewise(emit)


def shuffler(lanes: Any) -> Any:
    """Make ``f(first, second)``, whose lane i is lane ``lanes[i]`` of the two vectors laid end to end."""
    lanes = list(lanes)
    generate = _lanewise(lambda builder, first, second: _shuffle(builder, first, second, lanes))
    return intrinsic(lambda typing, first, second: (vector(first, second), generate))


@intrinsic
def prefetch(typing: Any, array: Any, offset: Any) -> Any:
    """Start fetching an element into the cache. The offset may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = builder.bitcast(address(context, builder, signature, values), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INDEX, INDEX, INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, INDEX(0), INDEX(3), INDEX(1)])

    return (types.void(array, types.intp), generate) if _is_buffer(array) else None


@intrinsic
def tagged(typing: Any, value: Any, tag: Any, mask: Any) -> Any:
    """Each lane with the bits under ``mask`` replaced by ``tag``, which then follows it through a sort."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = ir.VectorType(INDEX, LANES)
        tag, mask = (builder.insert_element(words(ir.Undefined), word, INDEX(0)) for word in values[1:])
        tag, mask = (_shuffle(builder, word, word, [0] * LANES) for word in (tag, mask))
        kept = builder.and_(builder.bitcast(values[0], words), builder.not_(mask))
        return builder.bitcast(builder.or_(kept, tag), _FLOATS)

    return vector(vector, types.int32, types.int32), generate


def _rows(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Pointers to the rows of eight that fill a vector."""
    offsets = [values[1], builder.add(values[1], values[2])][: LANES // 8]
    starts = [address(context, builder, signature, [values[0], offset]) for offset in offsets]
    return [builder.bitcast(start, ir.VectorType(ir.FloatType(), 8).as_pointer()) for start in starts]


@intrinsic
def load_rows(typing: Any, array: Any, offset: Any, stride: Any) -> Any:
    """``LANES / 8`` rows of eight elements, ``stride`` apart."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = [builder.load(row, align=4) for row in _rows(context, builder, signature, values)]
        return _shuffle(builder, rows[0], rows[-1], range(LANES))

    return (vector(array, types.intp, types.intp), generate) if _is_buffer(array) else None


@intrinsic
def store_rows(typing: Any, array: Any, offset: Any, stride: Any, value: Any) -> Any:
    """The reverse of `load_rows`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for index, row in enumerate(_rows(context, builder, signature, values)):
            lanes = ir.Constant(ir.VectorType(INDEX, 8), list(range(8 * index, 8 * index + 8)))
            builder.store(builder.shuffle_vector(values[3], values[3], lanes), row, align=4)

    return (types.void(array, types.intp, types.intp, vector), generate) if _is_buffer(array) else None
