import numpy as np
import pytest
from numpy.testing import assert_allclose

from gpuimg.backend import to_host
from gpuimg.kernels.dct import block_dct
from gpuimg.kernels.power import block_power
from tests.kernels import definitions

# In blocks. A vector holds 1 or 2, a CUDA tile 4x8, and a CPU strip 4096.
BLOCKS = [(1, 1), (1, 2), (7, 1), (3, 7), (4, 8), (5, 9), (2, 13), (1, 17), (9, 241)]

# In blocks. Vectors hold 8 or 16, and a CUDA tile is 8 rows of pixels by 32 blocks.
GRIDS = [(1, 1), (1, 7), (7, 1), (8, 8), (9, 9), (2, 15), (2, 16), (3, 17), (5, 31), (2, 32), (11, 33)]


def noise(*shape):
    return np.random.default_rng(0).normal(10, 50, shape).astype(np.float32)


@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize("blocks", BLOCKS, ids=str)
def test_the_block_dct_follows_the_definition(backend, blocks, inverse):
    planes = noise(2, 8 * blocks[0], 8 * blocks[1])
    result = to_host(block_dct(backend.xp.asarray(planes), inverse))
    expected = np.float32([definitions.block_dct(plane, inverse) for plane in planes])
    assert_allclose(result, expected, rtol=0, atol=1e-4, strict=True)


@pytest.mark.parametrize("step", [1, 2, 4, 8])
@pytest.mark.parametrize("grid", GRIDS, ids=str)
def test_the_block_power_follows_the_definition(backend, grid, step):
    spare = sum(grid) % step  # pixels beyond the last block
    patches = noise(2, 3, *(8 + (count - 1) * step + spare for count in grid))
    result = to_host(block_power(backend.xp.asarray(patches), step))
    assert (result.shape, result.dtype) == ((2, 64, 3, *grid), np.float32)
    for channel, patch in np.ndindex(2, 3):
        expected = definitions.block_power(patches[channel, patch], step)
        assert_allclose(result[channel, :, patch], expected, rtol=2e-5, atol=2e-3)
