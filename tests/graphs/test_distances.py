from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pcloud import ConeIndex, closest_pair, cloud_distance, hausdorff
from pcloud.graphs import helper_grids
from tests.support import clouds, distances, places_near, sphere

errors = st.sampled_from([0, 0, 0.1, 2])


def within(found, exact, eps):
    return np.all((exact <= found) & (found <= exact * (1 + eps) * (1 + 1e-15)))


@given(clouds(sizes=(2, 7, 150, 1200)), errors)
def test_the_closest_pair_of_one_cloud(case, eps):
    between = distances(case[0]) + np.diag(np.full(len(case[0]), np.inf))
    distance, first, second = closest_pair(case[0], eps=eps)
    assert distance == between[first, second]
    assert within(distance, between.min(), eps)
    assert eps or first * len(between) + second == between.argmin()


@given(clouds(sizes=(1, 7, 150, 1200)), errors)
def test_distances_between_two_clouds(case, eps):
    b, rng = case
    a = places_near(b, rng, 900)[rng.integers(1, 4) :: 4]
    between, pair = distances(a, b), closest_pair(a, b, eps=eps)
    assert pair.distance == between[pair.first, pair.second]
    assert within(pair.distance, between.min(), eps)
    assert within(cloud_distance(a, b, eps=eps), between.min(axis=1), eps)
    assert within(hausdorff(b, a, eps=eps), max(between.min(axis=0).max(), between.min(axis=1).max()), eps)


@pytest.fixture
def helpers(monkeypatch):
    monkeypatch.setattr(helper_grids, "discrete_voronoi", spy := mock.Mock(wraps=helper_grids.discrete_voronoi))
    return spy


@pytest.mark.parametrize(("dim", "eps"), [(1, 0.02), (2, 0.02), (3, 0.1), (4, 0.3)])
def test_helpers_keep_the_bound_of_a_distance_between_distant_clouds(dim, eps, rng, helpers):
    a, b = rng.random((4000, dim)), rng.random((1500, dim)) + 60 * (1 + rng.random(dim))
    assert within(cloud_distance(a, b, method="grid", eps=eps), distances(a, b).min(axis=1), eps)
    assert helpers.called


@pytest.mark.parametrize(("dim", "eps"), [(2, 1e-5), (3, 1e-4), (4, 1e-3)])
def test_helpers_keep_the_bound_of_a_closest_pair(dim, eps, rng, helpers):
    """Within ``closest_pair``, the rough distance seldom leaves two cells with enough points for them."""
    a, b = (sphere(1500, rng, dim) + 30 * side for side in (0, 1))
    between = distances(a, b)
    assert within(between[helper_grids._closest_of_two_cells(a, b, eps * 28 * dim**0.5)], between.min(), eps)
    assert helpers.called


def test_a_closest_pair_on_a_grid_looks_at_a_constant_number_of_cells_for_each(monkeypatch):
    seen, query_radius = [], ConeIndex.query_radius
    monkeypatch.setattr(ConeIndex, "query_radius", lambda *a, **k: seen.append(query_radius(*a, **k)) or seen[-1])
    line = np.column_stack([np.arange(20_000) / 10, np.zeros(20_000)])
    assert closest_pair(line, line + np.array([0.03, 1]), method="grid", eps=1e-4).distance == pytest.approx(
        np.hypot(1, 0.03)
    )
    assert seen
    assert sum(len(rows) for _, _, rows in seen) < 5 * len(line)


@given(clouds(sizes=(1, 7, 150)), st.sampled_from([0.05, 0.5]))
def test_helper_grids_on_awkward_clouds(case, eps):
    b, rng = case
    a = places_near(b, rng, 300)[rng.integers(4) :: 4]
    assert within(closest_pair(a, b, method="grid", eps=eps).distance, distances(a, b).min(), eps)
    assert within(cloud_distance(a, b, method="grid", eps=eps), distances(a, b).min(axis=1), eps)


def test_missing_points():
    holed, nothing = [[np.nan, 0], [3, 4]], np.empty((0, 2))
    assert closest_pair(holed) == (np.inf, 2, 2)
    assert closest_pair(nothing, holed) == (np.inf, 0, 2)
    assert_array_equal(cloud_distance(holed, [[0, 0]]), [np.nan, 5])
    assert (hausdorff(holed, [[0, 0]]), hausdorff(holed, nothing)) == (5, np.inf)
