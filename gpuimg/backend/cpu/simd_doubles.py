"""A vector of float64 lanes as a Numba type, for measures that float32 would spoil.

It is as wide as `simd`'s, so it has half the lanes. It takes ``+ - * /``, ``abs`` and ``max``, with another
or with a scalar, and `simd`'s ``sqrt`` and ``multiply_add``.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .simd import LANES
from .vectors import Vector, address, define, define_arithmetic, lanewise, shuffle

DOUBLE_LANES = LANES // 2
_DOUBLES = ir.VectorType(ir.DoubleType(), DOUBLE_LANES)
_PAIR = ir.VectorType(ir.DoubleType(), 2)

doubles = Vector(types.float64, _DOUBLES)
define_arithmetic(doubles)
# As with Python's own, a NaN in the first argument survives.
define(doubles, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a), max)


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """A pointer to a vector's worth of elements of the array's own type."""
    kind = ir.VectorType(context.get_value_type(signature.args[0].dtype), DOUBLE_LANES)
    return address(context, builder, signature, values, kind)


@intrinsic
def load_doubles(typing: Any, array: Any, offset: Any) -> Any:
    """``DOUBLE_LANES`` elements of a contiguous array of integers or floats, from ``offset`` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = builder.load(_pointer(context, builder, signature, values), align=1)
        if isinstance(array.dtype, types.Float):
            return builder.fpext(lanes, _DOUBLES)
        return (builder.sitofp if array.dtype.signed else builder.uitofp)(lanes, _DOUBLES)

    return (doubles(array, types.intp), generate) if array.layout == "C" else None


@intrinsic
def gather_pairs(typing: Any, array: Any, offset: Any, stride: Any) -> Any:
    """Two vectors: every ``stride``-th float64 of an array from ``offset`` on, and the one after each."""
    result = types.UniTuple(doubles, 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def side_by_side(lanes: range) -> Any:
            if len(lanes) > 1:
                halves = side_by_side(lanes[: len(lanes) // 2]), side_by_side(lanes[len(lanes) // 2 :])
                return shuffle(builder, *halves, range(2 * len(lanes)))
            at = builder.add(values[1], builder.mul(values[2], values[2].type(lanes[0])))
            return builder.load(address(context, builder, signature, (values[0], at), _PAIR), align=8)

        # With the pairs of the even and the odd lanes apart, no element has to leave its 128 bits.
        even, odd = (side_by_side(range(first, DOUBLE_LANES, 2)) for first in (0, 1))
        firsts = [lane // 2 * 2 + lane % 2 * DOUBLE_LANES for lane in range(DOUBLE_LANES)]
        vectors = [shuffle(builder, even, odd, (index + k for index in firsts)) for k in (0, 1)]
        return context.make_tuple(builder, result, vectors)

    return (result(array, types.intp, types.intp), generate) if array.layout == "C" else None


@intrinsic
def store_doubles(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write a vector to a contiguous float64 or float32 array, from ``offset`` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        lanes = builder.fptrunc(values[2], ir.VectorType(context.get_value_type(array.dtype), DOUBLE_LANES))
        builder.store(lanes, _pointer(context, builder, signature, values), align=4)

    return (types.void(array, types.intp, doubles), generate) if array.layout == "C" else None


@intrinsic
def splat_doubles(typing: Any, scalar: Any) -> Any:
    """The same number in every lane."""
    return doubles(scalar), lanewise(doubles, lambda builder, value: value)
