from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.spatial import cKDTree

from pcloud import Cone, ConeFan, ConeIndex, LimitError, SimplicialCone
from tests.support import brute_nearest, clouds, distances, grid, in_round_cone, in_simplicial_cone, places_near

ks = st.sampled_from([1, 1, 2, 5, 40])
many = settings(max_examples=200)


def same(found, expected):
    assert_array_equal(found[0], expected[0])
    assert_array_equal(found[1], expected[1])


def some_limit(points, queries, rng):
    """No limit, or a distance that occurs."""
    return rng.choice(distances(queries, points).ravel()) if len(points) and rng.random() < 0.3 else np.inf


@many
@given(clouds(), ks)
def test_plain_queries_equal_brute_force(case, k):
    points, rng = case
    queries = places_near(points, rng)
    limit = some_limit(points, queries, rng)
    same(ConeIndex(points).query(queries, k=k, max_distance=limit), brute_nearest(points, queries, k, True, limit))


@many
@given(clouds(), ks, st.booleans())
def test_round_cones_equal_brute_force(case, k, per_query):
    points, rng = case
    queries = places_near(points, rng)
    count = len(queries) if per_query else 1
    axes = rng.normal(size=(count, points.shape[1])) if rng.random() < 0.5 else np.eye(points.shape[1])[[0] * count]
    cone = Cone(axes, np.radians(rng.choice([0, 1, 10, 30, 45, 89, 90, 91, 135, 179, 180], count)))
    limit = some_limit(points, queries, rng)
    expected = brute_nearest(points, queries, k, in_round_cone(points, queries, cone), limit)
    same(ConeIndex(points).query(queries, cone, k, max_distance=limit), expected)


@many
@given(clouds(), ks, st.sampled_from(["one", "each", "orthant"]))
def test_simplicial_cones_equal_brute_force(case, k, kind):
    points, rng = case
    queries, dim = places_near(points, rng), points.shape[1]
    shape = (len(queries), dim, dim) if kind == "each" else (dim, dim)
    cone = SimplicialCone(np.eye(dim) if kind == "orthant" else rng.normal(size=shape))
    expected = brute_nearest(points, queries, k, in_simplicial_cone(points, queries, cone))
    same(ConeIndex(points).query(queries, cone, k), expected)


@many
@given(clouds(sizes=(0, 1, 7, 150, 1200)), st.sampled_from([1, 3]), st.sampled_from([0, 4, 8, 20, 70]))
def test_fans_equal_brute_force(case, k, count):
    points, rng = case
    queries, dim = places_near(points, rng, 8), points.shape[1]
    fan = ConeFan(dim, count) if count and dim > 1 else ConeFan.orthants(dim)
    limit = some_limit(points, queries, rng)
    cones = fan.classify((points[None] - queries[:, None]).reshape(-1, dim)).reshape(len(queries), -1)
    found, rows = ConeIndex(points).query_fan(queries, fan, k, max_distance=limit)
    for cone in range(len(fan)):
        same((found[:, cone], rows[:, cone]), brute_nearest(points, queries, k, cones == cone, limit))


@given(clouds(dims=(2, 3, 5), sizes=(150, 2500)), ks, st.sampled_from([0.1, 1, 20]))
def test_eps_answers_are_within_their_bound_and_never_leave_the_cone(case, k, eps):
    points, rng = case
    index = ConeIndex(points)
    queries = places_near(points, rng)
    fan = ConeFan(points.shape[1], 8)
    cone = Cone(rng.normal(size=queries.shape), 0.5)
    inside = np.pad(in_round_cone(points, queries, cone), ((0, 0), (0, 1)), constant_values=True)
    for shape in (None, cone):
        found, rows = index.query(queries, shape, k, eps=eps)
        exact = index.query(queries, shape, k)[0]
        assert ((exact <= found) & (found <= exact * (1 + eps) * (1 + 1e-15))).all()
    assert np.take_along_axis(inside, rows, axis=1).all()
    found, rows = index.query_fan(queries, fan, k, eps=eps)
    assert (found <= index.query_fan(queries, fan, k)[0] * (1 + eps) * (1 + 1e-15)).all()
    query, number, _ = np.nonzero(rows < len(points))
    assert_array_equal(fan.classify(points[rows[rows < len(points)]] - queries[query]), number)


def test_a_large_cloud_equals_scipy_on_any_number_of_workers(rng):
    points, queries = rng.random((2, 70_000, 3))
    expected = cKDTree(points).query(queries, 3)[1]
    for workers in (1, 3):
        assert_array_equal(ConeIndex(points, workers=workers).query(queries, k=3, workers=workers)[1], expected)


def test_several_threads_may_share_an_index(rng):
    points, cone = rng.random((20_000, 3)), Cone([1, 0, 0], 0.4)
    index = ConeIndex(points)
    with ThreadPoolExecutor(4) as pool:
        for answer in pool.map(lambda _: index.query(points, cone), range(4)):
            same(answer, index.query(points, cone))


def test_rows_without_coordinates_keep_their_place_and_take_no_part():
    points = np.array([[np.nan, 0], [1, 0], [np.inf, 0], [3, 0]])
    found, rows = ConeIndex(points).query(points, k=3)
    assert rows.tolist() == [[4, 4, 4], [1, 3, 4], [4, 4, 4], [3, 1, 4]]
    assert found[1].tolist() == [0, 2, np.inf]


def test_the_apex_is_in_no_cone_and_the_boundary_is():
    index = ConeIndex(grid(3)[:, :2] * 0.1)
    assert index.query([0, 0], Cone([1, 0], np.pi / 4), k=3)[1].tolist() == [[1, 4, 2]]
    assert index.query([0, 0], Cone([1, 0], np.pi))[1].tolist() == [[1]]
    assert index.query([0, 0])[1].tolist() == [[0]]


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({"x": [[0, 0, 0]]}, ValueError, r"shape \(n, 2\)"),
        ({"k": 0}, ValueError, "at least 1"),
        ({"k": 10**13}, LimitError, "would take about"),
        ({"eps": -1}, ValueError, "eps"),
        ({"cone": 3}, TypeError, "k is the third"),
        ({"cone": Cone([0, 0, 1], 1)}, ValueError, "3 dimensions"),
        ({"cone": Cone([[0, 1]] * 2, 1)}, ValueError, "2 cones for 1 queries"),
        ({"workers": 0}, ValueError, "workers"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, error, cause):
    with pytest.raises(error, match=cause):
        ConeIndex([[0, 0], [1, 1]]).query(**{"x": [[0, 0]], **arguments})
