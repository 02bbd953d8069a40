import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.sparse.csgraph import connected_components

from pcloud import LimitError, clusters, emst, well_separated_pairs
from tests.support import KINDS, clouds, distances, grid, prim_lengths

METHODS = ["auto", "boruvka", "yao", "wspd"]


@settings(max_examples=120)
@given(clouds(dims=(1, 2, 3, 4), sizes=(0, 1, 2, 7, 33, 150, 900)))
def test_every_method_gives_prims_lengths(case):
    points = case[0]
    trees = {method: emst(points, method=method) for method in METHODS[1:]}
    expected = prim_lengths(points)
    for tree in trees.values():
        assert_array_equal(tree.lengths, expected)
        assert_array_equal(tree.lengths, distances(points)[tuple(tree.edges.T)])
        assert connected_components(tree.to_scipy())[0] == min(len(points), 1)


@settings(max_examples=120)
@given(clouds(dims=(1, 2, 3, 4), sizes=(0, 1, 2, 7, 33, 150, 900), kinds=[k for k in KINDS if k != "exponential"]))
def test_the_exact_methods_break_ties_alike(case):
    """Over an exponential spread, rounding makes lengths tie that are not equal."""
    assert_array_equal(emst(case[0], method="yao").edges, emst(case[0], method="boruvka").edges)


@given(clouds(sizes=(33, 700)), st.sampled_from([0.01, 0.2, 3]))
def test_the_tree_from_pairs_is_within_eps(case, eps):
    tree, least = emst(case[0], method="wspd", eps=eps), prim_lengths(case[0]).sum()
    assert connected_components(tree.to_scipy())[0] == 1
    assert least * (1 - 1e-12) <= tree.total_length <= least * (1 + eps)


@pytest.mark.parametrize("method", METHODS)
def test_known_trees(method):
    assert emst(grid(10)[:, :2], method=method).total_length == 99
    tree = emst([[0, 0, 0], [np.nan, 0, 0], [0, 0, 0], [1, 0, 0]], method=method)
    assert (tree.edges.tolist(), tree.total_length, tree.to_scipy().nnz) == ([[0, 2], [0, 3]], 1, 4)
    assert len(emst([[0, 0], [1e-200, 0], [1, 0]], method=method).edges) == 2


def test_a_large_tree_is_the_same_on_any_number_of_workers(rng):
    points = np.round(rng.random((80_000, 2)) ** 2 * 2000)
    assert_array_equal(emst(points, workers=3).edges, emst(points, method="yao", workers=1).edges)


def test_high_dimensions_work_but_not_with_a_fan(rng):
    points = rng.random((200, 20))
    assert_array_equal(emst(points).lengths, prim_lengths(points))
    with pytest.raises(LimitError, match="more cones than the limit"):
        emst(points, method="yao")


@given(clouds(sizes=(1, 2, 33, 700)))
def test_clusters_are_the_pieces_of_the_graph_of_short_distances(case):
    points, rng = case
    gap = rng.choice([0, *prim_lengths(points)])
    labels = clusters(np.vstack([points, np.full(points.shape[1], np.nan)]), gap)
    assert labels.tolist() == [*connected_components(distances(points) <= gap)[1], -1]


@given(clouds(sizes=(0, 1, 2, 7, 60)), st.sampled_from([0.5, 2, 8]))
def test_well_separated_pairs_part_every_two_points_once(case, separation):
    between = distances(case[0])
    parted = np.eye(len(between), dtype=int)
    for first, second in well_separated_pairs(case[0], separation):
        diameter = max(between[np.ix_(rows, rows)].max() for rows in (first, second))
        assert between[np.ix_(first, second)].min() >= separation * diameter * (1 - 1e-12)
        parted[np.ix_(first, second)] += 1
        parted[np.ix_(second, first)] += 1
    assert (parted == 1).all()


def test_pairs_are_few_and_too_many_are_refused(rng, monkeypatch):
    assert len(well_separated_pairs(rng.random((4000, 2)), 1)) < 20 * 4000
    monkeypatch.setenv("PCLOUD_MEMORY_LIMIT", "1MB")
    with pytest.raises(LimitError, match="smaller separation"):
        well_separated_pairs(rng.random((4000, 2)), 50)


def test_lengths_that_differ_in_their_last_bits_are_still_sorted(rng):
    line = np.cumsum(1 + rng.integers(0, 9, 500) * 2.0**-43)[:, None]
    assert_array_equal(emst(line).lengths, np.sort(np.diff(line[:, 0])))
