"""Eight float64 lanes as a Numba type, for measures that float32 would spoil.

That is one AVX-512 register, two of AVX2 or four of NEON. They take ``+ - * /``, ``abs`` and ``max``, with
each other or with scalars.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from .simd import FLAGS, INDEX, address

DOUBLE_LANES = 8
_DOUBLES = ir.VectorType(ir.DoubleType(), DOUBLE_LANES)


class _Doubles(types.Type):
    def __init__(self) -> None:
        super().__init__(f"gpuimg.float64x{DOUBLE_LANES}")


doubles = _Doubles()
register_model(_Doubles)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


def _pick(builder: Any, value: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(INDEX, DOUBLE_LANES), list(lanes)))


def _on_doubles(emit: Callable[..., Any]) -> Callable[..., Any]:
    """The code generator for an operation whose scalar arguments are spread over all lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def widen(value: Any, kind: Any) -> Any:
            if kind == doubles:
                return value
            scalar = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_DOUBLES(ir.Undefined), scalar, INDEX(0))
            return _pick(builder, first, [0] * DOUBLE_LANES)

        return emit(builder, *map(widen, values, signature.args))

    return generate


def _eight(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """A pointer to eight elements of the array's own type."""
    kind = ir.VectorType(context.get_value_type(signature.args[0].dtype), DOUBLE_LANES)
    return builder.bitcast(address(context, builder, signature, values), kind.as_pointer())


@intrinsic
def load_doubles(typing: Any, array: Any, offset: Any) -> Any:
    """Eight elements of a contiguous array of integers or floats, from ``offset`` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = builder.load(_eight(context, builder, signature, values), align=1)
        if isinstance(array.dtype, types.Float):
            return builder.fpext(lanes, _DOUBLES)
        return (builder.sitofp if array.dtype.signed else builder.uitofp)(lanes, _DOUBLES)

    return (doubles(array, types.intp), generate) if array.layout == "C" else None


@intrinsic
def store_doubles(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write eight elements of a contiguous float64 or float32 array, from ``offset`` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        lanes = builder.fptrunc(values[2], ir.VectorType(context.get_value_type(array.dtype), DOUBLE_LANES))
        builder.store(lanes, _eight(context, builder, signature, values), align=4)

    return (types.void(array, types.intp, doubles), generate) if array.layout == "C" else None


@intrinsic
def splat_doubles(typing: Any, scalar: Any) -> Any:
    """The same number in all eight lanes."""
    return doubles(scalar), _on_doubles(lambda builder, value: value)


@intrinsic
def half_totals(typing: Any, value: Any) -> Any:
    """The sum of the first four lanes, and that of the last four."""
    pair = types.UniTuple(types.float64, 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = values[0]
        for span in (1, 2):
            sums = builder.fadd(sums, _pick(builder, sums, (i ^ span for i in range(DOUBLE_LANES))))
        return context.make_tuple(builder, pair, [builder.extract_element(sums, INDEX(i)) for i in (0, 4)])

    return pair(doubles), generate


def _define_for_doubles(emit: Callable[..., Any], *functions: Any) -> None:
    operation = intrinsic(lambda typing, left, right: (doubles(left, right), _on_doubles(emit)))
    for function in functions:
        overload(function)(
            lambda left, right: (
                (lambda left, right: operation(left, right)) if doubles in (left, right) else None
            )
        )


overload(abs)(lambda value: (lambda value: max(value, 0.0 - value)) if value == doubles else None)
_define_for_doubles(lambda builder, a, b: builder.fadd(a, b, flags=FLAGS), operator.add, operator.iadd)
_define_for_doubles(lambda builder, a, b: builder.fsub(a, b, flags=FLAGS), operator.sub, operator.isub)
_define_for_doubles(lambda builder, a, b: builder.fmul(a, b, flags=FLAGS), operator.mul, operator.imul)
_define_for_doubles(lambda builder, a, b: builder.fdiv(a, b, flags=FLAGS), operator.truediv)
# As with Python's own, a NaN in the first argument survives.
_define_for_doubles(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a), max)
