from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gpuimg.backend import to_host
from gpuimg.kernels.shrink import factor_shape, shrink, threshold
from tests.kernels import definitions

# Vectors hold 8 or 16 blocks, staggered over 32 or 64 pixels. A CUDA tile is 66x57 pixels,
# and a CPU strip has up to 288 rows.
SHAPES = [
    (8, 8),
    (8, 9),
    (9, 8),
    (14, 14),
    (15, 15),
    (16, 16),
    (13, 17),
    (11, 22),
    (9, 23),
    (8, 24),
    (29, 31),
]
SHAPES += [(65, 9), (66, 8), (67, 11), (9, 56), (8, 57), (11, 58), (71, 61), (288, 8), (289, 9), (581, 9)]
SHAPES += [(10, 32), (12, 39), (9, 40), (17, 64), (8, 71), (9, 72), (13, 133)]

# Whether there is a guide, whether there is a gain, and the stagger.
MODES = {
    "threshold": (False, False, (1, 3, 0, 2)),
    "gain": (False, True, (0, 2, 1, 3)),
    "wiener": (True, True, (1, 3, 0, 2)),
}

# By whether there is a guide. On AVX-512 the Wiener factor has a reciprocal of 14 bits.
TOLERANCES = {False: 1e-4, True: 40 * 2**-14}


@cache
def case(shape, guided, gained, stagger):
    """Two planes with a spectrum each, and what the definition makes of them."""
    rng, shape = np.random.default_rng(1), (2, *shape)
    planes, guide = rng.normal(5, 20, (2, *shape)).astype(np.float32)
    gain = rng.uniform(0.5, 2, factor_shape(shape)).astype(np.float32)
    arrays = planes, rng.uniform(100, 900, (2, 8, 8)), guide if guided else None, gain if gained else None
    expected = [
        definitions.shrink(*(None if array is None else array[plane] for array in arrays), stagger)
        for plane in range(2)
    ]
    return (*arrays, stagger), np.array(expected)


@cache
def plain_case(shape, step):
    (planes, power, *_), _ = case(shape, *MODES["threshold"])
    return planes, power, np.array([definitions.threshold(planes[n], power[n], step) for n in range(2)])


def run(backend, planes, power, guide=None, gain=None, stagger=(1, 3, 0, 2)):
    planes, guide, gain = (None if a is None else backend.xp.asarray(a) for a in (planes, guide, gain))
    result = to_host(shrink(planes, power, guide, gain, stagger))
    assert result.dtype == np.float32
    return result


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_shrinkage_follows_the_definition(backend, shape, mode):
    arguments, expected = case(shape, *MODES[mode])
    definitions.assert_matches(run(backend, *arguments), expected, TOLERANCES[MODES[mode][0]])


@pytest.mark.parametrize("guided", [False, True])
@pytest.mark.parametrize("stagger", [(0, 1, 2, 3), (3, 0, 2, 1)], ids=str)
def test_any_stagger_follows_the_definition_across_strips_and_tiles(backend, stagger, guided):
    arguments, expected = case((293, 75), guided, True, stagger)
    definitions.assert_matches(run(backend, *arguments), expected, TOLERANCES[guided])


@pytest.mark.parametrize(
    ("shape", "step"),
    [*((shape, 1) for shape in SHAPES), ((9, 2063), 1), *(((293, 61), step) for step in range(2, 9))],
    ids=str,
)
def test_plain_thresholding_follows_the_definition(backend, shape, step):
    planes, power, expected = plain_case(shape, step)
    result = to_host(threshold(backend.xp.asarray(planes), power, step))
    definitions.assert_matches(result, expected, TOLERANCES[False])


@pytest.mark.parametrize("guided", [False, True])
def test_without_noise_nothing_is_removed(backend, guided):
    (planes, *_), _ = case((13, 17), *MODES["threshold"])
    guide = np.zeros_like(planes) if guided else None
    assert_allclose(run(backend, planes, np.zeros((2, 8, 8)), guide), planes, atol=1e-4)


@pytest.mark.parametrize("guided", [False, True])
def test_overwhelming_noise_leaves_the_mean_of_the_blocks(backend, guided):
    (planes, *_), _ = case((8, 8), *MODES["threshold"])
    planes = planes[:, :1].repeat(8, axis=1)
    result = run(backend, planes, np.full((2, 8, 8), 1e30), planes if guided else None)
    assert_allclose(result - planes.mean(axis=(1, 2), keepdims=True), 0, atol=TOLERANCES[guided])


def test_the_arguments_stay_as_they_were(backend):
    (planes, power, guide, gain, stagger), _ = case((13, 17), *MODES["wiener"])
    given = [backend.xp.asarray(array.copy()) for array in (planes, guide, gain)]
    shrink(given[0], given_power := power.copy(), *given[1:], stagger)
    for after, before in zip([*given, given_power], [planes, guide, gain, power], strict=True):
        assert_array_equal(to_host(after), before)
