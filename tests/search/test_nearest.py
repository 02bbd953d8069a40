import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import cKDTree

from pcloud.search.kdtree import build_tree
from pcloud.search.nearest import nearest_around


@pytest.mark.parametrize("count", [5, 40, 3000])
@pytest.mark.parametrize("max_distance", [0.08, np.inf])
def test_a_search_from_any_point_finds_the_nearest(count, max_distance, rng):
    points, places = rng.random((count, 3)), rng.uniform(-0.2, 1.2, (1500, 3))
    found = nearest_around(build_tree(points), places, rng.integers(count, size=len(places)), 9, 2, max_distance)
    distances, rows = cKDTree(points).query(places, 9, distance_upper_bound=max_distance)
    assert_array_equal(found.rows, rows)
    assert_allclose(found.distances, distances)
