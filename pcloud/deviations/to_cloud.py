"""The signed distance to the surface that a cloud samples.

Each neighbour measures the height along the mean of its own normal and the local one. On a sphere or a cylinder
that is exact, where either normal alone would read the curvature as a distance.
"""

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.compiling.compile import helper, inline, kernel
from pcloud.core.distinct import distinct_points
from pcloud.core.vectors import Vector, column_of, difference, dot, moved, row_of, scaled, unit
from pcloud.deviations.measured import Measured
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
#: The nearest point's normal is an accident of roughness if less than this share of the neighbours agree with it.
_FEW_ALIKE = 0.2
#: The surface goes on under the foot if the neighbours' centre lies less than this many radii behind it. Or it goes on
#: around an edge, if this share of their normals lean as far as the way to the place does, less this sine.
_BEHIND, _AROUND_EDGE, _SLACK = 0.6, 0.15, 0.15
#: Even without noise the surface is this uncertain, in radii.
_LEAST_DOUBT = 2e-3
#: The ball follows the middle of a thick layer, up to so many times, while that lies this many radii off its apex.
_MOST_MOVES, _OFF_MIDDLE = 4, 0.04
#: The variance grows by this many times the squared distance, in radii, from the neighbours' centre to the foot.
_LEVERAGE = 10.0
#: The columns of ``measure_with_nearest``. The foot and the nearest point take three each.
DEVIATION, IS_COVERED, VARIANCE, FOOT, DISTANCE, NEAREST = 0, 1, 2, 3, 6, 7


class _Surface(NamedTuple):
    """At the apex of a ball."""

    normal: Vector
    level: float  # over the apex
    variance: float


class CloudReference:
    """From points with oriented normals, and the radius that each was fitted at. Those without are left out."""

    def __init__(self, points: Floats, normals: Floats, radii: Floats, workers: int) -> None:
        distinct = distinct_points(np.where(np.isfinite(normals[:, :1]), points, np.nan))
        self._tree = tree = build_tree(distinct.points, workers)
        rows = tree.rows[: tree.size] if distinct.rows is None else distinct.rows[tree.rows[: tree.size]]
        self._planes = np.column_stack([normals[rows], radii[rows]]).astype(np.float64)
        self._positions = positions_by_row(tree)

    def measure(self, points: Floats, workers: int) -> Measured:
        return measured_from(self.measure_with_nearest(points, workers))

    def measure_with_nearest(self, points: Floats, workers: int) -> Floats:
        """Also gives the nearest point, and the distance to it."""
        tree, values = self._tree, np.full((len(points), NEAREST + 3), np.nan)

        def work(batch: Batch) -> None:
            nearest, found = blank_answers(len(batch.rows), 1), np.empty((len(batch.rows), DISTANCE))
            find_nearest(tree, Anywhere(), new_shortlists(1, 1, tree.row_count), new_probe(tree), batch, nearest)
            closest = self._positions[nearest.rows[:, 0]].astype(np.int64)
            homes = np.searchsorted(tree.start[tree.first_leaf : 2 * tree.first_leaf], closest, side="right")
            search = new_ball_search(tree, self._positions, 1, math.inf, BLOCK)
            _measure(search, self._planes, batch._replace(homes=homes + (tree.first_leaf - 1)), closest, found)
            scatter(np.column_stack([found, nearest.distances, *tree.coords[:, closest]]), batch.rows, values)

        if tree.size:
            for_each_batch(tree, points, work, workers, label="Comparing")
        return values


def measured_from(table: Floats) -> Measured:
    return Measured(
        table[:, DEVIATION].copy(), table[:, IS_COVERED] == 1, table[:, FOOT:DISTANCE], table[:, VARIANCE].copy()
    )


@kernel
def _measure(search: BallSearch, planes: Floats, batch: Batch, closest: Ints, found: Floats) -> None:
    for query, position in enumerate(closest):
        point, normal, radius = column_of(search.tree.coords, position), row_of(planes, position), planes[position, 3]
        offset, search.state.home = difference(row_of(batch.places, query), point), batch.homes[query]
        aside, step = _gather_at_foot(search, point, offset, normal, radius)
        usual = _usual_normal(search.ball, planes, normal)
        if dot(usual, normal) < 0.999:
            normal = usual
            aside, step = _gather_at_foot(search, point, offset, normal, radius)
        surface = _local_surface(search.ball, planes, normal)
        for _ in range(_MOST_MOVES):
            if not abs(surface.level) > _OFF_MIDDLE * radius:
                break
            point, offset = moved(point, normal, surface.level), moved(offset, normal, -surface.level)
            aside, step = _gather_at_foot(search, point, offset, normal, radius)
            surface = _local_surface(search.ball, planes, normal)
        height = dot(difference(offset, step), surface.normal) - surface.level
        found[query, FOOT], found[query, FOOT + 1], found[query, FOOT + 2] = moved(
            row_of(batch.places, query), surface.normal, -height
        )
        # The surface reaches one radius beyond its last points.
        overhang = math.sqrt(max(dot(aside, aside) - radius * radius, 0.0))
        found[query, DEVIATION] = math.copysign(math.hypot(height, overhang), height)
        found[query, VARIANCE] = surface.variance + (_LEAST_DOUBT * radius) ** 2
        is_near = dot(aside, aside) < (_BEHIND / 2 * radius) ** 2
        found[query, IS_COVERED] = is_near or _goes_on(search.ball, planes, offset, unit(aside), height)


@helper
def _gather_at_foot(
    search: BallSearch, point: Vector, offset: Vector, normal: Vector, radius: float
) -> tuple[Vector, Vector]:
    """Gives the way from the nearest point to the foot, and as much of it as the ball's apex has gone."""
    aside = difference(offset, scaled(normal, dot(offset, normal)))
    step, square = scaled(aside, min(_FARTHEST_STEP * radius / math.sqrt(dot(aside, aside) + 1e-300), 1.0)), radius**2
    for axis in range(3):
        search.probe.apex[axis] = point[axis] + step[axis]
    while not fill_ball(search, square):
        square /= 4
    return aside, step


@inline
def _usual_normal(ball: Ball, planes: Floats, normal: Vector) -> Vector:
    """The given one, unless the neighbours agree on another."""
    alike, total = 0, (0.0, 0.0, 0.0)
    for item in range(ball.state.count):
        other = row_of(planes, ball.positions[item])
        alike, total = alike + (dot(other, normal) > _SAME_FACE), moved(total, other, 1.0)
    is_lone = alike < _FEW_ALIKE * ball.state.count and dot(total, total) > (0.5 * ball.state.count) ** 2
    return unit(total) if is_lone else normal


@inline
def _goes_on(ball: Ball, planes: Floats, offset: Vector, onward: Vector, height: float) -> bool:
    centre, leaning, lean = 0.0, 0, dot(unit(offset), onward) - _SLACK
    for item in range(ball.state.count):
        centre += dot(column_of(ball.offsets, item), onward)
        leaning += math.copysign(1.0, height) * dot(row_of(planes, ball.positions[item]), onward) > lean
    count = ball.state.count
    return bool(centre > -_BEHIND * math.sqrt(ball.state.radius) * count or leaning > _AROUND_EDGE * count)


@inline
def _weight(ball: Ball, planes: Floats, normal: Vector, item: int) -> float:
    likeness = max(dot(row_of(planes, ball.positions[item]), normal) - _SAME_FACE, 0.0)
    return float((likeness * (1 - ball.squares[item] / ball.state.radius) ** 2) ** 2)


@helper
def _local_surface(ball: Ball, planes: Floats, normal: Vector) -> _Surface:
    mass = squared_mass = along_own = 0.0
    normals = centre = (0.0, 0.0, 0.0)
    for item in range(ball.state.count):
        weight, own = _weight(ball, planes, normal, item), row_of(planes, ball.positions[item])
        offset = column_of(ball.offsets, item)
        mass, squared_mass, along_own = mass + weight, squared_mass + weight**2, along_own + weight * dot(offset, own)
        normals, centre = moved(normals, own, weight), moved(centre, offset, weight)
    if not mass > 0:
        return _Surface(normal, 0.0, 0.0)
    local, count, squares = unit(normals), 0, 0.0
    level = (along_own + dot(centre, local)) / (mass + dot(normals, local))
    for item in range(ball.state.count):
        own, offset = row_of(planes, ball.positions[item]), column_of(ball.offsets, item)
        if dot(own, normal) > _SAME_FACE:
            count, squares = (
                count + 1,
                squares + (dot(offset, moved(own, local, 1.0)) / (1 + dot(own, local)) - level) ** 2,
            )
    leverage = 1 + _LEVERAGE * dot(centre, centre) / mass**2 / ball.state.radius
    return _Surface(local, level, squares / max(count - 1, 1) * squared_mass / mass**2 * leverage)
