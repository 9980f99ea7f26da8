"""A vector of float32 lanes as a Numba type.

Loops written with it are vectorised by construction, and LLVM lowers them to AVX-512, AVX2 or NEON.
Vectors take ``+ - * /`` and ``abs``, with each other or with scalars. Offsets count the elements of a
contiguous float32 array of any shape, and are not checked.

Numba's disk cache watches only the file that a loop is in: after editing this one, delete ``__pycache__``.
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
_INDEX = ir.IntType(32)
_FLAGS = ("contract", "nsz")


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(f"gpuimg.float32x{LANES}")


vector = _Vector()


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _shuffle(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, LANES), list(lanes)))


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """The code generator for an operation whose scalar arguments are spread over all lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def widen(value: Any, kind: Any) -> Any:
            if kind == vector:
                return value
            scalar = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(_FLOATS(ir.Undefined), scalar, _INDEX(0))
            return _shuffle(builder, first, first, [0] * LANES)

        return emit(builder, *map(widen, values, signature.args))

    return generate


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _FLOATS.as_pointer())


def _is_buffer(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


@intrinsic
def load(typing: Any, array: Any, offset: Any) -> Any:
    """The ``LANES`` elements from ``offset`` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return (vector(array, types.intp), generate) if _is_buffer(array) else None


@intrinsic
def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write a vector from ``offset`` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=4)

    return (types.void(array, types.intp, vector), generate) if _is_buffer(array) else None


@intrinsic
def splat(typing: Any, scalar: Any) -> Any:
    """The same number in every lane."""
    return vector(scalar), _lanewise(lambda builder, value: value)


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
        return builder.extract_element(value, _INDEX(0))

    return types.float32(vector), _lanewise(emit)


def _llvm(name: str) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
        return builder.call(function, [value])

    return intrinsic(lambda typing, value: (vector(vector), _lanewise(emit)))


sqrt = _llvm("sqrt")
_magnitude = _llvm("fabs")


@overload(abs)
def _abs(value: Any) -> Any:
    return (lambda value: _magnitude(value)) if value == vector else None  # type: ignore[misc]


def _define(instruction: str, *operators: Any) -> None:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, instruction)(left, right, flags=_FLAGS)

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
