"""The farthest pair of a cloud."""

from __future__ import annotations

import math

import numpy as np

from pcloud.base.arrays import CloudLike, Floats, Ints
from pcloud.base.checks import finite_rows, real_number
from pcloud.compiling.compile import inline, kernel
from pcloud.compiling.lanes import WIDTH, bits, lane, lowest_bit
from pcloud.core.cloud import points_of
from pcloud.core.distinct import distinct_points
from pcloud.core.graph import Pair
from pcloud.extent.balls import enclosing_ball, squares_from
from pcloud.search.kdtree import KdTree, build_tree, dimension, lanes_before, point_distances
from pcloud.search.shortlist import precedes

_SAMPLE = 2048
_MARGIN = 1 + 1e-12


def diameter(cloud: CloudLike, *, eps: float = 0, workers: int = -1) -> Pair:
    """Find the two rows that lie farthest apart, in any dimension; with ``eps``, no pair is 1+eps times farther.

    With one point or none the distance is 0.

    Examples:
        >>> diameter([[0, 0], [1, 1], [3, 4]])
        Pair(distance=5.0, first=0, second=2)
    """
    points, eps = points_of(cloud), real_number("eps", eps)
    finite = finite_rows(points)
    if not len(usable := points if finite is None else points[finite]):
        return Pair(0.0, len(points), len(points))
    rows, centre, radius, ends = _outer_rows(usable)
    distinct = distinct_points(usable[rows])
    rows = rows if distinct.rows is None else rows[distinct.rows]
    tree = build_tree(distinct.points, workers)
    stack = np.empty((256, 2), dtype=np.int64)
    known = squares_from(usable[ends[:1]], usable[ends[1]])[0]
    square, code = _farthest(tree, centre, radius, known, (1 + eps) ** 2, stack, np.empty(len(centre)))
    ends = np.sort(ends) if code == tree.size**2 else rows[list(divmod(code, tree.size))]
    return Pair(math.sqrt(square), *(ends if finite is None else np.flatnonzero(finite)[ends]).tolist())


def _outer_rows(points: Floats) -> tuple[Ints, Floats, float, Ints]:
    """The rows far enough from the middle to beat a good pair; that middle, the reach from it, and that pair."""
    centre = enclosing_ball(points[:: 1 + len(points) // _SAMPLE]).center
    squares = squares_from(points, centre)
    radius = math.sqrt(squares.max())
    outer = np.flatnonzero(squares >= 0.8 * squares.max())
    ends = [int(squares.argmax())]
    for _ in range(3):
        ends = [ends[-1], outer[squares_from(points[outer], points[ends[-1]]).argmax()]]
    least = math.dist(*points[ends]) / _MARGIN - radius * _MARGIN
    return np.flatnonzero(squares >= max(least, 0) ** 2), centre, radius, np.array(ends)


@inline
def _bound(tree: KdTree, first: int, second: int, centre: Floats, radius: float) -> float:
    """From the boxes' corners; or from |p-q|² = 2|p|² + 2|q|² - |p+q|², which is far tighter on a sphere."""
    span = gap = 0.0
    for axis in range(dimension(tree)):
        low = tree.low[axis, first] - centre[axis]
        high = tree.high[axis, first] - centre[axis]
        other_low = tree.low[axis, second] - centre[axis]
        other_high = tree.high[axis, second] - centre[axis]
        span += max(high - other_low, other_high - low) ** 2
        gap += max(low + other_low, -high - other_high, 0.0) ** 2
    return min(span, 4 * radius * radius - gap) * _MARGIN


@kernel
def _farthest(
    tree: KdTree, centre: Floats, radius: float, best: float, slack: float, stack: Ints, apex: Floats
) -> tuple[float, int]:
    """The largest square from ``best`` up, and its rows as one number, which is size² if none is found."""
    stack[0, 0], stack[0, 1], top, code = 1, 1, 1, tree.size**2
    while top:
        top -= 1
        first, second = stack[top, 0], stack[top, 1]
        if _bound(tree, first, second, centre, radius) < best * slack:
            continue
        for child in range(4 if first < tree.first_leaf else 0):
            stack[top, 0], stack[top, 1] = 2 * first + (child >> 1), 2 * second + (child & 1)
            top += stack[top, 0] <= stack[top, 1]
        for here in range(tree.start[first], tree.stop[first] if first >= tree.first_leaf else 0):
            for axis in range(dimension(tree)):
                apex[axis] = tree.coords[axis, here]
            for start in range(tree.start[second], tree.stop[second], WIDTH):
                squares = point_distances(tree, apex, start)
                better = bits(lanes_before(start, tree.stop[second]) & (squares >= best))
                while better:
                    number, better = lowest_bit(better), better & (better - 1)
                    row, other = tree.rows[here], tree.rows[start + number]
                    if precedes(-lane(squares, number), min(row, other) * tree.size + max(row, other), -best, code):
                        best, code = lane(squares, number), min(row, other) * tree.size + max(row, other)
    return best, code
