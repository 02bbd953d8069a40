"""Well-separated pairs (Callahan and Kosaraju), as in Arya and Chan (2014), section 4.

The sets are nodes of the one kd-tree, split down to single points. It splits at medians, not at
midpoints, so the linear number of pairs is typical rather than proven.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pcloud.base.arrays import CloudLike, Floats, Ints
from pcloud.base.checks import real_number
from pcloud.compiling.compile import inline, kernel
from pcloud.core.cloud import points_of
from pcloud.core.memory import require_memory
from pcloud.search.kdtree import KdTree, build_tree, dimension, point_distance

#: Each step down leaves one pair waiting, and two nodes are at most 64 levels deep each.
_STACK = 130


@dataclass(frozen=True, eq=False)
class WellSeparatedPairs:
    """Pairs of sets of rows. ``pairs[i]`` gives the two sets of the i-th.

    Attributes:
        order: The finite rows, in an order in which every set is a slice.
        ranges: (m, 2, 2) for each pair and each of its sets, the start and stop in ``order``.
    """

    order: Ints
    ranges: Ints

    def __len__(self) -> int:
        return len(self.ranges)

    def __getitem__(self, number: int) -> tuple[Ints, Ints]:
        first, second = self.ranges[number]
        return self.order[slice(*first)], self.order[slice(*second)]


def well_separated_pairs(cloud: CloudLike, separation: float = 2, *, workers: int = -1) -> WellSeparatedPairs:
    """Cover all pairs of points by few pairs of sets that lie far apart for their size.

    Any two finite rows stand on opposite sides of exactly one pair. The distance between the sets
    of a pair is at least ``separation`` times the diameter of each.

    Examples:
        >>> pairs = well_separated_pairs([[0], [1], [10], [11]])
        >>> len(pairs), pairs[0]
        (3, (array([0, 1]), array([2, 3])))
    """
    separation = real_number("separation", separation, positive=True)
    tree = build_tree(points_of(cloud), workers, leaf_size=1)
    nodes = pairs_below(tree, separation, 1, tree.first_leaf)
    return WellSeparatedPairs(tree.rows[: tree.size], np.stack([tree.start[nodes], tree.stop[nodes]], axis=-1))


def pairs_below(tree: KdTree, separation: float, first: int, stop: int) -> Ints:
    """The (m, 2) pairs of nodes that part the children of these nodes, in a tree with leaves of one point."""
    stack = np.empty((_STACK, 2), dtype=np.int64)
    pairs = np.empty((0, 2), dtype=np.int64)
    count, step = 0, 1 << 10
    for start in range(first, stop, step):  # Counting in steps lets a refusal come early.
        count += _list_pairs(tree, separation**2, start, min(start + step, stop), stack, pairs)
        require_memory(64 * count, "the well-separated pairs", "ask for a smaller separation")
    pairs = np.empty((count, 2), dtype=np.int64)
    _list_pairs(tree, separation**2, first, stop, stack, pairs)
    return pairs


def closest_in_pairs(tree: KdTree, pairs: Ints, eps: float) -> tuple[Ints, Floats]:
    """For each pair of nodes, two rows within 1+eps of the closest, and their squared distance."""
    ends, squares = np.empty_like(pairs), np.empty(len(pairs))
    _find_closest(tree, pairs, (1 + eps) ** 2, np.empty((_STACK, 2), dtype=np.int64), ends, squares)
    return ends, squares


@inline
def _measure(tree: KdTree, first: int, second: int) -> tuple[float, float, float]:
    """Squares of the gap between two boxes, and of their diagonals."""
    gap = one = other = 0.0
    for axis in range(dimension(tree)):
        low, high = tree.low[axis], tree.high[axis]
        gap += max(low[first] - high[second], low[second] - high[first], 0.0) ** 2
        one += (high[first] - low[first]) ** 2
        other += (high[second] - low[second]) ** 2
    return gap, one, other


@inline
def _split(stack: Ints, top: int, node: int, other: int) -> int:
    stack[top, 0], stack[top, 1], stack[top + 1, 0], stack[top + 1, 1] = 2 * node, other, 2 * node + 1, other
    return top + 2


@kernel
def _list_pairs(tree: KdTree, factor: float, start: int, stop: int, stack: Ints, pairs: Ints) -> int:
    """Count the pairs, and write those that there is room for."""
    count = 0
    for parent in range(start, stop):
        stack[0, 0], stack[0, 1] = 2 * parent, 2 * parent + 1
        top = 1 if tree.stop[parent] - tree.start[parent] > 1 else 0
        while top:
            top -= 1
            first, second = stack[top, 0], stack[top, 1]
            gap, one, other = _measure(tree, first, second)
            if gap < factor * max(one, other):
                top = _split(stack, top, first, second) if one >= other else _split(stack, top, second, first)
                continue
            if count < len(pairs):
                pairs[count, 0], pairs[count, 1] = first, second
            count += 1
    return count


@kernel
def _find_closest(tree: KdTree, pairs: Ints, slack: float, stack: Ints, ends: Ints, squares: Floats) -> None:
    for pair in range(len(pairs)):
        stack[0, 0], stack[0, 1], top, best = pairs[pair, 0], pairs[pair, 1], 1, np.inf
        while top:
            top -= 1
            first, second = stack[top, 0], stack[top, 1]
            gap, one, other = _measure(tree, first, second)
            if gap * slack >= best:
                continue
            here, there = tree.start[first], tree.start[second]
            if point_distance(tree, here, there) < best:
                best = point_distance(tree, here, there)
                ends[pair, 0], ends[pair, 1] = tree.rows[here], tree.rows[there]
            if max(one, other) > 0:
                node = first if one >= other else second
                rest = first + second - node
                top = _split(stack, top, node, rest)
                if _measure(tree, 2 * node, rest)[0] < _measure(tree, 2 * node + 1, rest)[0]:  # The nearer goes first.
                    stack[top - 2, 0], stack[top - 1, 0] = 2 * node + 1, 2 * node
        squares[pair] = best
