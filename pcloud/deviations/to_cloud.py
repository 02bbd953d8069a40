"""The signed distance to the surface that a cloud samples.

Each neighbour measures the height along the mean of its own normal and the local one. On a sphere or a cylinder
that is exact, where either normal alone would read the curvature as a distance.
"""

import math

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.compiling.compile import inline, kernel
from pcloud.core.distinct import distinct_points
from pcloud.core.vectors import Vector, column_of, difference, dot, row_of, scaled, unit
from pcloud.search.ball import Ball, BallSearch, fill_ball, new_ball_search
from pcloud.search.batches import BLOCK, Batch, blank_answers, for_each_batch, scatter
from pcloud.search.kdtree import build_tree, positions_by_row
from pcloud.search.nearest import find_nearest
from pcloud.search.regions import Anywhere
from pcloud.search.shortlist import new_shortlists
from pcloud.search.walk import new_probe

#: A neighbour whose normal is farther from the nearest point's than this cosine lies across an edge.
_SAME_FACE = 0.7
#: The neighbours lie around the foot of the place, but within this many radii of the nearest point.
_FARTHEST_STEP = 0.75


class CloudReference:
    """From points with oriented normals, and the radius that each was fitted at. Those without are left out."""

    def __init__(self, points: Floats, normals: Floats, radii: Floats, workers: int) -> None:
        distinct = distinct_points(np.where(np.isfinite(normals[:, :1]), points, np.nan))
        self._tree = tree = build_tree(distinct.points, workers)
        rows = tree.rows[: tree.size] if distinct.rows is None else distinct.rows[tree.rows[: tree.size]]
        self._planes = np.column_stack([normals[rows], radii[rows]]).astype(np.float64)
        self._positions = positions_by_row(tree)

    def measure(self, points: Floats, workers: int) -> Floats:
        return self.measure_with_nearest(points, workers)[:, 0].copy()

    def measure_with_nearest(self, points: Floats, workers: int) -> Floats:
        """(n, 5) the signed distance, the distance to the nearest point, and that point."""
        tree, values = self._tree, np.full((len(points), 5), np.nan)

        def work(batch: Batch) -> None:
            nearest, heights = blank_answers(len(batch.rows), 1), np.empty(len(batch.rows))
            find_nearest(tree, Anywhere(), new_shortlists(1, 1, tree.row_count), new_probe(tree), batch, nearest)
            closest = self._positions[nearest.rows[:, 0]].astype(np.int64)
            homes = np.searchsorted(tree.start[tree.first_leaf : 2 * tree.first_leaf], closest, side="right")
            search = new_ball_search(tree, self._positions, 1, math.inf, BLOCK)
            _measure(search, self._planes, batch._replace(homes=homes + (tree.first_leaf - 1)), closest, heights)
            scatter(np.column_stack([heights, nearest.distances, *tree.coords[:, closest]]), batch.rows, values)

        if tree.size:
            for_each_batch(tree, points, work, workers, label="Comparing")
        return values


@kernel
def _measure(search: BallSearch, planes: Floats, batch: Batch, closest: Ints, heights: Floats) -> None:
    for query, position in enumerate(closest):
        point, normal, radius = column_of(search.tree.coords, position), row_of(planes, position), planes[position, 3]
        offset = difference(row_of(batch.places, query), point)
        aside = difference(offset, scaled(normal, dot(offset, normal)))
        # The surface reaches one radius beyond its last points.
        overhang = math.sqrt(max(dot(aside, aside) - radius * radius, 0.0))
        step = scaled(aside, min(_FARTHEST_STEP * radius / math.sqrt(dot(aside, aside) + 1e-300), 1.0))
        for axis in range(3):
            search.probe.apex[axis] = point[axis] + step[axis]
        search.state.home, square = batch.homes[query], radius * radius
        while not fill_ball(search, square):
            square /= 4
        height = _height_over(search.ball, planes, normal, difference(offset, step))
        height = dot(offset, normal) if math.isnan(height) else height
        heights[query] = math.copysign(math.hypot(height, overhang), height)


@inline
def _weight(ball: Ball, planes: Floats, normal: Vector, item: int) -> float:
    likeness = max(dot(row_of(planes, ball.positions[item]), normal) - _SAME_FACE, 0.0)
    return float((likeness * (1 - ball.squares[item] / ball.state.radius) ** 2) ** 2)


@inline
def _height_over(ball: Ball, planes: Floats, normal: Vector, place: Vector) -> float:
    """The place is given from the ball's apex. NaN if no point of the ball has any weight."""
    mass = along_own = 0.0
    normals = centre = (0.0, 0.0, 0.0)
    for item in range(ball.state.count):
        weight, own = _weight(ball, planes, normal, item), row_of(planes, ball.positions[item])
        offset = column_of(ball.offsets, item)
        mass, along_own = mass + weight, along_own + weight * dot(offset, own)
        normals, centre = difference(normals, scaled(own, -weight)), difference(centre, scaled(offset, -weight))
    local = unit(normals)
    return dot(place, local) - (along_own + dot(centre, local)) / (mass + dot(normals, local))
