"""The gauge of a point: the factor by which a hull must grow about the origin to reach it.

It is a small linear program, the least sum of weights with which the vertices add up to the point,
and the simplex method solves it without ever listing the hull's facets, in any dimension.
"""

from typing import Any, NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints, mutable_record
from pcloud.compiling.compile import helper, inline, kernel
from pcloud.compiling.lanes import (
    WIDTH,
    bits,
    lane,
    lane_numbers,
    largest,
    load,
    lowest_bit,
    multiply_add,
    splat,
    where,
)

_TINY = 1e-9
_MOST_PIVOTS = 200


class Hull(NamedTuple):
    """The first rank + 1 vertices are a frame's regular simplex. Unused columns are zero."""

    vertices: Floats  # (rank, room)
    inverse: Floats  # (rank, rank) of the current basis
    vectors: Floats  # (4, rank) the target, its weights, the normal of the basis, and the entering vertex
    state: Any  # count


def new_hull(vertices: Floats, spare: int = 0) -> Hull:
    rank, count = vertices.shape
    return Hull(padded(vertices, spare), np.empty((rank, rank)), np.empty((4, rank)), mutable_record(count=count))


def padded(columns: Floats, spare: int = 0) -> Floats:
    table = np.zeros((len(columns), columns.shape[1] + spare + 2 * WIDTH))
    table[:, : columns.shape[1]] = columns
    return table


@inline
def highest(columns: Floats, start: int, stop: int, direction: Any) -> tuple[int, float]:
    """The column that reaches farthest along a direction, and how far."""
    best, places = splat(-np.inf), splat(0)
    for first in range(start, stop, WIDTH):
        height = splat(0.0)
        for axis in range(len(direction)):
            height = multiply_add(load(columns, (axis, first)), direction[axis], height)
        best, places = where(height > best, height, best), where(height > best, first, places)
    return lane(places + lane_numbers(), lowest_bit(bits(best == largest(best)))), largest(best)


@inline
def _start_basis(hull: Hull) -> None:
    """The target lies in the cone of all the simplex's corners but the one that points most away from it."""
    rank, vertices, target = len(hull.vertices), hull.vertices, hull.vectors[0]
    left_out, least = 0, np.inf
    for corner in range(rank + 1):
        height = 0.0
        for axis in range(rank):
            height += vertices[axis, corner] * target[axis]
        if height < least:
            left_out, least = corner, height
    for row in range(rank):
        for axis in range(rank):
            hull.inverse[row, axis] = (vertices[axis, row + (row >= left_out)] - vertices[axis, left_out]) / (rank + 1)


@inline
def _pivot(hull: Hull, entering: int) -> bool:
    rank = len(hull.vertices)
    inverse = hull.inverse
    weights = hull.vectors[1]
    column = hull.vectors[3]
    leaving, ratio = -1, np.inf
    for row in range(rank):
        column[row] = 0.0
        for axis in range(rank):
            column[row] += inverse[row, axis] * hull.vertices[axis, entering]
        if column[row] > _TINY and max(weights[row], 0.0) < ratio * column[row]:
            leaving, ratio = row, max(weights[row], 0.0) / column[row]
    for axis in range(rank if leaving >= 0 else 0):
        scaled = inverse[leaving, axis] / column[leaving]
        for row in range(rank):
            inverse[row, axis] = scaled if row == leaving else inverse[row, axis] - column[row] * scaled
    return leaving >= 0


@helper
def _gauge(hull: Hull, columns: Floats, point: int, enough: float) -> float:
    """An upper bound, which is the gauge itself unless it is at most ``enough``."""
    rank = len(hull.vertices)
    target, weights, normal = (hull.vectors[0], hull.vectors[1], hull.vectors[2])
    for axis in range(rank):
        target[axis] = columns[axis, point]
    _start_basis(hull)
    bound = np.inf
    for _ in range(_MOST_PIVOTS):
        bound = 0.0
        for row in range(rank):
            weights[row] = normal[row] = 0.0
            for other in range(rank):
                weights[row] += hull.inverse[row, other] * target[other]
                normal[row] += hull.inverse[other, row]
            bound += abs(weights[row])
        if bound <= enough:
            break
        entering, height = highest(hull.vertices, 0, hull.state.count, normal)
        if height <= 1 + _TINY or not _pivot(hull, entering):
            break
    return bound


@kernel
def grow_hull(hull: Hull, columns: Floats, start: int, stop: int, limit: float, sources: Ints) -> None:
    """Add vertices until these points have a gauge within the limit. ``sources`` notes which, by vertex.

    A point that sticks out brings in the farthest one in its direction, which keeps the vertices few.
    """
    for point in range(start, stop):
        while _gauge(hull, columns, point, limit) > limit:
            chosen, height = highest(columns, point, columns.shape[1] - 2 * WIDTH, hull.vectors[2])
            stalled = height <= highest(hull.vertices, 0, hull.state.count, hull.vectors[2])[1]
            chosen = point if stalled else chosen
            for axis in range(len(columns)):
                hull.vertices[axis, hull.state.count], columns[axis, chosen] = columns[axis, chosen], 0.0
            sources[hull.state.count] = chosen
            hull.state.count += 1


@kernel
def drop_inner_vertices(hull: Hull, columns: Floats, sources: Ints) -> None:
    """Mark with -1 each vertex that lies in the hull of the others. ``columns`` is a copy of the vertices."""
    for vertex in range(len(columns) + 1, hull.state.count):
        for axis in range(len(columns)):
            hull.vertices[axis, vertex] = 0.0
        if _gauge(hull, columns, vertex, 1.0) <= 1.0:
            sources[vertex] = -1
        else:
            for axis in range(len(columns)):
                hull.vertices[axis, vertex] = columns[axis, vertex]
