"""A layer of a convolutional network. It makes no copy of the pixels' neighbourhoods."""

from typing import Any

import numpy as np

from ..backend import Array
from ..backend.dispatch import kernel

_STRIP_SAMPLES = 2**17  # so that the partial sums stay in the cache


def _examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    def normal(*shape: int) -> Array:
        return xp.asarray(rng.standard_normal(shape, np.float32))

    return [
        (normal(17, 11, 10), normal(3, 3, 10, 48), normal(48), normal(17, 11, 48), True),
        (normal(3, 9, 4), normal(1, 1, 4, 70), normal(70), None, False),
        (normal(1, 1, 3), normal(3, 3, 3, 12), normal(12), None, True),
    ]


@kernel(_examples, tolerance=3e-5)  # Winograd's transforms magnify the rounding
def convolve(planes: Array, weights: Array, bias: Array, skip: Array | None, rectify: bool) -> Array:
    """``skip + relu(bias + planes * weights)``, with zeros outside the (height, width, inputs) planes.

    ``weights`` is (side, side, inputs, outputs), for a side of 1 or 3, and is not flipped. ``skip`` has the
    result's shape. Negative sums become 0 only if ``rectify``. All arrays are float32.
    """
    (height, width, _), side, outputs = planes.shape, len(weights), len(bias)
    padded = np.pad(planes, ((side // 2,) * 2, (side // 2,) * 2, (0, 0)))
    out = np.tile(bias, (height, width, 1))
    rows = max(_STRIP_SAMPLES // (width * outputs), 1)
    for top in range(0, height, rows):
        sums = out[top : top + rows]
        for dy, dx in np.ndindex(side, side):
            sums += padded[top + dy : top + dy + len(sums), dx : dx + width] @ weights[dy, dx]
    if rectify:
        np.maximum(out, 0, out=out)
    return out if skip is None else np.add(out, skip, out=out)
