import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pcloud import ConeFan, Graph, LimitError, emst, measure_stretch, spanner, theta_graph, yao_graph
from tests.support import clouds, distances, sphere, torus, true_stretch

small_clouds = clouds(dims=(1, 2, 3), sizes=(0, 1, 2, 7, 33, 150))


@pytest.mark.parametrize("make", [yao_graph, theta_graph])
@pytest.mark.parametrize(
    "fan", [ConeFan(2, 3), ConeFan(2, 9), ConeFan(3, 6), ConeFan(3, 100), ConeFan.orthants(4)], ids=repr
)
def test_cone_graphs_equal_brute_force(make, fan, rng):
    points, expected = rng.random((200, fan.dim)), set()
    for row, offsets in enumerate(points[None] - points[:, None]):
        cones = fan.classify(offsets)
        keys = np.linalg.norm(offsets, axis=1) if make is yao_graph else np.sum(offsets * fan.axes[cones], axis=1)
        nearest = (np.where(cones == cone, keys, np.inf).argmin() for cone in set(cones) - {-1})
        expected |= {(min(row, other), max(row, other)) for other in nearest}
    assert sorted(map(tuple, make(points, fan).edges)) == sorted(expected)


@given(small_clouds, st.sampled_from([yao_graph, theta_graph]))
def test_cone_graphs_keep_the_stretch_that_their_fan_proves(case, make):
    points = case[0]
    graph = make(points, ConeFan(points.shape[1], (2, 9, 200)[points.shape[1] - 1]))
    assert true_stretch(points, graph.edges) <= graph.stretch_bound * (1 + 1e-12) < 4


def test_a_wide_fan_proves_nothing():
    assert yao_graph(np.eye(2), ConeFan(2, 6)).stretch_bound == np.inf


@settings(max_examples=100)
@given(clouds(dims=(1, 2, 3, 4), sizes=(0, 1, 2, 7, 33, 250)), st.sampled_from([1.1, 1.5, 2, 10]))
def test_a_spanner_keeps_its_stretch_over_all_pairs(case, stretch):
    graph = spanner(case[0], stretch)
    found = true_stretch(case[0], graph.edges)
    assert found <= stretch == graph.stretch_bound
    assert measure_stretch(case[0], graph) == pytest.approx(found)


@pytest.mark.parametrize("shape", [sphere, lambda *given: torus(*given)[0]])
def test_long_pairs_across_a_surface_keep_it_too(shape, rng):
    points = shape(2500, rng)
    assert 1.25 < measure_stretch(points, spanner(points, 1.3)) <= 1.3


@given(clouds(dims=(2, 3), sizes=(3, 12, 90)), st.sampled_from([1, 2, 3]))
def test_the_stretch_outlasts_faults_among_the_neighbours(case, faults):
    points, rng = case
    edges = spanner(points, 1.5, faults=faults).edges
    for row in rng.integers(len(points), size=6):
        neighbours = edges[(edges == row).any(axis=1)].sum(axis=1) - row
        for removed in (neighbours[:faults], neighbours[-faults:], rng.permutation(neighbours)[:faults]):
            assert true_stretch(points, edges, removed) <= 1.5


def test_the_stretch_outlasts_every_choice_of_faults(rng):
    points = np.vstack([rng.random((12, 2)), 9 + rng.random((12, 2))])[[*range(24), 0, 0, 0, 5]]
    edges = spanner(points, 1.4, faults=2).edges
    assert max(true_stretch(points, edges, pair) for pair in itertools.combinations(range(28), 2)) <= 1.4
    assert len(edges) < 160


@pytest.mark.parametrize("dim", [2, 3])
def test_a_spanner_has_about_the_edges_of_the_exact_greedy_one(dim, rng):
    points, count = rng.random((300, dim)), 0
    between, paths = distances(points), np.where(np.eye(300), 0, np.inf)
    for first, second in zip(*np.unravel_index(np.argsort(between, axis=None), between.shape), strict=True):
        if paths[first, second] > 1.5 * between[first, second]:
            through = paths[first, :, None] + between[first, second] + paths[second]
            paths, count = np.minimum(paths, np.minimum(through, through.T)), count + 1
    assert len(spanner(points, 1.5).edges) < 1.2 * count


@pytest.mark.parametrize(
    ("dim", "stretch", "cause"),
    [(2, 1, "above 1"), (2, 0.5, "above 1"), (3, 1.0001, "more cones"), (30, 2, "more cones")],
)
def test_a_stretch_out_of_reach_is_refused_with_the_reason(dim, stretch, cause):
    with pytest.raises(ValueError, match=cause):
        spanner(np.eye(dim), stretch)


def test_measuring_from_a_sample_and_on_loose_graphs(rng):
    points = rng.random((300, 2))
    tree = emst(points)
    assert 1 < measure_stretch(points, tree, sample=5) <= measure_stretch(points, tree)
    assert measure_stretch(points, Graph(tree.edges[1:], tree.lengths[1:], 300)) == np.inf
    with pytest.raises(LimitError, match="sample"):
        measure_stretch(np.zeros((60_000, 1)), Graph(tree.edges, tree.lengths, 60_000))


def test_a_spanner_made_in_parts_keeps_its_stretch_with_any_number_of_threads(rng, monkeypatch):
    monkeypatch.setattr("pcloud.graphs.spanners._SMALLEST_PARTED", 100)
    points = sphere(500, rng)
    for faults in (0, 1):
        edges = spanner(points, 1.3, faults=faults).edges
        assert true_stretch(points, edges, rng.choice(500, faults)) <= 1.3
        np.testing.assert_array_equal(spanner(points, 1.3, faults=faults, workers=1).edges, edges)
