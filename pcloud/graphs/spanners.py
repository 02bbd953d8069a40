"""Spanners: sparse graphs in which no path is much longer than the straight line.

They are greedy (Althöfer et al., 1993): an edge pq is added unless a path of at most t |pq| is known.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from pcloud.base.arrays import CloudLike, Floats, Ints
from pcloud.base.checks import stretch_factor, whole_number
from pcloud.base.errors import LimitError
from pcloud.compiling.compile import kernel
from pcloud.compiling.threads import run_blocks
from pcloud.core.cloud import points_of
from pcloud.core.distinct import Distinct, distinct_points
from pcloud.core.fan import cones_for_diameter
from pcloud.core.graph import Graph, check_graph
from pcloud.core.memory import require_memory
from pcloud.graphs.cone_cover import LONG_PATH_SHARE, cover_points, new_cover_rule
from pcloud.graphs.edges import NO_EDGES, Edges, edges_between, join_edges, shortest_first, to_graph
from pcloud.graphs.paths import Network, add_edge, new_network, sure_distance
from pcloud.search.kdtree import KdTree, build_tree
from pcloud.search.near_lists import near_lists
from pcloud.search.walk import new_probe

_NEAR_POINTS, _STEP = 16, 2048
#: A cloud of more than so many points is worked on in this many parts, whatever the number of threads.
_SMALLEST_PARTED, _PARTS = 20_000, 8
_MOST_EXACT_POINTS = 50_000


def spanner(cloud: CloudLike, stretch: float, *, faults: int = 0, workers: int = -1) -> Graph:
    """Connect the points by few edges, so that no shortest path exceeds ``stretch`` times the distance.

    Args:
        cloud: (n, d) points, a PointCloud, or a trimesh or Open3D geometry.
        stretch: Above 1. Nearer to 1, and in more dimensions, it takes more cones and edges.
        faults: The promise still holds among the rest after any this many points are removed.
        workers: Threads; -1 uses all cores. The result does not depend on it.

    Examples:
        >>> len(spanner([[0, 0], [1, 0], [1, 1], [0, 1]], stretch=1.5).edges)
        4
    """
    points, faults = points_of(cloud), whole_number("faults", faults, least=0)
    stretch = _check_stretch(stretch, points.shape[1])
    distinct = distinct_points(points)
    faults = min(faults, len(points))
    edges = _greedy_edges(build_tree(distinct.points, workers), 1 + (stretch - 1) * (1 - 1e-9), faults, workers)
    if faults and distinct.of_row is not None:
        return to_graph(_through_copies(edges, distinct, faults), Distinct(points, None, None), stretch)
    return to_graph(edges, distinct, stretch)


def _check_stretch(stretch: float, dim: int) -> float:
    stretch = stretch_factor(stretch)
    narrowest = 1.5 * math.acos((1 + (stretch - 1) * LONG_PATH_SHARE) / stretch)
    cones_for_diameter(dim, narrowest, f"a stretch of {stretch} in {dim} dimensions")
    return stretch


def _greedy_edges(tree: KdTree, stretch: float, faults: int, workers: int) -> Edges:
    """Pairs of near points go first and in order of length, as they give nearly all the edges."""
    if tree.size < 2:
        return NO_EDGES
    count = min(_NEAR_POINTS * (faults + 1), tree.size - 1, 512)
    require_memory(100 * tree.size * count, "this spanner", "allow fewer faults, or thin the cloud")
    near = near_lists(tree, count, workers).positions.ravel()
    own = np.arange(tree.size).repeat(count)
    codes = np.sort((np.minimum(own, near) * tree.size + np.maximum(own, near))[own != near])
    pairs = shortest_first(edges_between(tree.coords.T, *divmod(codes[np.diff(codes, prepend=-1) > 0], tree.size)))
    parts = np.linspace(0, tree.size, 1 + (_PARTS if tree.size > _SMALLEST_PARTED else 1)).astype(int)
    owners = np.searchsorted(parts, pairs.ends, side="right") - 1
    owners = np.where(owners[:, 0] == owners[:, 1], owners[:, 0], -1)

    def prune(known: Edges, part: int) -> Edges:
        ends, squares = pairs.take(owners == part)
        return _grow(
            tree, known, lambda net, a, b: a + _prune(net, tree, ends[a:b], squares[a:b], stretch, faults), 0, len(ends)
        )

    def cover(known: Edges, part: int) -> Edges:
        rule, probe = new_cover_rule(tree, new_network(0, 0), stretch, faults), new_probe(tree)
        return _grow(
            tree,
            known,
            lambda net, a, b: cover_points(rule._replace(network=net), tree, probe, a, b),
            *parts[part : part + 2],
        )

    def in_parts(step: Callable[[Edges, int], Edges], known: Edges, label: str) -> Edges:
        """Each part adds to its own copy of the graph. What a part has proven holds in the union too."""
        added: dict[int, Edges] = {}
        last = len(parts) - 2  # Later points have more pairs to settle, so they start first.
        run_blocks(lambda part, _: added.update({last - part: step(known, last - part)}), last + 1, 1, workers, label)
        return join_edges([known, *(added[part] for part in sorted(added))])

    edges = in_parts(prune, NO_EDGES, "Pruning near pairs")
    edges = in_parts(cover, join_edges([edges, prune(edges, -1)]), "Covering cones")
    return Edges(np.sort(tree.rows[edges.ends], axis=1), edges.squares)


def _grow(tree: KdTree, known: Edges, step: Callable[[Network, int, int], int], first: int, last: int) -> Edges:
    """The edges that a step adds to the known ones. It says how far it got, which is less if room ran out."""
    network = new_network(tree.size, 2 * len(known.ends) + 4 * tree.size)
    _add_edges(network, known.ends, known.squares)
    for start in range(first, last, _STEP):
        stop = min(start + _STEP, last)
        while (start := step(network, start, stop)) < stop:
            require_memory(120 * len(network.links), "this spanner", "allow a larger stretch")
            network = new_network(tree.size, 2 * len(network.links), network)
    return edges_between(tree.coords.T, *network.links[2 * len(known.ends) : network.state.links, 0].reshape(-1, 2).T)


@kernel
def _add_edges(network: Network, ends: Ints, squares: Floats) -> None:
    for edge in range(len(ends)):
        add_edge(network, ends[edge, 0], ends[edge, 1], math.sqrt(squares[edge]))


@kernel
def _prune(network: Network, tree: KdTree, ends: Ints, squares: Floats, stretch: float, faults: int) -> int:
    """Keep each pair that has no short path yet. Returns how many it got through before room ran out."""
    for pair in range(len(ends)):
        if network.state.links + 2 > len(network.links):
            return pair
        length = math.sqrt(squares[pair])
        if sure_distance(network, tree, ends[pair, 0], ends[pair, 1], stretch * length, faults) == np.inf:
            add_edge(network, ends[pair, 0], ends[pair, 1], length)
    return len(ends)


def _through_copies(edges: Edges, distinct: Distinct, faults: int) -> Edges:
    """Let the first faults + 1 copies of a point all carry its edges, and join every copy to those."""
    assert distinct.of_row is not None
    rows = np.flatnonzero(distinct.of_row >= 0)
    rows = rows[np.argsort(distinct.of_row[rows], kind="stable")]
    places = distinct.of_row[rows]
    ranks = np.arange(len(rows)) - np.searchsorted(places, places)
    hubs = np.full((min(faults, ranks.max(initial=0)) + 1, len(distinct.points)), -1)
    hubs[ranks[ranks <= faults], places[ranks <= faults]] = rows[ranks <= faults]
    parts = [Edges(np.column_stack([hub[places], rows]), np.zeros(len(rows))) for hub in hubs]
    for one, other in itertools.product(hubs[:, edges.ends[:, 0]], hubs[:, edges.ends[:, 1]]):
        parts.append(Edges(np.column_stack([one, other]), edges.squares))
    ends, squares = join_edges(parts)
    return Edges(np.sort(ends, axis=1), squares).take((ends >= 0).all(axis=1) & (ends[:, 0] != ends[:, 1]))


def measure_stretch(cloud: CloudLike, graph: Graph, *, sample: int | None = None, seed: int = 0) -> float:
    """The largest ratio of shortest path to distance; inf if the finite points are not all connected.

    It is exact for up to 50,000 points. With ``sample``, it looks from that many random points to all
    others, which gives a lower bound.

    Examples:
        >>> corner = [[0, 3], [0, 0], [4, 0]]
        >>> measure_stretch(corner, spanner(corner, 2))
        1.4
    """
    from scipy.sparse.csgraph import dijkstra
    from scipy.spatial.distance import cdist

    points = points_of(cloud)
    check_graph(graph, len(points))
    sources = finite = np.flatnonzero(np.isfinite(points).all(axis=1))
    if sample is not None:
        random = np.random.default_rng(whole_number("seed", seed, least=0))
        sources = random.permutation(finite)[: whole_number("sample", sample)]
    elif len(finite) > _MOST_EXACT_POINTS:
        raise LimitError(f"the exact stretch takes too long past {_MOST_EXACT_POINTS:,} points; give a sample size")
    matrix, worst = graph.to_scipy(), [1.0]

    def work(start: int, stop: int) -> None:
        paths = dijkstra(matrix, indices=sources[start:stop])[:, finite]
        with np.errstate(divide="ignore", invalid="ignore"):
            worst.append(np.nanmax(paths / cdist(points[sources[start:stop]], points[finite]), initial=1))

    run_blocks(work, len(sources), 1 + (1 << 21) // (len(points) + 1), 1, "Measuring stretch")
    return float(max(worst))
