"""Euclidean minimum spanning trees, and clusters from cutting them."""

from __future__ import annotations

import functools
import math

import numpy as np

from pcloud.base.arrays import CloudLike, Floats, Ints
from pcloud.base.checks import one_of, real_number, whole_number
from pcloud.compiling.threads import run_blocks
from pcloud.core.cloud import points_of
from pcloud.core.distinct import distinct_points
from pcloud.core.fan import ConeFan, cones_for_diameter
from pcloud.core.graph import Graph
from pcloud.graphs.boruvka import boruvka_forest, find_shortest, new_frontier
from pcloud.graphs.cone_graphs import fan_edges
from pcloud.graphs.edges import NO_EDGES, Edges, connected_pieces, join_edges, lightest_forest, to_graph
from pcloud.search.kdtree import build_tree
from pcloud.search.pairs import closest_in_pairs, pairs_below
from pcloud.search.shortlist import squared_limit
from pcloud.search.walk import UNLIMITED

METHODS = ("auto", "boruvka", "yao", "wspd")
#: Each round of the Yao method reaches far enough to join this share of the pieces.
_JOINED_SHARE = 0.98
#: Any value above 1 lets no tree edge inside a set be as long as one across the pair.
_SEPARATION = 1.001


def emst(cloud: CloudLike, *, method: str = "auto", eps: float = 0, workers: int = -1) -> Graph:
    """Connect the finite points by a tree of least total length, in any dimension.

    Args:
        cloud: (n, d) points, a PointCloud, or a trimesh or Open3D geometry.
        method: "boruvka" searches the kd-tree directly, and is what "auto" takes, being the fastest.
            "yao" takes the tree from a Yao graph, in up to 6 dimensions. Both are exact.
            "wspd" takes it from the closest points of well-separated pairs.
        eps: The total length may be up to 1+eps times the least. Only "wspd" makes use of that.
        workers: Threads; -1 uses all cores.

    Examples:
        >>> tree = emst([[0, 0, 0], [0, 0, 0], [1, 0, 0]])
        >>> tree.edges.tolist(), tree.total_length
        ([[0, 1], [0, 2]], 1.0)
    """
    method, eps = one_of("method", method, METHODS), real_number("eps", eps)
    distinct = distinct_points(points_of(cloud))
    if method == "yao":
        return to_graph(_from_yao_graph(distinct.points, workers), distinct)
    if method == "wspd":
        return to_graph(_from_pairs(distinct.points, eps, workers), distinct)
    return to_graph(boruvka_forest(build_tree(distinct.points, workers), workers), distinct)


def clusters(cloud: CloudLike, gap: float, *, workers: int = -1, min_points: int = 1) -> Ints:
    """Label the pieces that remain when the spanning tree's edges longer than ``gap`` are cut.

    Returns:
        (n,) labels from 0, in the order of each cluster's first row. A row with NaN or inf has -1,
        and so have those of a cluster with fewer than ``min_points`` rows.

    Examples:
        >>> clusters([[0], [5], [1], [6]], gap=1)
        array([0, 1, 0, 1])
    """
    limit, least = squared_limit(real_number("gap", gap, infinite=True)), whole_number("min_points", min_points)
    distinct = distinct_points(points_of(cloud))
    forest = boruvka_forest(build_tree(distinct.points, workers), workers, limit)
    labels = connected_pieces(len(distinct.points), forest.ends)
    labels = labels if distinct.of_row is None else np.append(labels, -1)[distinct.of_row]
    is_large = np.bincount(labels[labels >= 0]) >= least
    return np.append(np.where(is_large, is_large.cumsum() - 1, -1), -1)[labels]


@functools.cache
def _narrow_fan(dim: int) -> ConeFan:
    return ConeFan(dim, cones_for_diameter(dim, math.radians(59.9), f"method='yao' in {dim} dimensions"))


def _from_yao_graph(points: Floats, workers: int) -> Edges:
    """Kruskal's algorithm on the Yao graph, whose edges are made in rounds of growing length.

    A tree edge is a Yao edge from both its ends. So a round needs only those from points that may have
    another piece within reach, and none from the largest piece.
    """
    fan, tree = _narrow_fan(points.shape[1]), build_tree(points, workers)
    frontier = new_frontier(tree, workers)
    forest = NO_EDGES
    rows = tree.rows[: tree.size]
    while len(forest.ends) < tree.size - 1:
        pieces = connected_pieces(tree.size, forest.ends)
        sizes, frontier.pieces[: tree.size] = np.bincount(pieces), pieces[rows]
        shortest = frontier.squares[find_shortest(frontier, len(sizes), UNLIMITED, workers)]
        reach = float(np.quantile(shortest, _JOINED_SHARE, method="higher"))
        sources = rows[(frontier.squares <= reach) & (pieces[rows] != sizes.argmax())]

        def thin(edges: Edges, pieces: Ints = pieces, reach: float = reach) -> Edges:
            between = pieces[edges.ends[:, 0]] != pieces[edges.ends[:, 1]]
            return lightest_forest(edges.take(between & (edges.squares <= reach)), pieces)

        found = fan_edges(tree, points, fan, workers, sources=sources, max_distance=math.sqrt(reach), thin=thin)
        if not reach:  # Points so close that their distance underflows lie in no cone.
            found = join_edges([found, boruvka_forest(tree, workers, 0.0)])
        forest = join_edges([forest, lightest_forest(found, pieces)])
    return forest


def _from_pairs(points: Floats, eps: float, workers: int) -> Edges:
    """Arya and Chan (2014), section 4: one nearly closest pair of points for each well-separated pair."""
    tree, parts = build_tree(points, workers, leaf_size=1), []

    def work(start: int, stop: int) -> None:
        ends, squares = closest_in_pairs(tree, pairs_below(tree, _SEPARATION, start + 1, stop + 1), eps)
        parts.append(lightest_forest(Edges(np.sort(ends, axis=1), squares)))

    run_blocks(work, tree.first_leaf - 1, 256, workers, "Joining pairs")
    return lightest_forest(join_edges(parts))
