from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.spatial import cKDTree

from pcloud import Cone, ConeFan, ConeIndex, LimitError, SimplicialCone
from pcloud.search import cone_index, fans
from pcloud.search.walk import new_probe
from tests.support import UTM, brute_nearest, clouds, distances, grid, in_round_cone, in_simplicial_cone, places_near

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


def slanted(kind, count, rng):
    """Points along the boundary of a cone, and places beside them."""
    points = rng.random((count, 2))[:, [0, 0, 1]] if "wall" in kind else rng.random((count, 1)) * np.ones(2)
    points = points * [1, -1] + UTM[:2] if kind == "far line" else points
    points[:, 1] *= 1.0003 if "nearly" in kind else 1
    return points, points + 1e-7 * np.eye(points.shape[1])[1] * ("beside" in kind)


SLANTED = [
    ("line", ConeFan(2, 8)),
    ("far line", ConeFan(2, 8)),
    ("nearly that line", ConeFan(2, 8)),
    ("nearly that line", Cone([1, 0], np.pi / 4)),
    ("wall", ConeFan(3, 24)),
    ("nearly that wall", ConeFan(3, 24)),
    ("beside a wall", ConeFan(3, 24)),
    ("beside a wall", Cone([0, 1, 0], np.pi / 4)),
    ("beside a line", Cone([0, 1], 0.75 * np.pi)),
    ("beside a wall", SimplicialCone([[1, 1, 0], [0, 1, 0], [0, 0, 1]])),
]


@pytest.mark.parametrize(("kind", "cone"), SLANTED)
def test_points_along_a_slanted_boundary_cost_a_search_little_and_are_found_exactly(kind, cone, rng, monkeypatch):
    probes, work = [], []
    for module in (cone_index, fans):
        monkeypatch.setattr(module, "new_probe", lambda tree: probes.append(new_probe(tree)) or probes[-1])
    for count in (8000, 128_000):
        probes.clear()
        points, places = slanted(kind, count, rng)
        index = ConeIndex(points)
        rows = (index.query_fan if isinstance(cone, ConeFan) else index.query)(places[:8000], cone, k=2)[1][..., :1]
        work.append(sum(probe.effort.nodes for probe in probes))
    assert work[1] < 4 * work[0]  # Boxes along the axes would take 16 times as much.
    if isinstance(cone, ConeFan):  # Queries that share a leaf share a walk, which is given up in time.
        probes.clear()
        index.query_fan(places[np.argsort(places[:, 0])[:8000]], cone)
        assert sum(probe.effort.nodes for probe in probes) < 4 * work[1]
    places = places[:12]
    if isinstance(cone, ConeFan):
        cones = cone.classify((points - places[:, None]).reshape(-1, cone.dim)).reshape(12, -1)
        for number in rng.choice(len(cone), 4):
            np.testing.assert_array_equal(rows[:12, number], brute_nearest(points, places, 1, cones == number)[1])
    else:
        inside = (in_round_cone if isinstance(cone, Cone) else in_simplicial_cone)(points, places, cone)
        np.testing.assert_array_equal(rows[:12], brute_nearest(points, places, 1, inside)[1])


@given(clouds(dims=(2, 3, 5), sizes=(700, 2500)))
def test_slanted_bounds_never_hide_a_neighbour(case):
    """Here every search looks at them from its start."""
    points, rng = case
    dim, places, index = points.shape[1], places_near(points, rng), ConeIndex(points)
    axis = np.eye(dim)[0] if rng.random() < 0.5 else rng.normal(size=dim)
    cones = Cone(axis, np.radians(rng.choice([20, 45, 90, 135]))), SimplicialCone(np.tril(np.ones((dim, dim))))

    def answers():
        return [index.query_fan(places, ConeFan(dim, 8), k=2), *(index.query(places, cone, k=2) for cone in cones)]

    def eager(tree):
        probe = new_probe(tree)
        probe.effort.trust, probe.effort.credit = 256, 10**9
        return probe

    expected = answers()
    with mock.patch.object(cone_index, "new_probe", eager), mock.patch.object(fans, "new_probe", eager):
        for place in places:
            index.query_fan(place, ConeFan(dim, 8))
        np.testing.assert_equal(answers(), expected)
    assert index._tree.slants.any()


@given(clouds(dims=(2, 3), sizes=(200, 1500)))
def test_queries_of_one_leaf_together_find_what_they_find_alone(case):
    points, rng = case
    index, fan = ConeIndex(points), ConeFan(points.shape[1], int(rng.choice([4, 8, 24, 90])))
    places = np.vstack([points, places_near(points, rng)])
    limit = rng.choice([np.inf, np.nanmedian(index.query(places, k=9)[0][:, -1])])
    alone = index.query_fan(places, fan, k=2, max_distance=limit)  # Two neighbours always go query by query.
    np.testing.assert_equal(index.query_fan(places, fan, max_distance=limit), tuple(one[..., :1] for one in alone))
