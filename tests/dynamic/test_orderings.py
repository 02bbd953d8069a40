import itertools

import numpy as np
import pytest

from pcloud import LimitError
from pcloud.dynamic import DynamicSpanner, LocalityOrderings
from pcloud.dynamic.orderings import place_on_path
from tests.support import distances, true_stretch


@pytest.mark.parametrize("cells", [2, 4, 16, 64])
def test_each_two_cells_are_adjacent_in_some_walecki_path(cells):
    adjacent = set()
    for path in range(cells // 2):
        places = [place_on_path.py_func(cell, path, cells) for cell in range(cells)]
        assert sorted(places) == list(range(cells))
        adjacent |= {frozenset(pair) for pair in itertools.pairwise(np.argsort(places))}
    assert len(adjacent) == cells * (cells - 1) // 2


@pytest.mark.parametrize(("dim", "eps"), [(1, 0.05), (2, 0.55)])
def test_the_ordering_theorem_holds_for_every_pair(dim, eps, rng):
    points = np.vstack([rng.random((14, dim)), 0.5 + rng.normal(0, 1e-6, (8, dim)), np.zeros(dim), np.ones(dim)])
    family, between = LocalityOrderings(dim, eps), distances(points)
    strays = np.minimum(between[:, None], between[None]) > family.eps * between[..., None]
    served = np.zeros_like(between, dtype=bool)
    for member in range(len(family)):
        ranks = np.argsort(family.sort(points, member))
        inside = (ranks - ranks[:, None, None]) * (ranks - ranks[:, None]) < 0
        served |= ~(inside & strays).any(axis=2)
        assert member > 5 or not served.all()
    assert served.all()
    assert family.eps <= eps


def test_sizes_and_comparison(rng):
    family = LocalityOrderings(2, 0.5, bounds=[[-5, 0], [5, 1]])
    points = rng.random((20, 2))
    assert (len(family), family.grid) == (7680, 32)
    ordered = points[family.sort(points, 77)]
    assert {family.compare(a, b, 77) for a, b in itertools.combinations(ordered, 2)} == {-1}
    assert (family.compare(ordered[1], ordered[0], 77), family.compare(points[0], points[0], 3)) == (1, 0)


@pytest.mark.parametrize(
    ("make", "error", "cause"),
    [
        (lambda: DynamicSpanner(3, 1.2), LimitError, r"[\d,]+ orderings of 16 points would take about"),
        (lambda: LocalityOrderings(9, 0.1), LimitError, "orderings"),
        (lambda: LocalityOrderings(2, grid=6), ValueError, "power of two"),
        (lambda: LocalityOrderings(2), ValueError, "either"),
        (lambda: LocalityOrderings(2, grid=4).sort([[0, 2]], 0), ValueError, "outside the bounds"),
        (lambda: LocalityOrderings(2, grid=4).sort([[0, 1]], 48), ValueError, "below 48"),
    ],
)
def test_refusals(make, error, cause):
    with pytest.raises(error, match=cause):
        make()


@pytest.mark.parametrize("faults", [0, 1])
def test_a_spanner_far_from_complete_keeps_its_stretch(faults, rng):
    points, spanner = rng.random((420, 1)), DynamicSpanner(1, 1.5, faults=faults)
    spanner.insert(points)
    spanner.remove(np.arange(400, 420))
    edges = spanner.graph.edges
    assert len(edges) < 400 * 399 / 2 * (0.4 + 0.3 * faults)
    assert true_stretch(points[:400], edges, rng.choice(400, faults)) <= spanner.stretch_bound <= 1.5


def test_a_proven_spanner_in_the_plane_keeps_its_stretch_where_most_pairs_have_no_edge(rng):
    points = (rng.random((12, 1, 2)) * 0.9 + 1e-5 * rng.random((12, 20, 2))).reshape(-1, 2)
    spanner = DynamicSpanner(2, grid=32)
    spanner.insert(points)
    assert len(spanner.graph.edges) < 240 * 239 / 2 / 2
    assert 1 < true_stretch(points, spanner.graph.edges) <= spanner.stretch_bound
