from itertools import pairwise

import numpy as np
import pytest

from gpuimg.backend import to_host
from gpuimg.filters import multiplied_estimates
from gpuimg.filters._multiplied import random_borders


def by_definition(series, borders, degree):
    total = np.zeros(len(series))
    for partition in borders:
        for start, stop in pairwise(partition):
            places = start + np.flatnonzero(np.isfinite(series[start:stop]))
            powers = np.vander(places - start, degree + 1)
            total[places] += powers @ np.linalg.lstsq(powers, series[places])[0]
    return np.where(np.isfinite(series), total / len(borders), series)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("missing", [0, 0.3])
def test_the_result_is_the_mean_of_piecewise_least_squares(backend, degree, missing):
    rng = np.random.default_rng(0)
    rows = np.where(rng.random((3, 90)) < missing, np.nan, rng.normal(size=(3, 90)))
    result = multiplied_estimates(backend.xp.asarray(rows), pieces=9, partitions=6, degree=degree, rng=4)
    expected = [by_definition(row, random_borders(90, 9, 6, 4), degree) for row in rows]
    np.testing.assert_allclose(to_host(result), expected, atol=1e-5)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("length", [1, 2, 3, 100, 100_000])
def test_a_polynomial_passes_unchanged(degree, length):
    series = (np.linspace(-1, 2, length) + 0.3) ** degree
    np.testing.assert_allclose(multiplied_estimates(series, degree=degree, partitions=3), series, atol=1e-5)


def test_fewer_pieces_smooth_more():
    noise = np.random.default_rng(0).normal(size=2000)
    few, many, every = (multiplied_estimates(noise, pieces=n).std() for n in (5, 200, 2000))
    assert 3 * few < many < 0.5 and every == pytest.approx(noise.std())


@pytest.mark.parametrize("axis", [0, 1, 2, -1])
def test_series_along_any_axis_are_independent(backend, axis):
    cube = np.random.default_rng(0).normal(size=(4, 7, 3))
    expected = np.apply_along_axis(multiplied_estimates, axis, cube, pieces=2, partitions=2)
    result = multiplied_estimates(backend.xp.asarray(cube), axis=axis, pieces=2, partitions=2)
    np.testing.assert_allclose(to_host(result), expected, atol=1e-5)


def test_partitions_follow_the_seed():
    series = np.random.default_rng(0).normal(size=99).tolist()
    default, same, other = (multiplied_estimates(series, **seed) for seed in ({}, {"rng": 0}, {"rng": 1}))
    assert (default == same).all() and (default != other).any()


@pytest.mark.parametrize(
    "option", [{"axis": 1}, {"pieces": 0}, {"pieces": 11}, {"partitions": 0}, {"degree": 3}]
)
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        multiplied_estimates(np.arange(10), **option)


@pytest.mark.parametrize(
    ("data", "cause"), [(3.0, "single number"), ([], "empty"), (np.ma.zeros(0), "empty")]
)
def test_what_is_no_series_is_refused(data, cause):
    with pytest.raises(ValueError, match=cause):
        multiplied_estimates(data)
