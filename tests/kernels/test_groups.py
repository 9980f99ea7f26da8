"""The two kernels of the non-local stage: finding groups of similar blocks, and regressing within them."""

import itertools
from functools import cache, partial

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal

from gpuimg.backend import to_host
from gpuimg.kernels.matching import GROUP, OFFSETS, REACH, match_blocks
from gpuimg.kernels.ridge import GUIDE_WEIGHT, STABILISER, ridge

# In reference blocks. A vector serves 3.5 or 7.5 of a row, a CUDA tile is 8x15,
# and a CPU strip has 16 rows.
GRIDS = [
    (1, 1),
    (1, 7),
    (7, 1),
    (8, 8),
    (9, 3),
    (2, 15),
    (1, 16),
    (16, 2),
    (17, 3),
    (1, 31),
    (2, 32),
    (37, 1),
]


def shape_of(grid):
    return 4 * grid[0] + 4 + 2 * REACH, 8 * grid[1] + 4 + 2 * REACH


def candidates(plane):
    """For each reference block, the flat index and the distance of each block that is searched."""
    blocks = sliding_window_view(plane.astype(float), (8, 8))
    rows, columns = range(REACH, len(plane) - REACH - 7, 4), range(REACH, plane.shape[1] - REACH - 11, 8)
    places, distances = [], []
    for top, left in itertools.product(rows, columns):
        reference = top, left + (top - REACH) % 8
        y, x = (reference + OFFSETS).T
        places.append(y * plane.shape[1] + x)
        distances.append(((blocks[y, x] - blocks[reference]) ** 2).sum(axis=(1, 2)))
    return (np.reshape(values, (len(rows), len(columns), -1)) for values in (places, distances))


def defined_groups(plane):
    places, distances = candidates(plane)
    return np.take_along_axis(places, distances.argsort(kind="stable")[..., :GROUP], -1).astype(np.int32)


def defined_ridge(plane, guide, corners, variance, step):
    sums, weights = GUIDE_WEIGHT * guide.astype(float), np.full(guide.shape, GUIDE_WEIGHT)
    for row, column in np.ndindex(corners.shape[:2]):
        if row % step:
            continue
        tops, lefts = np.unravel_index(corners[row, column], plane.shape)
        windows = [np.s_[y : y + 8, x : x + 8] for y, x in zip(tops, lefts, strict=True)]
        mean, penalty = guide[windows[0]].mean(dtype=float), 64.0 * variance[row, column]
        noisy, pilot = (
            np.array([image[w].ravel() for w in windows], float) - mean for image in (plane, guide)
        )
        gram = pilot @ pilot.T + STABILISER * (pilot**2).sum() * np.eye(GROUP)
        combinations = np.linalg.solve(gram + penalty * np.eye(GROUP), gram)
        for window, combination in zip(windows, combinations, strict=True):
            weight = min(1 / (combination**2).sum(), GROUP)
            sums[window] += weight * (combination @ noisy + mean).reshape(8, 8)
            weights[window] += weight
    return sums / weights


@cache
def regression(grid):
    rng = np.random.default_rng(0)
    guide = (rng.normal(0, 3, (2, *shape_of(grid))).cumsum(axis=1) + 40).astype(np.float32)
    planes = guide + rng.normal(0, 5, guide.shape).astype(np.float32)
    corners, variance = defined_groups(guide[0]), rng.uniform(5, 50, (2, *grid)).astype(np.float32)
    expected = [defined_ridge(planes[n], guide[n], corners, variance[n], 1 + n) for n in range(2)]
    return (planes, guide, corners, variance), np.float32(expected)


def run(backend, kernel, *arrays):
    return to_host(kernel(*map(backend.xp.asarray, arrays)))


def test_the_search_is_a_disc_within_the_margin_from_the_centre_outwards():
    radii = np.hypot(*OFFSETS.T)
    assert len(np.unique(OFFSETS, axis=0)) == len(OFFSETS)
    assert radii[0] == 0
    assert (np.diff(radii) > -1e-9).all()
    assert radii[-1] <= REACH
    assert len(OFFSETS) == pytest.approx(np.pi * radii[-1] ** 2, rel=0.02)


@pytest.mark.parametrize("grid", GRIDS, ids=str)
def test_matching_follows_the_definition_and_the_nearer_block_wins_a_tie(backend, grid):
    plane = np.random.default_rng(0).integers(0, 4, shape_of(grid)).astype(np.float32)  # exact distances
    assert_array_equal(run(backend, match_blocks, plane), defined_groups(plane), strict=True)


@pytest.mark.parametrize("contrast", [0, 1e-9, 1, 1e4])
def test_matching_finds_the_least_distances_to_13_bits(backend, contrast):
    plane = np.random.default_rng(0).normal(0, contrast, shape_of((3, 5))).astype(np.float32)
    groups, (places, distances) = run(backend, match_blocks, plane), candidates(plane)
    chosen = groups[..., None] == places[:, :, None]
    assert chosen.sum(axis=2).max() == 1
    assert_array_equal(groups[..., 0], places[..., 0])
    assert_allclose(
        (chosen * distances[:, :, None]).sum(axis=3), np.sort(distances)[..., :GROUP], rtol=2**-13
    )


@pytest.mark.parametrize("grid", [(1, 1), (1, 7), (7, 1), (8, 8), (2, 9), (16, 2), (17, 3), (37, 1)], ids=str)
def test_regression_follows_the_definition(backend, grid):
    arguments, expected = regression(grid)
    assert_allclose(
        run(backend, partial(ridge, full=1), *arguments), expected, rtol=0, atol=2e-3, strict=True
    )


@pytest.mark.parametrize("flat", [False, True])
def test_regression_without_noise_keeps_the_image_even_if_its_blocks_are_equal(backend, flat):
    (_, guide, corners, variance), _ = regression((2, 9))
    image = np.full_like(guide, 7) if flat else guide
    assert_allclose(
        run(backend, partial(ridge, full=0), image, image, corners, 0 * variance), image, rtol=0, atol=1e-4
    )
