"""A layer of a small network: a matrix product, a sum and a rectifier in one step."""

from typing import Any

import numpy as np

from ..backend import Array
from ..backend.dispatch import kernel


def _examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    def values(*shape: int) -> Array:
        return xp.asarray(rng.normal(size=shape).astype(np.float32))

    return [
        (values(3, 70, 45), values(45, 37), values(37), True),
        (values(3, 70, 45)[:1], values(45, 5), values(3, 70, 5), False),
        (values(2, 99, 9)[..., 1:7].swapaxes(1, 2), values(2, 99, 40)[..., ::-1], None, False),
        (values(2, 3, 9, 20), values(20, 7), values(2, 1, 9, 7), True),
        (values(2, 3, 9, 6).swapaxes(2, 3), values(3, 9, 40), None, False),
        (values(1, 33), values(2, 33).T, values(1, 1), True),
    ]


@kernel(_examples)
def product(left: Array, right: Array, addend: Array | None = None, rectified: bool = False) -> Array:
    """``left @ right + addend``, with negative values raised to zero if ``rectified``.

    Operands are float32 views of any strides, and are broadcast along up to two batch axes. CuPy's own
    product takes several launches to copy and broadcast them, which is most of the cost for small matrices.
    """
    result = left @ right if addend is None else left @ right + addend
    return result.clip(0, None) if rectified else result
