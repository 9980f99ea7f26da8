"""LLVM's vectors as Numba types: what `simd` and `simd_doubles` are both made from."""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

INDEX = ir.IntType(32)

_FLAGS = ("contract", "nsz")
_ARITHMETIC = {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv, operator.itruediv),
}


class Vector(types.Type):
    """Lanes of the Numba type ``scalar``, which LLVM holds as ``machine``."""

    def __init__(self, scalar: Any, machine: Any) -> None:
        super().__init__(f"gpuimg.{scalar}x{machine.count}")
        self.scalar, self.machine = scalar, machine


register_model(Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.machine))


def address(context: Any, builder: Any, signature: Any, values: Any, machine: Any) -> Any:
    """A pointer to a ``machine`` in the first argument, an array, at the offset that is the second."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), machine.as_pointer())


def shuffle(builder: Any, first: Any, second: Any, lanes: Iterable[int]) -> Any:
    """These lanes of the two vectors laid end to end."""
    picks = list(lanes)
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INDEX, len(picks)), picks))


def spread(builder: Any, scalar: Any, machine: Any) -> Any:
    """The same value in every lane."""
    first = builder.insert_element(machine(ir.Undefined), scalar, INDEX(0))
    return shuffle(builder, first, first, [0] * machine.count)


def lanewise(vector: Vector, emit: Callable[..., Any]) -> Callable[..., Any]:
    """The code generator for an operation whose scalar arguments are spread over all lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def widen(value: Any, kind: Any) -> Any:
            if kind == vector:
                return value
            return spread(builder, context.cast(builder, value, kind, vector.scalar), vector.machine)

        return emit(builder, *map(widen, values, signature.args))

    return generate


def builtin(vector: Vector, name: str) -> Callable[..., Any]:
    """The code generator for one of LLVM's own functions."""

    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(vector.machine, [vector.machine] * len(values))
        symbol = f"llvm.{name}.v{vector.machine.count}f{vector.scalar.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), values)

    return lanewise(vector, emit)


def define(vector: Vector, emit: Callable[..., Any], *functions: Any) -> None:
    """Let functions of two arguments take such a vector, with another or with a scalar."""
    operation = intrinsic(lambda typing, left, right: (vector(left, right), lanewise(vector, emit)))
    for function in functions:
        overload(function)(
            lambda left, right: (
                (lambda left, right: operation(left, right)) if vector in (left, right) else None
            )
        )


def define_arithmetic(vector: Vector) -> None:
    """Give a vector ``+ - * /``."""
    for name, operators in _ARITHMETIC.items():
        define(
            vector, lambda builder, a, b, name=name: getattr(builder, name)(a, b, flags=_FLAGS), *operators
        )
