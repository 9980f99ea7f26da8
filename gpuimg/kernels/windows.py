"""The mean, least, greatest and median value in a window around each sample.

CuPy has these in ``cupyx.scipy.ndimage``, but takes over two seconds to compile each size of each.
"""

from typing import Any, Literal

import numpy as np

from ..backend import Array, namespace
from ..backend.dispatch import kernel
from ..backend.tables import table

Statistic = Literal["mean", "min", "max", "median"]
STATISTICS: tuple[Statistic, ...] = ("mean", "min", "max", "median")


def local(statistic: Statistic, values: Array, size: int | tuple[int, int]) -> Array:
    """As float32, in windows of odd sides on the last two axes, which are mirrored about their ends."""
    height, width = (size, size) if isinstance(size, int) else size
    planes = values.astype(np.float32, copy=False).reshape(-1, *values.shape[-2:])
    return window_statistic(planes, statistic, height, width).reshape(values.shape)


def mirrored(values: Array, rows: int, columns: int) -> Array:
    """With so many samples added at each end of the last two axes, as by ``pad(mode="reflect")``."""
    if (xp := namespace(values)) is np:
        return np.pad(values, [(0, 0)] * (values.ndim - 2) + [(rows, rows), (columns, columns)], "reflect")
    for axis, margin in ((-2, rows), (-1, columns)):
        if margin:  # CuPy's own takes nine launches
            values = values.take(table(xp, np.pad(np.arange(values.shape[axis]), margin, "reflect")), axis)
    return values


def _examples(rng: np.random.Generator, xp: Any) -> list[tuple[Any, ...]]:
    cases = [((2, 21, 75), 5, 5), ((1, 2, 3), 1, 5), ((1, 1, 1), 5, 5)]
    return [
        (xp.asarray(rng.integers(0, 40, shape).astype("f4")), statistic, *size)
        for statistic in STATISTICS
        for shape, *size in cases + [((1, 5, 40), 15, 9)] * (statistic != "median")
    ]


@kernel(_examples)
def window_statistic(planes: Array, statistic: Statistic, height: int, width: int) -> Array:
    """`local`, for (planes, height, width) float32. A median's window has at most 25 samples."""
    from scipy import ndimage

    if statistic != "mean":
        name = {"min": "minimum", "max": "maximum", "median": "median"}[statistic]
        return getattr(ndimage, f"{name}_filter")(planes, (1, height, width), mode="mirror")
    # By weighted sums, since running ones would carry a huge value's rounding error along its row.
    for axis, size in ((1, height), (2, width)):
        planes = ndimage.correlate1d(planes, np.full(size, 1 / size), axis, mode="mirror")
    return planes
