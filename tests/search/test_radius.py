import numpy as np
import pytest
from hypothesis import given

import pcloud
from pcloud import Cone, ConeIndex, SimplicialCone
from pcloud.dynamic import DynamicIndex
from tests.support import clouds, distances, in_round_cone, in_simplicial_cone, places_near


def assert_equals_brute_force(found, between, inside):
    offsets, lengths, indices = found
    queries, rows = np.nonzero(inside)
    order = np.lexsort((rows, between[inside], queries))
    np.testing.assert_array_equal(offsets, np.append(0, inside.sum(axis=1).cumsum()))
    np.testing.assert_array_equal(indices, rows[order])
    np.testing.assert_array_equal(lengths, between[inside][order])


@given(clouds(dims=(2, 3, 5)))
def test_a_radius_query_equals_brute_force_also_at_just_the_radius(case):
    points, rng = case
    queries, dim = places_near(points, rng), points.shape[1]
    queries[3] = np.nan
    between, index = distances(queries, points), ConeIndex(points)
    radii = np.nan_to_num(between[:, rng.integers(len(points))], nan=1) if len(points) else np.ones(len(queries))
    near = between <= radii[:, None]
    assert_equals_brute_force(index.query_radius(queries, radii), between, near)
    assert_equals_brute_force(index.query_radius(queries, np.inf), between, between < np.inf)
    cone = Cone(rng.normal(size=queries.shape), rng.uniform(0.1, 3))
    inside = near & in_round_cone(points, queries, cone)
    assert_equals_brute_force(index.query_radius(queries, radii, cone), between, inside)
    if dim == 3:
        cone = SimplicialCone(rng.normal(size=(3, 3)))
        inside = near & in_simplicial_cone(points, queries, cone)
        assert_equals_brute_force(index.query_radius(queries, radii, cone), between, inside)


def test_a_dynamic_index_answers_over_all_its_trees(rng):
    points, index = rng.random((6000, 3)), DynamicIndex(3)
    for part in (points[:5200], points[5200:5900], points[5900:]):
        index.insert(part)
    index.remove(np.arange(0, 6000, 7))
    between = distances(points[:50], points)
    assert_equals_brute_force(
        index.query_radius(points[:50], 0.2), between, (between <= 0.2) & (np.arange(6000) % 7 > 0)
    )


@pytest.mark.parametrize(("count", "size"), [(1000, r"15\.3 MB"), (200_000, r"59\d\.\d GB")])
def test_an_answer_past_the_memory_limit_is_refused_with_its_size(count, size, rng, monkeypatch):
    monkeypatch.setenv("PCLOUD_MEMORY_LIMIT", "10MB")
    points = rng.random((count, 3))
    with pytest.raises(pcloud.LimitError, match=size):
        ConeIndex(points).query_radius(points, 2)


@pytest.mark.parametrize("radius", [-1, np.nan, [1, 2], "wide", None])
def test_a_bad_radius_is_named(radius):
    with pytest.raises(pcloud.PcloudError, match="radius"):
        ConeIndex([[0, 0]]).query_radius([[0, 0]], radius)
