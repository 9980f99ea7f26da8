import numpy as np
import pytest
from numpy.testing import assert_allclose

from gpuimg.backend import to_host
from gpuimg.kernels.pyramid import add_doubled, halve, replace_coarse
from tests.kernels import definitions

# A CUDA tile is 16x128 fine pixels, and a CPU strip has 256 fine rows.
SHAPES = [(1, 1), (1, 2), (2, 1), (1, 9), (7, 1), (7, 7), (8, 8), (9, 9), (13, 29), (15, 127), (16, 128)]
SHAPES += [(17, 129), (3, 257), (255, 2), (256, 3), (257, 5), (259, 4)]


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(10, 50, (2, *shape)).astype(np.float32)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_halving_follows_the_definition(backend, shape):
    planes = noise(shape)
    expected = np.float32([definitions.halve(plane) for plane in planes])
    assert_allclose(to_host(halve(backend.xp.asarray(planes))), expected, rtol=0, atol=3e-5, strict=True)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_doubling_follows_the_definition_and_adds_in_place(backend, shape):
    fine, coarse = noise(shape), noise([(length + 1) // 2 for length in shape], seed=1)
    expected = np.float32(fine + [definitions.doubled(plane, shape) for plane in coarse])
    target = backend.xp.asarray(fine)
    assert add_doubled(target, backend.xp.asarray(coarse)) is target
    assert_allclose(to_host(target), expected, rtol=0, atol=5e-5, strict=True)


@pytest.mark.parametrize("shape", [*SHAPES, (258, 3), (517, 2)], ids=str)
def test_replacing_the_coarse_part_follows_the_definition_in_place(backend, shape):
    fine, coarse = noise(shape), noise([(length + 1) // 2 for length in shape], seed=1)
    changes = [new - definitions.halve(plane) for plane, new in zip(fine, coarse, strict=True)]
    expected = np.float32(fine + [definitions.doubled(change, shape) for change in changes])
    target = backend.xp.asarray(fine)
    assert replace_coarse(target, backend.xp.asarray(coarse)) is target
    assert_allclose(to_host(target), expected, rtol=0, atol=1e-4, strict=True)
