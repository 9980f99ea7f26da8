from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gpuimg.backend import to_host
from gpuimg.kernels.shrink import gain_shape, shrink
from tests.kernels import definitions

# Vectors hold 8 or 16 blocks, a CUDA tile is 66x57 pixels, and a CPU strip has up to 192 rows.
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
SHAPES += [(65, 9), (66, 8), (67, 11), (9, 56), (8, 57), (11, 58), (71, 61), (192, 8), (193, 9), (389, 11)]

# Whether there is a guide, whether there is a gain, the steps, and whether blocks are weighted.
MODES = {
    "plain": (False, False, (1, 1), False),
    "weighted": (False, False, (2, 1), True),
    "gain": (False, True, (1, 2), False),
    "wiener": (True, False, (1, 1), False),
    "everything": (True, True, (2, 1), True),
}

# By whether there is a guide. On AVX-512 the Wiener factor has a reciprocal of 14 bits.
TOLERANCES = {False: 1e-4, True: 40 * 2**-14}


@cache
def case(shape, guided, gained, steps, weighted):
    """Two planes with a spectrum each, and what the definition makes of them."""
    rng, shape = np.random.default_rng(1), (2, *shape)
    planes, guide = rng.normal(5, 20, (2, *shape)).astype(np.float32)
    gain = rng.uniform(0.5, 2, gain_shape(shape)).astype(np.float32)
    arrays = planes, rng.uniform(100, 900, (2, 8, 8)), guide if guided else None, gain if gained else None
    expected = [
        definitions.shrink(*(None if array is None else array[plane] for array in arrays), steps, weighted)
        for plane in range(2)
    ]
    return (*arrays, steps, weighted), np.array(expected)


def run(backend, planes, power, guide=None, gain=None, steps=(1, 1), weighted=False):
    planes, guide, gain = (None if a is None else backend.xp.asarray(a) for a in (planes, guide, gain))
    result = to_host(shrink(planes, power, guide, gain, steps, weighted))
    assert result.dtype == np.float32
    return result


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_shrinkage_follows_the_definition(backend, shape, mode):
    arguments, expected = case(shape, *MODES[mode])
    definitions.assert_matches(run(backend, *arguments), expected, TOLERANCES[MODES[mode][0]])


@pytest.mark.parametrize("guided", [False, True])
@pytest.mark.parametrize("steps", [(3, 3), (4, 7), (5, 6), (7, 4), (8, 8)], ids=str)
def test_any_steps_follow_the_definition_across_strips_and_tiles(backend, steps, guided):
    arguments, expected = case((197, 61), guided, True, steps, True)
    definitions.assert_matches(run(backend, *arguments), expected, TOLERANCES[guided])


def test_a_very_long_row_follows_the_definition(backend):
    arguments, expected = case((9, 2063), False, False, (1, 1), False)
    definitions.assert_matches(run(backend, *arguments), expected, TOLERANCES[False])


@pytest.mark.parametrize("guided", [False, True])
def test_without_noise_nothing_is_removed(backend, guided):
    (planes, *_), _ = case((13, 17), *MODES["plain"])
    guide = np.zeros_like(planes) if guided else None
    assert_allclose(run(backend, planes, np.zeros((2, 8, 8)), guide, weighted=True), planes, atol=1e-4)


@pytest.mark.parametrize("guided", [False, True])
def test_overwhelming_noise_leaves_the_mean_of_the_block(backend, guided):
    (planes, *_), _ = case((8, 8), *MODES["plain"])
    result = run(backend, planes, np.full((2, 8, 8), 1e30), planes if guided else None, weighted=True)
    assert_allclose(result - planes.mean(axis=(1, 2), keepdims=True), 0, atol=TOLERANCES[guided])


def test_the_arguments_stay_as_they_were(backend):
    (planes, power, guide, gain, *rest), _ = case((13, 17), *MODES["everything"])
    given = [backend.xp.asarray(array.copy()) for array in (planes, guide, gain)]
    shrink(given[0], given_power := power.copy(), *given[1:], *rest)
    for after, before in zip([*given, given_power], [planes, guide, gain, power], strict=True):
        assert_array_equal(to_host(after), before)
