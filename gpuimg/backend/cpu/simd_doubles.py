"""Eight float64 lanes as a Numba type, for measures that float32 would spoil.

That is one AVX-512 register, two of AVX2 or four of NEON. They take ``+ - * /``, ``abs`` and ``max``, with
each other or with scalars.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from .vectors import INDEX, Vector, address, define, define_arithmetic, lanewise, shuffle

DOUBLE_LANES = 8
_DOUBLES = ir.VectorType(ir.DoubleType(), DOUBLE_LANES)

doubles = Vector(types.float64, _DOUBLES)
define_arithmetic(doubles)
# As with Python's own, a NaN in the first argument survives.
define(doubles, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a), max)
overload(abs)(lambda value: (lambda value: max(value, 0.0 - value)) if value == doubles else None)


def _eight(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """A pointer to eight elements of the array's own type."""
    kind = ir.VectorType(context.get_value_type(signature.args[0].dtype), DOUBLE_LANES)
    return address(context, builder, signature, values, kind)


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
    return doubles(scalar), lanewise(doubles, lambda builder, value: value)


@intrinsic
def half_totals(typing: Any, value: Any) -> Any:
    """The sum of the first four lanes, and that of the last four."""
    pair = types.UniTuple(types.float64, 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = values[0]
        for span in (1, 2):
            sums = builder.fadd(sums, shuffle(builder, sums, sums, (i ^ span for i in range(DOUBLE_LANES))))
        return context.make_tuple(builder, pair, [builder.extract_element(sums, INDEX(i)) for i in (0, 4)])

    return pair(doubles), generate
