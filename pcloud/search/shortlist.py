"""The k best candidates so far, as max-heaps ordered by squared distance and then by row."""

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.compiling.compile import inline
from pcloud.compiling.lanes import WIDTH, bits, load, lowest_bit, minimum, smallest, splat
from pcloud.search.kdtree import LEAF_SIZE, KdTree
from pcloud.search.walk import UNLIMITED


class Shortlists(NamedTuple):
    """One heap for each cone that a query fills. Empty places hold ``limit`` and ``missing``."""

    distances: Floats  # (cones, k)
    rows: Ints  # (cones, k)
    reaches: Floats  # (cones + WIDTH,) boxes beyond this cannot improve a heap by more than 1+eps
    candidates: Floats  # (LEAF_SIZE,) scratch for offer_leaf
    limit: float
    shrink: float
    missing: int


def new_shortlists(cones: int, k: int, missing: int, eps: float = 0.0, max_distance: float = math.inf) -> Shortlists:
    distances, rows = np.empty((cones, k)), np.empty((cones, k), dtype=np.int64)
    limit, shrink = squared_limit(max_distance), (1 / (1 + eps)) ** 2
    return Shortlists(distances, rows, np.zeros(cones + WIDTH), np.empty(LEAF_SIZE), limit, shrink, missing)


def squared_limit(distance: float) -> float:
    """The largest square whose root is at most ``distance``: a reported distance is a valid limit."""
    limit = min(distance * distance, UNLIMITED)
    while limit < UNLIMITED and math.sqrt(math.nextafter(limit, math.inf)) <= distance:
        limit = math.nextafter(limit, math.inf)
    return limit


@inline
def clear(lists: Shortlists) -> None:
    clear_within(lists, lists.limit)


@inline
def clear_within(lists: Shortlists, limit: float) -> None:
    for cone in range(len(lists.rows)):
        lists.reaches[cone] = limit
        for place in range(lists.rows.shape[1]):
            lists.distances[cone, place], lists.rows[cone, place] = limit, lists.missing


@inline
def precedes(distance: float, row: int, other_distance: float, other_row: int) -> bool:
    return (distance < other_distance) | ((distance == other_distance) & (row < other_row))


@inline
def could_improve(lists: Shortlists, cone: int, distance: float, lowest_row: int) -> bool:
    """Whether a box at this distance, with no row below ``lowest_row``, has to be opened."""
    return precedes(distance, lowest_row, lists.reaches[cone], lists.rows[cone, 0])


@inline
def offer(lists: Shortlists, cone: int, distance: float, row: int) -> None:
    if precedes(distance, row, lists.distances[cone, 0], lists.rows[cone, 0]):
        _replace_worst(lists, cone, lists.rows.shape[1], distance, row)
        # Until the heap is full, eps must not hide a neighbour that exists.
        if lists.rows[cone, 0] != lists.missing:
            lists.reaches[cone] = lists.distances[cone, 0] * lists.shrink


@inline
def offer_leaf(lists: Shortlists, cone: int, tree: KdTree, start: int) -> None:
    """Offer the points from position ``start`` at the distances in ``candidates``, where inf excludes."""
    bound, found = splat(lists.distances[cone, 0]), 0
    if lists.rows.shape[1] == 1:
        for block in range(0, LEAF_SIZE, WIDTH):
            bound = minimum(bound, load(lists.candidates, block))
        bound = splat(smallest(bound))
    for block in range(0, LEAF_SIZE, WIDTH):
        found |= bits(load(lists.candidates, block) <= bound) << block
    while found:
        number = np.uint64(lowest_bit(found))
        found &= found - 1
        offer(lists, cone, lists.candidates[number], tree.rows[np.uint64(start) + number])


@inline
def _replace_worst(lists: Shortlists, cone: int, size: int, distance: float, row: int) -> None:
    distances, rows = lists.distances[cone], lists.rows[cone]
    place, child = 0, 1
    while child < size:
        if child + 1 < size:
            child += precedes(distances[child], rows[child], distances[child + 1], rows[child + 1])
        if not precedes(distance, row, distances[child], rows[child]):
            break
        distances[place], rows[place] = distances[child], rows[child]
        place, child = child, 2 * child + 1
    distances[place], rows[place] = distance, row


@inline
def drain(lists: Shortlists, distances: Floats, rows: Ints) -> None:
    """Empty the heaps into flat outputs: cone by cone, nearest first, as true distances."""
    k = lists.rows.shape[1]
    for cone in range(len(lists.rows)):
        for last in range(k - 1, -1, -1):
            row = lists.rows[cone, 0]
            rows[cone * k + last] = row
            distances[cone * k + last] = np.inf if row == lists.missing else math.sqrt(lists.distances[cone, 0])
            _replace_worst(lists, cone, last, lists.distances[cone, last], lists.rows[cone, last])
