"""Spanners of changing points, and spanning trees on them (Chan, Har-Peled and Jones, 2019, section 3.2)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pcloud.base.arrays import CloudLike, Ints
from pcloud.base.checks import stretch_factor, whole_number
from pcloud.core.graph import Graph
from pcloud.dynamic.orderings import LocalityOrderings
from pcloud.dynamic.sequences import PAIR_SHIFT, Changes, Sequences, decode_pairs
from pcloud.graphs.edges import NO_EDGES, Edges, connected_pieces, join_edges, lightest_forest, shortest_first


class GraphUpdate(NamedTuple):
    """The ids that an update inserted or removed, and the (m, 2) edges that came and went with them."""

    ids: Ints
    added: Ints
    removed: Ints


class DynamicSpanner:
    """A spanner of bounded degree: each point is joined to its faults + 1 neighbours on each side in every ordering.

    Args:
        dim: The dimension.
        stretch: The bound to prove, above 1. The family is large: 36,864 orderings in the plane at 2.
        faults: The bound still holds among the rest after any this many points fail.
        grid, bounds: As for LocalityOrderings; ``grid`` takes the place of ``stretch``.
        workers: Threads; -1 uses all cores.

    Attributes:
        stretch_bound: What is proven; inf if the grid is too coarse to prove any.
        degree_bound: No point has more edges.

    Examples:
        >>> spanner = DynamicSpanner(1, stretch=2)
        >>> spanner.insert([[0.1], [0.9]]).added
        array([[0, 1]])
    """

    def __init__(
        self,
        dim: int,
        stretch: float | None = None,
        *,
        faults: int = 0,
        grid: int | None = None,
        bounds: ArrayLike = (0, 1),
        workers: int = -1,
    ) -> None:
        stretch = None if stretch is None else stretch_factor(stretch)
        # An edge of length (1 + 2e)|pq| and two paths of stretch t over e|pq| each must fit in t|pq|.
        orderings = LocalityOrderings(dim, stretch and (stretch - 1) / (2 * stretch + 2), grid=grid, bounds=bounds)
        reach = whole_number("faults", faults, least=0) + 1
        self.stretch_bound = (1 + 2 * orderings.eps) / (1 - 2 * orderings.eps) if orderings.eps < 0.5 else math.inf
        self.dim = dim
        self.degree_bound = 2 * reach * len(orderings)
        self._sequences = Sequences(orderings, reach, workers)

    def __len__(self) -> int:
        return len(self._sequences)

    @property
    def next_id(self) -> int:
        """The id that the next point will get."""
        return self._sequences.next_id

    @property
    def nbytes(self) -> int:
        """About the memory that it holds."""
        return self._sequences.nbytes

    def insert(self, points: CloudLike) -> GraphUpdate:
        """Add (m, dim) points, or one."""
        return self._apply(self._sequences.insert(points))

    def remove(self, ids: ArrayLike) -> GraphUpdate:
        """Remove one id or many. If any is not live, nothing is removed."""
        return self._apply(self._sequences.remove(ids))

    @property
    def graph(self) -> Graph:
        """The edges as they are now. Its vertices are all ids so far."""
        ends, squares = shortest_first(self._edges(self._all_pairs()))
        return Graph(ends, np.sqrt(squares), self.next_id, self.stretch_bound)

    def _apply(self, changes: Changes) -> GraphUpdate:
        return GraphUpdate(changes.ids, decode_pairs(changes.added), decode_pairs(changes.removed))

    def _all_pairs(self) -> Ints:
        return decode_pairs(np.fromiter(self._sequences.pairs, np.int64))

    def _edges(self, ends: Ints) -> Edges:
        return Edges(ends, self._sequences.squared_lengths(ends))


class DynamicSpanningTree(DynamicSpanner):
    """The minimum spanning tree of a DynamicSpanner, so at most ``stretch_bound`` times as long as the least.

    Updates give the changes of the tree. Each takes time linear in the points,
    and if it breaks the tree, in the spanner's edges.

    Examples:
        >>> tree = DynamicSpanningTree(1, stretch=2)
        >>> ids = tree.insert([[0.25], [0.75]]).ids
        >>> tree.insert([0.5]).removed, tree.graph.total_length
        (array([[0, 1]]), 0.5)
    """

    _tree = NO_EDGES

    @property
    def graph(self) -> Graph:
        """The tree as it is now. Its vertices are all ids so far."""
        return Graph(self._tree.ends.copy(), np.sqrt(self._tree.squares), self.next_id)

    def _apply(self, changes: Changes) -> GraphUpdate:
        before, offered = _codes(self._tree), decode_pairs(changes.added)
        kept = self._tree.take(~np.isin(before, changes.removed))
        if len(kept.ends) < len(before):  # Of the old edges, only those across a break can enter the tree.
            pairs = self._all_pairs()
            names, ends = np.unique(np.vstack([kept.ends, pairs]), return_inverse=True)
            ends = ends.reshape(-1, 2)
            pieces = connected_pieces(len(names), ends[: len(kept.ends)])[ends[len(kept.ends) :]]
            offered = np.vstack([offered, pairs[pieces[:, 0] != pieces[:, 1]]])
        self._tree = lightest_forest(join_edges([kept, self._edges(offered)]))
        after = _codes(self._tree)
        added, removed = np.setdiff1d(after, before), np.setdiff1d(before, after)
        return GraphUpdate(changes.ids, decode_pairs(added), decode_pairs(removed))


def _codes(edges: Edges) -> Ints:
    return edges.ends[:, 0] << PAIR_SHIFT | edges.ends[:, 1]
