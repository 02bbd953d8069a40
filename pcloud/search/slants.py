"""Bounds of the tree's nodes that are not tied to the axes, for points that lie along a cone's boundary.

A box along the axes sticks out of a slanted wall, into a cone that holds none of the wall's points. So each node
also has a box that is turned to fit its points, and the exact range of each x + y and x - y, on whose planes the
points of grids and walls lie without any rounding.

Only a search that has gone on for long looks at them, and it works out a node's on first use. Threads that do so
together write the same values, and all-zero bits mark one that is not yet written, so they need no lock.
"""

import math

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.compiling.compile import helper, inline
from pcloud.search.kdtree import KdTree, dimension
from pcloud.search.walk import Probe

#: After this many inner nodes, a search glances at the bounds of one in so many.
_PATIENCE, _GLANCE = 64, 16
#: Nodes that lie along a boundary, to within this share of their size and distance, earn trust. While it lasts, all are
#: looked at. Beside points that leave it at a wider angle a, boxes along the axes cost only about 1 / a nodes.
_ALONG, _MOST_TRUST = 2e-2, 256
#: Each look pays for fitting the bounds of so many points.
_POINTS_A_NODE = 32
#: The rounding of a height, as a share of the distance, for each dimension.
_ROUNDING = 2e-15


@inline
def has_slant(tree: KdTree, probe: Probe, node: int) -> bool:
    """Whether the search should look at this node's bounds. If so, they are there."""
    effort = probe.effort
    effort.inner_nodes += 1
    is_due = effort.inner_nodes >= _PATIENCE and not effort.inner_nodes % _GLANCE
    if not (is_due or effort.trust > 0) or not tree.slants.shape[1]:
        return False
    is_written = True
    for value in tree.slants[node]:
        is_written &= np.float64(value).view(np.int64) != 0
    effort.credit += _POINTS_A_NODE
    if not is_written and effort.credit >= tree.stop[node] - tree.start[node]:
        effort.credit, is_written = effort.credit - (tree.stop[node] - tree.start[node]), True
        _fit(tree, node, probe.spare)
    effort.trust = min(max(effort.trust - is_written, 0), _MOST_TRUST)
    return is_written


@inline
def _write(slant: Floats, place: int, value: float) -> None:
    slant[place] = value if value != 0 else -0.0


@inline
def axis_of(tree: KdTree, node: int, side: int, axis: int) -> float:
    """A row of ``slants`` holds d unit axes, an origin, the low and high end along each axis, and the diagonals."""
    return float(tree.slants[node, side * dimension(tree) + axis])


@inline
def origin_of(tree: KdTree, node: int, axis: int) -> float:
    return axis_of(tree, node, dimension(tree), axis)


@inline
def ends_of(tree: KdTree, node: int, side: int) -> tuple[float, float]:
    place = dimension(tree) * (dimension(tree) + 1) + 2 * side
    return tree.slants[node, place], tree.slants[node, place + 1]


@inline
def _diagonal_place(dim: int, first: int, second: int, sign: float) -> int:
    """Of the least exact sum, as two floats. The least of the negated sums follows it."""
    return dim * dim + 3 * dim + 8 * (second * (second - 1) // 2 + first) + 4 * (sign < 0)


@inline
def _exact_sum(first: float, second: float) -> tuple[float, float]:
    """The rounded sum and what it lacks (Knuth's two-sum). Such pairs compare as the true sums do."""
    total = first + second
    part = total - first
    return total, (first - (total - part)) + (second - part)


@inline
def _is_less(one: tuple[float, float], other: tuple[float, float]) -> bool:
    return (one[0] < other[0]) | ((one[0] == other[0]) & (one[1] < other[1]))


@helper
def _fit(tree: KdTree, node: int, rest: Floats) -> None:
    """Each axis points to the point that is farthest from the span of those before. Removed points are at inf."""
    dim, slant, start, stop = dimension(tree), tree.slants[node], tree.start[node], tree.stop[node]
    while start < stop - 1 and tree.coords[0, start] == np.inf:
        start += 1
    for axis in range(dim):
        _write(slant, dim * dim + axis, tree.coords[axis, start])
    for side in range(dim):
        farthest, most = start, 0.0
        for position in range(start, stop):
            for axis in range(dim):
                rest[axis] = tree.coords[axis, position] - origin_of(tree, node, axis)
            square = _take_out_axes(tree, node, side, rest)
            if most < square < np.inf:
                farthest, most = position, square
        for axis in range(dim):
            rest[axis] = tree.coords[axis, farthest] - origin_of(tree, node, axis)
        _set_axis(tree, node, side, rest)
        low = high = 0.0
        for position in range(start, stop):
            height = 0.0
            for axis in range(dim):
                height += (tree.coords[axis, position] - origin_of(tree, node, axis)) * axis_of(tree, node, side, axis)
            if tree.coords[0, position] < np.inf:
                low, high = min(low, height), max(high, height)
        _write(slant, dim * (dim + 1) + 2 * side, low)
        _write(slant, dim * (dim + 1) + 2 * side + 1, high)
    for second in range(dim):
        for first in range(second):
            for way in range(4):
                own, sign, least = 1.0 - 2 * (way & 1), 1.0 - (way & 2), (np.inf, 0.0)
                for position in range(start, stop):
                    total = _exact_sum(own * tree.coords[first, position], own * sign * tree.coords[second, position])
                    least = total if tree.coords[0, position] < np.inf and _is_less(total, least) else least
                _write(slant, _diagonal_place(dim, first, second, sign) + 2 * (way & 1), least[0])
                _write(slant, _diagonal_place(dim, first, second, sign) + 2 * (way & 1) + 1, least[1])


@helper
def _take_out_axes(tree: KdTree, node: int, count: int, rest: Floats) -> float:
    """Leave the part of a vector that is at right angles to the first axes, and give its squared length."""
    for side in range(count):
        along = 0.0
        for axis in range(dimension(tree)):
            along += rest[axis] * axis_of(tree, node, side, axis)
        for axis in range(dimension(tree)):
            rest[axis] -= along * axis_of(tree, node, side, axis)
    square = 0.0
    for axis in range(dimension(tree)):
        square += rest[axis] * rest[axis]
    return square


@inline
def _set_axis(tree: KdTree, node: int, side: int, rest: Floats) -> None:
    """Where the points span no more, what is left is rounding, and a coordinate axis stands in for it."""
    dim, square = dimension(tree), _take_out_axes(tree, node, side, rest)
    for stand_in in range(dim + 1):
        for axis in range(dim):
            rest[axis] = rest[axis] / math.sqrt(square) if stand_in == 0 else 1.0 * (axis == stand_in - 1)
        _take_out_axes(tree, node, side, rest)
        square = _take_out_axes(tree, node, side, rest)
        if 0.5 / dim < square < 2:
            break
    for axis in range(dim):
        _write(tree.slants[node], side * dim + axis, rest[axis] / math.sqrt(square))


@helper
def slant_range(tree: KdTree, node: int, probe: Probe, normal: Floats) -> tuple[float, float]:
    """Bounds on the heights over the apex that a search computes for the node's points, with their rounding."""
    dim, apex, base, size = dimension(tree), probe.apex, 0.0, 0.0
    first, second, used = 0, 0, 0
    for axis in range(dim):
        base += (origin_of(tree, node, axis) - apex[axis]) * normal[axis]
        size += abs(origin_of(tree, node, axis) - apex[axis])
        first, second, used = (second, axis, used + 1) if normal[axis] else (first, second, used)
    low = high = base
    for side in range(dim):
        along = 0.0
        for axis in range(dim):
            along += axis_of(tree, node, side, axis) * normal[axis]
        start, stop = ends_of(tree, node, side)
        low, high = low + min(start * along, stop * along), high + max(start * along, stop * along)
        size += stop - start
    probe.effort.trust += 8 * (max(high, -low) < _ALONG * size)
    low, high = low - _ROUNDING * dim * size, high + _ROUNDING * dim * size
    if low < 0 and used == 2 and abs(normal[first]) == abs(normal[second]) == 1:
        # Rounding keeps the order of two offsets, so an exact sum that is not lower gives no negative height.
        place = _diagonal_place(dim, first, second, normal[first] * normal[second]) + 2 * (normal[first] < 0)
        least = tree.slants[node, place], tree.slants[node, place + 1]
        if not _is_less(least, _exact_sum(normal[first] * apex[first], normal[second] * apex[second])):
            low = 0.0
    return low, high
