"""Rims and the edges of holes: where the fan in a point's plane has empty cones, and they stay empty farther out.

It is the angle criterion of Gumhold, Wang and MacLeod (2001): the widest gap between neighbours in the tangent plane.
"""

from __future__ import annotations

import math

import numpy as np

from pcloud.base.arrays import Bools, CloudLike, Floats
from pcloud.cleaning.returns import returns_only
from pcloud.compiling.compile import kernel
from pcloud.compiling.threads import run_blocks
from pcloud.core.cloud import PointCloud, points_of
from pcloud.core.cones import Cone
from pcloud.core.distinct import distinct_points
from pcloud.core.meshes import has_faces, open_edges, welded
from pcloud.core.vectors import column_of, difference, dot, row_of
from pcloud.normals.first_pass import fit_planes
from pcloud.normals.plane import tangents
from pcloud.search.batches import BLOCK
from pcloud.search.kdtree import KdTree, Positions, build_tree, positions_by_row
from pcloud.search.nearest import nearest_rows

#: The least opening of a boundary. A straight rim has 180 degrees, and the inner corner of a square hole 90.
_OPENING = math.radians(110)
#: In radii of a point's fit: nearer neighbours are noise, and a cone has to be empty this far.
_NOISE, _EMPTY = 0.3, 1.5
#: How far along its axis a cone starts, in those radii, and its half-angle.
_ONWARD, _AROUND_EDGE = (0.15, _OPENING / 2), (0.3, math.radians(40))
#: The point across a gap may stretch that to its own radius, as the next lidar ring must, but by no more than this.
_MOST_STRETCH = 4.0


def boundary(cloud: CloudLike, *, workers: int = -1) -> Bools:
    """Mark the points on the rim of a surface and on the edges of its holes.

    A gap is measured in radii of the local fit, which spans the distance between scan lines. So that distance is
    no hole, and nor is one of less than about eight spacings across. Remove strays first, since they fill holes.

    Returns:
        (n,) for a three-dimensional cloud. A row without a normal is False. For a mesh, it marks the ends
        of the edges that belong to just one face.

    Examples:
        >>> lines = np.array([(x / 20, y, 0) for y in range(9) for x in range(200)])
        >>> np.unique(lines[boundary(lines) & (abs(lines[:, 0] - 5) < 3), 1])
        array([0., 8.])
    """
    cloud = PointCloud.of(cloud)
    points_of(cloud, dim=3)
    if has_faces(cloud):
        assert cloud.faces is not None
        places = welded(cloud)
        return np.isin(places, open_edges(places[cloud.faces])) & np.isfinite(cloud.points).all(axis=1)
    return rims_and_radii(returns_only(cloud), workers)[0]


def rims_and_radii(points: Floats, workers: int) -> tuple[Bools, Floats]:
    """Also the radius of a fit at each point itself, which unlike one from cell means follows the spacing."""
    distinct = distinct_points(points)
    tree, table = build_tree(distinct.points, workers), np.full((len(distinct.points), 2), np.nan)
    table[tree.rows[: tree.size]] = np.column_stack(_by_position(tree, workers))
    is_boundary, radii = distinct.expand(table).T
    return is_boundary == 1, radii


def _by_position(tree: KdTree, workers: int) -> tuple[Bools, Floats]:
    first = fit_planes(tree, math.inf, workers, curvature=False, links=False)
    normals, neighbours, radii = first.estimates.normals, first.planes.neighbours, first.planes.radii
    outward = np.zeros((tree.size, 3))

    def work(start: int, stop: int) -> None:
        _find_openings(tree.coords, normals, radii, neighbours, start, stop, np.empty(neighbours.shape[1]), outward)

    run_blocks(work, tree.size, BLOCK, workers)
    is_open = outward.any(axis=1) & np.isfinite(radii)
    positions, points = positions_by_row(tree), tree.coords[:, : tree.size].T
    # At a sharp edge the plane may be that of one face, and the surface goes on along its normal.
    for axes, head_start, half_angle in (outward, *_ONWARD), (normals, *_AROUND_EDGE), (-normals, *_AROUND_EDGE):
        if is_open.any():
            own, cones = radii[is_open], Cone(axes[is_open], half_angle)
            apexes = points[is_open] + head_start * own[:, None] * axes[is_open]
            distances, rows = nearest_rows(tree, apexes, 1, workers, cones)
            across = radii[positions.take(rows[:, 0], mode="clip")] if axes is outward else own
            is_open[is_open] = distances[:, 0] > _EMPTY * np.fmax(own, np.minimum(across, _MOST_STRETCH * own))
    return is_open, radii


@kernel
def _find_openings(
    coords: Floats,
    normals: Floats,
    radii: Floats,
    neighbours: Positions,
    start: int,
    stop: int,
    angles: Floats,
    outward: Floats,
) -> None:
    """Point into the widest angle between the fan's neighbours, if that is wide enough."""
    for own in range(start, stop):
        (east, north), count = tangents(row_of(normals, own)), 0
        for other in neighbours[own]:
            offset = difference(column_of(coords, other if other >= 0 else own), column_of(coords, own))
            x, y = dot(offset, east), dot(offset, north)
            if x * x + y * y > (_NOISE * radii[own]) ** 2:
                angles[count], count = math.atan2(y, x), count + 1
        widest = _OPENING
        for angle in angles[:count]:
            gap = 2 * math.pi
            for other_angle in angles[:count]:
                gap = min(gap, other_angle - angle + 2 * math.pi * (other_angle <= angle))
            if gap > widest:
                widest, x, y = gap, math.cos(angle + gap / 2), math.sin(angle + gap / 2)
                for axis in range(3):
                    outward[own, axis] = x * east[axis] + y * north[axis]
