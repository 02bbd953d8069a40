"""Yao and Theta graphs: each point is joined to its nearest in every cone of a fan.

They are due to Yao (1982), and to Clarkson (1987) and Keil (1988). docs/graphs.md gives their stretch.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pcloud.base.arrays import CloudLike, Floats, Ints
from pcloud.core.cloud import points_of
from pcloud.core.distinct import distinct_points
from pcloud.core.fan import ConeFan
from pcloud.core.graph import Graph
from pcloud.core.memory import require_memory
from pcloud.graphs.edges import Edges, edges_between, join_edges, to_graph
from pcloud.search.batches import Batch, batch_size, blank_answers, for_each_batch
from pcloud.search.cone_index import check_fan
from pcloud.search.fans import search_fan
from pcloud.search.kdtree import KdTree, build_tree


def yao_graph(cloud: CloudLike, fan: ConeFan, *, workers: int = -1) -> Graph:
    """Join each point to its nearest in every cone, and each repeated point to its first copy.

    If the fan's diameter t is below 60 degrees, the graph holds a minimum spanning tree, and its
    ``stretch_bound`` is 1 / (1 - 2 sin(t/2)).

    Examples:
        >>> graph = yao_graph([[0, 0], [1, 0], [2, 0], [0, 1]], ConeFan(2, 12))
        >>> len(graph.edges), round(graph.stretch_bound, 2)
        (5, 2.07)
    """
    return _cone_graph(cloud, fan, False, workers)


def theta_graph(cloud: CloudLike, fan: ConeFan, *, workers: int = -1) -> Graph:
    """As ``yao_graph``, but nearness is measured along each cone's axis.

    In the plane the bound is the same. Above that it is 1 / (cos t - sin t), for t below 45 degrees.
    """
    return _cone_graph(cloud, fan, True, workers)


def proven_stretch(fan: ConeFan, along_axes: bool = False) -> float:
    angle = fan.diameter
    gain = math.cos(angle) - math.sin(angle) if along_axes and fan.dim > 2 else 1 - 2 * math.sin(angle / 2)
    return 1 / gain if gain > 1e-12 else math.inf


def _cone_graph(cloud: CloudLike, fan: ConeFan, along_axes: bool, workers: int) -> Graph:
    points = points_of(cloud)
    check_fan(fan, points.shape[1])
    require_memory(100 * len(points) * min(len(fan), len(points)), "this graph", "use a fan of fewer cones")
    distinct = distinct_points(points)
    tree = build_tree(distinct.points, workers)
    edges = fan_edges(tree, distinct.points, fan, workers, along_axes=along_axes)
    return to_graph(edges, distinct, proven_stretch(fan, along_axes))


def fan_edges(
    tree: KdTree,
    points: Floats,
    fan: ConeFan,
    workers: int,
    *,
    along_axes: bool = False,
    sources: Ints | None = None,
    max_distance: float = math.inf,
    thin: Callable[[Edges], Edges] = lambda edges: edges,
) -> Edges:
    """The edges from all points or some, in no order and with repeats. ``thin`` sees them batch by batch."""
    parts = []

    def work(batch: Batch) -> None:
        found = blank_answers(len(batch.rows), len(fan))
        search_fan(tree, fan, batch, found, max_distance=max_distance, along_axes=along_axes)
        query, cone = np.nonzero(found.rows != tree.row_count)
        rows = batch.rows if sources is None else sources[batch.rows]
        parts.append(thin(edges_between(points, rows[query], found.rows[query, cone])))

    queries = None if sources is None else points[sources]
    for_each_batch(tree, queries, work, workers, size=batch_size(len(fan)), label="Searching cones")
    return join_edges(parts)
