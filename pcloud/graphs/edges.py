"""Lists of edges on the way to a Graph, and Kruskal's algorithm on them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints
from pcloud.compiling.compile import inline, kernel
from pcloud.core.distinct import Distinct
from pcloud.core.graph import Graph


class Edges(NamedTuple):
    ends: Ints  # (m, 2)
    squares: Floats  # of the lengths

    def take(self, chosen: Ints | Bools) -> "Edges":
        numbers = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Edges(self.ends.take(numbers, axis=0), self.squares.take(numbers))


NO_EDGES = Edges(np.empty((0, 2), dtype=np.int64), np.empty(0))


def edges_between(points: Floats, first: Ints, second: Ints) -> Edges:
    """The lower row comes first, and the squares round as those of a search do."""
    squares = np.zeros(len(first))
    for column in points.T:
        squares += (column[first] - column[second]) ** 2
    return Edges(np.column_stack([np.minimum(first, second), np.maximum(first, second)]), squares)


def join_edges(parts: Sequence[Edges]) -> Edges:
    return Edges(*(np.concatenate(tables) for tables in zip(NO_EDGES, *parts, strict=True)))


def shortest_first(edges: Edges) -> Edges:
    """Sort by length and then by rows, and drop repeats. Only runs of nearly equal lengths pay for a slow sort."""
    # With each edge's number in place of its last bits, a plain sort does the work of the far slower argsort.
    count = len(edges.squares)
    number_bits = count.bit_length()
    keys = (edges.squares.view(np.int64) >> number_bits << number_bits) | np.arange(count)
    keys.sort()
    ordered = edges.take(keys & ((1 << number_bits) - 1))
    keys >>= number_bits
    ties = np.flatnonzero(keys[1:] == keys[:-1])
    if not len(ties):
        return ordered
    tied = np.zeros(count, dtype=bool)
    tied[ties] = tied[ties + 1] = True
    ends, squares = ordered.take(tied)
    order = np.lexsort((ends[:, 0] * (ends.max() + 1) + ends[:, 1], squares))
    ordered.ends[tied], ordered.squares[tied] = ends[order], squares[order]
    fresh = np.ones(count, dtype=bool)
    fresh[ties + 1] = (ordered.ends[ties] != ordered.ends[ties + 1]).any(axis=1)
    return ordered if fresh.all() else ordered.take(fresh)


def to_graph(edges: Edges, distinct: Distinct, stretch_bound: float = math.inf) -> Graph:
    """From edges between distinct points: each repeated point is joined to its first copy."""
    if distinct.rows is not None and distinct.of_row is not None:
        copies = np.flatnonzero(distinct.of_row >= 0)
        pairs = np.column_stack([distinct.rows[distinct.of_row[copies]], copies])
        repeats = Edges(pairs, np.zeros(len(pairs))).take(pairs[:, 0] != copies)
        edges = join_edges([Edges(distinct.rows[edges.ends], edges.squares), repeats])
    ends, squares = shortest_first(edges)
    return Graph(ends, np.sqrt(squares, out=squares), distinct.row_count, stretch_bound)


def lightest_forest(edges: Edges, pieces: Ints | None = None) -> Edges:
    """The edges of a minimum spanning forest; ``pieces`` labels the rows that are already connected."""
    ordered = shortest_first(edges)
    names, ends = np.unique(ordered.ends if pieces is None else pieces[ordered.ends], return_inverse=True)
    joins = np.empty(len(ordered.ends), dtype=bool)
    _join_all(np.arange(len(names), dtype=np.int64), ends.reshape(-1, 2), joins)
    return ordered.take(joins)


def connected_pieces(count: int, ends: Ints) -> Ints:
    """Number the connected pieces from 0, in the order of their first vertices."""
    parents = np.arange(count, dtype=np.int64)
    _join_all(parents, ends, np.empty(len(ends), dtype=bool))
    number_pieces(parents)
    return parents


@inline
def join(parents: Ints, first: int, second: int) -> bool:
    """Unite two sets, unless they are one. A parent is never higher than its child."""
    while parents[first] != parents[second]:  # Rem's algorithm, which shortens both paths on the way.
        if parents[first] < parents[second]:
            first, second = second, first
        above, parents[first] = parents[first], parents[second]
        if above == first:
            return True
        first = above
    return False


@kernel
def _join_all(parents: Ints, ends: Ints, joins: Bools) -> None:
    for edge in range(len(ends)):
        joins[edge] = join(parents, ends[edge, 0], ends[edge, 1])


@kernel
def number_pieces(parents: Ints) -> int:
    """Replace each parent by the number of its set, and count the sets."""
    count = 0
    for item in range(len(parents)):
        is_root = parents[item] == item
        parents[item] = count if is_root else parents[parents[item]]
        count += is_root
    return count
