"""A confined filter never leaves the range of the pixels nearby."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpuimg.backend import Filter, filter_image, tiling

SHAPE = (83, 150, 2)


def amplified(image, confined):
    return filter_image(image, -1, lambda frame: Filter(lambda planes: planes.data * 4, 0, confined=confined))


def by_definition(image):
    valid = np.isfinite(image.data) & ~np.ma.getmaskarray(image)
    result = amplified(image, confined=False).data
    for y, x, channel in np.ndindex(6, 10, 2):
        around = (*(slice(max(16 * n - 16, 0), 16 * n + 32) for n in (y, x)), channel)
        cell = slice(16 * y, 16 * y + 16), slice(16 * x, 16 * x + 16), channel
        if (nearby := image.data[around][valid[around]]).size:
            result[cell] = np.where(valid[cell], result[cell].clip(nearby.min(), nearby.max()), result[cell])
    return result


@pytest.mark.parametrize(
    ("dtype", "offset"), [("u1", 0), (">i2", -900), ("u8", 2**62), ("f2", 0), ("f4", 0), ("f8", 1e12)]
)
@pytest.mark.parametrize("has_gaps", [False, True])
def test_the_bounds_are_exact_whole_and_in_tiles(backend, dtype, offset, has_gaps, monkeypatch):
    rng = np.random.default_rng(0)
    values = np.indices(SHAPE).sum(axis=0) * 0.7 + rng.uniform(0, 50, SHAPE)
    image = (values.astype(dtype) + np.array(offset, dtype)).astype(dtype)
    if has_gaps:
        gaps = (rng.random(SHAPE) < 0.1) | (np.indices(SHAPE)[1] < 40)
        image = np.ma.MaskedArray(np.where(gaps, np.array(255, dtype), image).astype(dtype), gaps)
    expected = by_definition(np.ma.MaskedArray(image, np.ma.getmaskarray(image)))
    assert (expected != amplified(image, confined=False)).mean() > 0.1
    assert_array_equal(np.ma.getdata(amplified(image, confined=True)), expected, strict=True)
    monkeypatch.setitem(tiling.TILE_SAMPLES, backend.name, 1)
    assert_array_equal(np.ma.getdata(amplified(image, confined=True)), expected)
