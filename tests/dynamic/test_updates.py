import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule
from numpy.testing import assert_array_equal
from scipy.sparse.csgraph import minimum_spanning_tree

from pcloud import Cone, ConeFan, ConeIndex
from pcloud.dynamic import DynamicClosestPair, DynamicIndex, DynamicNearest, DynamicSpanner, DynamicSpanningTree, pairs
from tests.support import (
    KINDS,
    brute_nearest,
    distances,
    in_round_cone,
    make_cloud,
    places_near,
    prim_lengths,
    seeds,
    true_stretch,
)


class Churn(RuleBasedStateMachine):
    """Inserts and removals on several structures at once, beside a plain table of all points so far."""

    @initialize(seed=seeds)
    def begin(self, seed):
        self.rng = np.random.default_rng(seed)
        self.structures = self.make()
        self.points = np.empty((0, self.dim))
        self.colors = np.empty(0, int)
        self.live = np.empty(0, int)

    @rule(size=st.sampled_from([1, 1, 0.1, 0.5]), color=st.sampled_from([0, 1]), repeat=st.booleans())
    def insert(self, size, color, repeat):
        new = self.draw_points(1 if size == 1 else int(size * self.most))
        new = self.points[self.rng.integers(len(self.points), size=len(new))] if repeat and len(self.points) else new
        ids = np.arange(len(new)) + len(self.points)
        for structure in self.structures:
            result = (
                structure.insert(new, color) if isinstance(structure, DynamicClosestPair) else structure.insert(new)
            )
            assert_array_equal(self.note(structure, result), ids)
        self.points, self.live = np.vstack([self.points, new]), np.append(self.live, ids)
        self.colors = np.append(self.colors, [color] * len(new))

    @rule(share=st.sampled_from([0.05, 0.3, 1]))
    def remove(self, share):
        gone = self.rng.permutation(self.live)[: int(np.ceil(share * len(self.live)))]
        for structure in self.structures:
            self.note(structure, structure.remove(gone))
        self.live = np.setdiff1d(self.live, gone)

    @rule()
    def refuse(self):
        dead = np.setdiff1d(np.arange(len(self.points) + 1), self.live)[0]
        for structure in self.structures:
            for ids in ([*self.live[:2], dead], [*self.live[:1], *self.live[:1]] or [-1]):
                with pytest.raises(ValueError, match=r"unknown, or was already removed|twice"):
                    structure.remove(ids)
            for points in self.bad_points():
                with pytest.raises(ValueError, match=r"shape|outside the bounds|must lie within"):
                    structure.insert(points, *[0] * isinstance(structure, DynamicClosestPair))

    def note(self, structure, result):
        return result

    def check_pair(self, structure):
        reds, blues = (self.live[self.colors[self.live] == color] for color in (0, 1))
        least = distances(self.points[reds], self.points[blues]).min(initial=np.inf)
        pair = structure.pair
        assert least * (1 - 1e-15) <= pair.distance <= least * (1 + structure.eps) * (1 + 1e-15)
        assert least == np.inf or (pair.first in reds and pair.second in blues)


class OnTrees(Churn):
    most = 1500

    def make(self):
        self.dim = int(self.rng.choice([2, 3]))
        return [DynamicIndex(self.dim), DynamicClosestPair(self.dim), DynamicClosestPair(self.dim, 0.5)]

    def draw_points(self, count):
        return make_cloud(self.rng.choice(KINDS), count, self.dim, self.rng)

    def bad_points(self):
        return [np.ones((2, self.dim + 1)), np.full((1, self.dim), 1e200)]

    @invariant()
    def answers_equal_brute_force(self):
        index, *gaps = self.structures
        live = self.points[self.live]
        k = int(self.rng.choice([1, 4]))
        places = places_near(live, self.rng, 12)
        names = np.append(self.live, len(self.points))
        fan = ConeFan(self.dim, 8)
        cone = Cone(self.rng.normal(size=places.shape), self.rng.uniform(0, 3, 12))
        for found, expected in (
            (index.query(places, k=k), brute_nearest(live, places, k)),
            (index.query(places, cone, k), brute_nearest(live, places, k, in_round_cone(live, places, cone))),
            (index.query_fan(places, fan, k), ConeIndex(live).query_fan(places, fan, k)),
        ):
            assert_array_equal(found[0], expected[0])
            assert np.isin(found[1], names).all()
            known = np.isfinite(found[0])
            offsets = self.points[found[1][known]] - places[np.nonzero(known)[0]]
            np.testing.assert_allclose(np.linalg.norm(offsets, axis=1), found[0][known])
        assert len(index) == len(self.live)
        assert_array_equal(index.points(), live)
        for pair in gaps:
            self.check_pair(pair)


class OnOrderings(Churn):
    most = 16

    def make(self):
        self.dim = int(self.rng.choice([1, 2]))
        graphs = {"stretch": 1.3} if self.dim == 1 else {"grid": 32}
        ordered = [
            kind(self.dim, eps, method="orderings") for kind, eps in ((DynamicNearest, 0.55), (DynamicClosestPair, 1.1))
        ]
        structures = [*ordered, DynamicSpanner(self.dim, **graphs, faults=1), DynamicSpanningTree(self.dim, **graphs)]
        self.edges = {structure: set() for structure in structures[2:]}
        return structures

    def draw_points(self, count):
        return make_cloud(self.rng.choice(["uniform", "clustered", "repeated"]), count, self.dim, self.rng).clip(0, 1)

    def bad_points(self):
        return [np.ones((2, self.dim + 1)), np.vstack([np.zeros(self.dim), np.full(self.dim, 1.5)])]

    def note(self, structure, result):
        if structure not in self.edges:
            return result
        added, removed = (set(map(tuple, edges.tolist())) for edges in result[1:])
        assert removed <= self.edges[structure]
        assert not added & self.edges[structure]
        self.edges[structure] = self.edges[structure] - removed | added
        return result.ids

    @invariant()
    def answers_are_within_their_bounds(self):
        nearest, pair, spanner, tree = self.structures
        live = self.points[self.live]
        places = self.rng.random((5, self.dim))
        exact = distances(places, live).min(axis=1, initial=np.inf)
        assert ((exact <= nearest.query(places)[0]) & (nearest.query(places)[0] <= 1.55 * exact)).all()
        self.check_pair(pair)
        for structure, edges in self.edges.items():
            assert edges == set(map(tuple, structure.graph.edges.tolist()))
        edges = np.searchsorted(self.live, spanner.graph.edges)
        failed = self.rng.permutation(len(live))[:1]
        assert true_stretch(live, edges, failed) <= spanner.stretch_bound < 4
        assert len(tree.graph.edges) == max(len(live) - 1, 0)
        assert tree.graph.total_length <= tree.stretch_bound * prim_lengths(live).sum()


TestOnTrees, TestOnOrderings = OnTrees.TestCase, OnOrderings.TestCase
TestOnTrees.settings = settings(max_examples=25, stateful_step_count=14)
TestOnOrderings.settings = settings(max_examples=12, stateful_step_count=10)


def test_a_coarse_family_has_bounded_degree_and_its_tree_is_its_spanners(rng):
    spanner, tree = DynamicSpanner(2, grid=2), DynamicSpanningTree(2, grid=2)
    for step in range(6):
        points = rng.random((200, 2))
        for structure in (spanner, tree):
            structure.insert(points)
            structure.remove(np.arange(70) + 70 * step)
    assert np.bincount(spanner.graph.edges.ravel()).max() <= spanner.degree_bound == 12
    assert spanner.stretch_bound == np.inf
    assert tree.graph.total_length == pytest.approx(minimum_spanning_tree(spanner.graph.to_scipy()).sum())


def test_memory_follows_the_live_points_and_ties_go_to_the_lower_id(rng):
    index = DynamicIndex(2)
    for _ in range(50):
        ids = index.insert(rng.random((2000, 2)))
        index.remove(ids[10:])
    assert sum(len(part.ids) for part in index._parts) <= 1.5 * len(index) == 750
    first = index.insert([[7, 7]] * 9000)[0]
    _ = index.insert([np.nan, 7])
    last = index.insert([7, 7])[0]
    assert index.query([7, 7], k=2)[1].tolist() == [[first, first + 1]]
    index.remove(np.arange(first, last))
    assert index.query([7, 7], k=2, max_distance=1)[1].tolist() == [[last, index.next_id]]


@pytest.mark.parametrize("trail", [1, 8])
def test_points_that_move_away_from_two_clouds_cost_no_search_by_the_clouds(trail, rng, monkeypatch):
    gap, searched, find_older = DynamicClosestPair(3), [], pairs.find_older
    movers = [list(gap.insert([[2 + step, 99 * color, 0] for step in range(trail)], 1 - color)) for color in (0, 1)]
    clouds = [rng.random((4000, 3)) + np.array([0, 99 * color, 0]) for color in (0, 1)]
    for color, cloud in enumerate(clouds):
        gap.insert(cloud, color)
    monkeypatch.setattr(pairs, "find_older", lambda *given: searched.append(len(given[4].rows)) or find_older(*given))
    for step in range(5 * trail + 20):
        if step == 5 * trail:
            searched.clear()
        for color in (0, 1):
            movers[color] += list(gap.insert([2 + (trail + step) / 3 + trail / 1.5, 99 * color, 0], 1 - color))
            gap.remove(movers[color].pop(0))
        assert gap.pair.distance < 99
    assert sum(searched) < 1000
