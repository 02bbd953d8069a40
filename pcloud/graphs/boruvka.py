"""Borůvka's algorithm on the kd-tree: in each round, every piece takes its shortest edge to another.

Most such edges come from short lists of near points. A point searches the tree only when its list is
used up and it might still beat its piece's best. Edges of equal length go by their rows.

March, Ram and Gray (2010) run the same rounds on two trees at once.
"""

from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.compiling.compile import implements, inline, kernel
from pcloud.compiling.lanes import WIDTH, Lanes, load
from pcloud.compiling.threads import run_blocks
from pcloud.graphs.edges import Edges, join, number_pieces
from pcloud.search.kdtree import LEAF_SIZE, KdTree, Positions, box_distances, point_distance, positions_by_row
from pcloud.search.near_lists import NearLists, near_lists
from pcloud.search.nearest import NearestRule
from pcloud.search.regions import contains, rate_region
from pcloud.search.shortlist import Shortlists, clear_within, new_shortlists, precedes
from pcloud.search.walk import UNLIMITED, Probe, aim_at_position, new_probe, walk

_LIST_SIZE = 7
_LEAVES_AT_ONCE = 1024
#: A search looks this much farther than it must, in squared distance, to spare later rounds another.
_OVERSHOOT = 2.0
_ASK_LIST, _ASK_TREE, _MIXED = -2, -1, -1


class Frontier(NamedTuple):
    """What is known, by position, of each point's nearest in another piece."""

    tree: KdTree
    positions: Positions  # by row
    lists: NearLists
    pieces: Ints
    node_pieces: Ints  # the one piece below a node, or _MIXED
    partners: Positions  # that nearest point, or _ASK_LIST, or _ASK_TREE
    squares: Floats  # its squared distance; without a partner, a lower bound on that
    bounds: Floats  # by piece, an upper bound on its shortest edge


def new_frontier(tree: KdTree, workers: int) -> Frontier:
    """Of distinct finite points, each of them a piece of its own."""
    lists = near_lists(tree, _LIST_SIZE, workers)
    pieces = np.arange(tree.size + LEAF_SIZE, dtype=np.int64)
    positions = positions_by_row(tree)
    partners = np.full(tree.size, _ASK_LIST, dtype=np.int32)
    node_pieces = np.full(2 * tree.first_leaf + WIDTH, _MIXED, dtype=np.int64)
    return Frontier(tree, positions, lists, pieces, node_pieces, partners, np.zeros(tree.size), np.empty(tree.size))


def find_shortest(frontier: Frontier, piece_count: int, limit: float, workers: int) -> Ints:
    """For each piece, the position at which its shortest edge up to a squared length starts, or -1."""
    tree = frontier.tree
    frontier.bounds[:piece_count] = limit

    def search(start: int, stop: int) -> None:
        _search_tree(frontier, new_shortlists(1, 1, tree.row_count), new_probe(tree), start, stop)

    run_blocks(lambda start, stop: _consult_lists(frontier, start, stop), tree.first_leaf, _LEAVES_AT_ONCE, workers)
    _label_nodes(frontier)
    run_blocks(search, tree.first_leaf, _LEAVES_AT_ONCE, workers, "Joining pieces")
    starts = np.full(piece_count, -1, dtype=np.int64)
    _pick_shortest(frontier, starts)
    return starts


def boruvka_forest(tree: KdTree, workers: int, limit: float = UNLIMITED) -> Edges:
    """The edges of the minimum spanning tree of distinct finite points, up to a squared length."""
    frontier = new_frontier(tree, workers)
    edges = Edges(np.empty((tree.size, 2), np.int64), np.empty(tree.size))
    piece_count, before = tree.size, tree.size + 1
    while 1 < piece_count < before:
        starts = find_shortest(frontier, piece_count, limit, workers)
        parents = np.arange(piece_count, dtype=np.int64)
        _take_edges(frontier, starts, parents, edges, tree.size - piece_count)
        before, piece_count = piece_count, number_pieces(parents)
        _rename(frontier.pieces[: tree.size], parents)
    return Edges(edges.ends[: tree.size - piece_count], edges.squares[: tree.size - piece_count])


class _OtherPieces(NamedTuple):
    pieces: Ints
    node_pieces: Ints
    own: int


@implements(rate_region, _OtherPieces)
def _rate_others(region: _OtherPieces, tree: KdTree, apex: Floats, first: int) -> tuple[Lanes, Lanes]:
    return box_distances(tree, apex, first)[0], load(region.node_pieces, first) != region.own


@implements(contains, _OtherPieces)
def _others_contain(region: _OtherPieces, tree: KdTree, apex: Floats, start: int, squares: Lanes) -> Lanes:
    return load(region.pieces, start) != region.own


@inline
def _lower_bound(frontier: Frontier, piece: int, square: float) -> None:
    """Threads may overwrite each other here. Any value is still a true bound, so only time is lost."""
    if square < frontier.bounds[piece]:
        frontier.bounds[piece] = square


@kernel
def _consult_lists(frontier: Frontier, first: int, stop: int) -> None:
    tree, pieces = frontier.tree, frontier.pieces
    for leaf in range(tree.first_leaf + first, tree.first_leaf + stop):
        only = pieces[tree.start[leaf]]
        for here in range(np.uint64(tree.start[leaf]), np.uint64(tree.stop[leaf])):
            own, partner = pieces[here], frontier.partners[here]
            only = only if own == only else _MIXED
            if partner == _ASK_TREE:
                continue
            if partner == _ASK_LIST or pieces[np.uint32(partner)] == own:
                partner = frontier.partners[here] = _best_listed(frontier, here, own)
            if partner >= 0:
                _lower_bound(frontier, own, frontier.squares[here])
        frontier.node_pieces[leaf] = only


@inline
def _best_listed(frontier: Frontier, here: int, own: int) -> int:
    tree = frontier.tree
    best = _ASK_TREE
    least = frontier.lists.radii[here]
    tied = False
    for slot in range(_LIST_SIZE):
        other: Any = np.uint32(frontier.lists.positions[here, slot])
        square = point_distance(tree, here, other)
        square = square if frontier.pieces[other] != own else np.inf
        tied |= square == least
        best = int(np.int64(other)) if square < least else best
        least = min(square, least)
    for other in frontier.lists.positions[here, : _LIST_SIZE * tied]:
        if frontier.pieces[other] != own and point_distance(tree, here, other) == least:
            best = other if tree.rows[other] < tree.rows[best] else best
    frontier.squares[here] = max(least, frontier.squares[here])
    return best


@kernel
def _label_nodes(frontier: Frontier) -> None:
    labels = frontier.node_pieces
    for node in range(frontier.tree.first_leaf - 1, 0, -1):
        labels[node] = labels[2 * node] if labels[2 * node] == labels[2 * node + 1] else _MIXED


@kernel
def _search_tree(frontier: Frontier, best: Shortlists, probe: Probe, first: int, stop: int) -> None:
    tree = frontier.tree
    for leaf in range(tree.first_leaf + first, tree.first_leaf + stop):
        for here in range(np.uint64(tree.start[leaf]), np.uint64(tree.stop[leaf])):
            own = frontier.pieces[here]
            if (frontier.partners[here] >= 0) | (frontier.squares[here] > frontier.bounds[own]):
                continue
            aim_at_position(probe, tree, here)
            clear_within(best, min(_OVERSHOOT * frontier.bounds[own], UNLIMITED))
            walk(NearestRule(_OtherPieces(frontier.pieces, frontier.node_pieces, own), best), tree, probe, leaf)
            frontier.squares[here] = best.distances[0, 0]
            if best.rows[0, 0] != best.missing:
                frontier.partners[here] = frontier.positions[best.rows[0, 0]]
                _lower_bound(frontier, own, best.distances[0, 0])


@inline
def _edge_rows(frontier: Frontier, here: int) -> tuple[int, int]:
    row, other = frontier.tree.rows[here], frontier.tree.rows[frontier.partners[here]]
    return min(row, other), max(row, other)


@inline
def _edge_code(frontier: Frontier, here: int) -> int:
    low, high = _edge_rows(frontier, here)
    return low * frontier.tree.size + high


@kernel
def _pick_shortest(frontier: Frontier, starts: Ints) -> None:
    for here in range(frontier.tree.size):
        piece, square = frontier.pieces[here], frontier.squares[here]
        if (square <= frontier.bounds[piece]) & (frontier.partners[here] >= 0):
            best = starts[piece]
            if best < 0 or precedes(
                square, _edge_code(frontier, here), frontier.squares[best], _edge_code(frontier, best)
            ):
                starts[piece] = here


@kernel
def _take_edges(frontier: Frontier, starts: Ints, parents: Ints, edges: Edges, count: int) -> None:
    for piece, here in enumerate(starts):
        if here >= 0 and join(parents, piece, frontier.pieces[frontier.partners[here]]):
            edges.ends[count, 0], edges.ends[count, 1] = _edge_rows(frontier, here)
            edges.squares[count] = frontier.squares[here]
            count += 1


@kernel
def _rename(pieces: Ints, names: Ints) -> None:
    for here in range(len(pieces)):
        pieces[here] = names[np.uint64(pieces[here])]
