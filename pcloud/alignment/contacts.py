"""Where two sketches touch under each of many poses: point-to-plane steps (Chen and Medioni, 1992), and a score."""

from typing import NamedTuple

import numpy as np

from pcloud.alignment.motions import MOTIONS, Freedom, gauss_newton_step
from pcloud.alignment.scans import Sketch
from pcloud.base.arrays import Floats, Ints
from pcloud.compiling.compile import inline, kernel
from pcloud.compiling.threads import run_blocks
from pcloud.core.vectors import Vector, cross, difference, dot, row_of, unit
from pcloud.search.kdtree import KdTree
from pcloud.search.nearest import NearestRule
from pcloud.search.regions import Anywhere
from pcloud.search.shortlist import Shortlists, clear_within, new_shortlists
from pcloud.search.walk import Probe, aim, new_probe, walk

#: The cosine between normals from which a pair pulls, and that from which it fits.
_PULLS, _AGREES = 0.75, 0.87
#: In spacings: how far off its plane a pair fits with 1/e, how far aside a node still lies over the target,
#: and up to which distance such a node counts against the pose if it does not fit.
_CLOSE, _ASIDE, _NEAR_MISS = 0.2, 0.9, 3.0
_DAMPING = 1e-3


class Pairs(NamedTuple):
    """(poses, nodes) for each moved node and its nearest in the target."""

    nearest: Ints  # -1 where none is in reach
    heights: Floats  # over that one's plane
    cosines: Floats  # between the normals, without a sign
    squares: Floats  # of the distance along the plane


class Contact(NamedTuple):
    """(poses,) each as a share of the source's nodes."""

    score: Floats
    fitting: Floats
    facing: Floats  # those that lie over the target and near it, whether they fit or not


def pair_up(poses: Floats, source: Sketch, nodes: Ints, target: Sketch, reach: float, workers: int) -> Pairs:
    pairs = Pairs(np.empty((len(poses), len(nodes)), np.int64), *np.zeros((3, len(poses), len(nodes))))
    points, normals, poses = source.points[nodes], source.normals[nodes], np.ascontiguousarray(poses)

    def work(start: int, stop: int) -> None:
        search = new_shortlists(1, 1, target.tree.row_count), new_probe(target.tree), np.empty((1, 3))
        _pair_up(poses, start, stop, points, normals, target, reach * reach, *search, pairs)

    run_blocks(work, len(poses), 1 + 4000 // len(nodes), workers)
    return pairs


@inline
def _turned(pose: Floats, vector: Vector) -> Vector:
    return dot(row_of(pose, 0), vector), dot(row_of(pose, 1), vector), dot(row_of(pose, 2), vector)


@inline
def _placed(pose: Floats, point: Vector) -> Vector:
    x, y, z = _turned(pose, point)
    return x + pose[0, 3], y + pose[1, 3], z + pose[2, 3]


@inline
def _leaf_of(tree: KdTree, place: Floats) -> int:
    node = 1
    while node < tree.first_leaf:
        node = 2 * node + (place[tree.split_axis[node]] > tree.high[tree.split_axis[node], 2 * node])
    return node


@kernel
def _pair_up(
    poses: Floats,
    start: int,
    stop: int,
    points: Floats,
    normals: Floats,
    target: Sketch,
    limit: float,
    lists: Shortlists,
    probe: Probe,
    place: Floats,
    pairs: Pairs,
) -> None:
    for pose in range(start, stop):
        for node in range(len(points)):
            place[0, 0], place[0, 1], place[0, 2] = _placed(poses[pose], row_of(points, node))
            aim(probe, target.tree, place, 0)
            clear_within(lists, limit)
            walk(NearestRule(Anywhere(0), lists), target.tree, probe, _leaf_of(target.tree, place[0]))
            nearest = lists.rows[0, 0]
            pairs.nearest[pose, node] = -1 if nearest == lists.missing else nearest
            if nearest != lists.missing:
                normal = row_of(target.normals, nearest)
                height = dot(difference(row_of(place, 0), row_of(target.points, nearest)), normal)
                pairs.heights[pose, node], pairs.squares[pose, node] = height, lists.distances[0, 0] - height * height
                pairs.cosines[pose, node] = abs(dot(unit(_turned(poses[pose], row_of(normals, node))), normal))


def step(
    poses: Floats, source: Sketch, nodes: Ints, target: Sketch, reach: float, freedom: Freedom, workers: int
) -> Floats:
    """One step of ICP for each pose. ``reach`` is in spacings."""
    reach *= target.spacing
    pairs = pair_up(poses, source, nodes, target, reach, workers)
    sums, moments = np.zeros((len(poses), MOTIONS + 1, MOTIONS + 1)), np.zeros((len(poses), 4, 4))
    _add_up(np.ascontiguousarray(poses), source.points[nodes], target.normals, pairs, reach, sums, moments)
    sums, moments = (table + np.tril(table, -1).mT for table in (sums, moments))
    return gauss_newton_step(sums[:, :-1, :-1], sums[:, -1, :-1], moments, freedom, _DAMPING) @ poses


@kernel
def _add_up(
    poses: Floats, points: Floats, normals: Floats, pairs: Pairs, reach: float, sums: Floats, moments: Floats
) -> None:
    """The lower triangles of the weighted moments: of each pair's Jacobian with its height, and of its place."""
    for pose in range(len(poses)):
        for node in range(len(points)):
            if pairs.cosines[pose, node] > _PULLS:
                place, height = _placed(poses[pose], row_of(points, node)), pairs.heights[pose, node]
                normal, weight = row_of(normals, pairs.nearest[pose, node]), 1 / (1 + (3 * height / reach) ** 2) ** 2
                _add_products((*cross(place, normal), *normal, dot(place, normal), height), weight, sums[pose])
                _add_products((*place, 1.0), weight, moments[pose])


@inline
def _add_products(values: tuple[float, ...], weight: float, sums: Floats) -> None:
    for row in range(len(values)):
        for column in range(row + 1):
            sums[row, column] += weight * values[row] * values[column]


def fits_of(poses: Floats, source: Sketch, nodes: Ints, target: Sketch, workers: int) -> tuple[Pairs, Floats, Floats]:
    """Also how well each pair fits, from 0 to 1, and the share of the nodes that lie over the target."""
    pairs = pair_up(poses, source, nodes, target, _NEAR_MISS * target.spacing, workers)
    is_over = (pairs.nearest >= 0) & (pairs.squares < (_ASIDE * target.spacing) ** 2)
    fits = np.where(
        is_over & (pairs.cosines > _AGREES), np.exp(-((pairs.heights / (_CLOSE * target.spacing)) ** 2)), 0.0
    )
    return pairs, fits, is_over.mean(axis=1)


def contact_of(poses: Floats, source: Sketch, nodes: Ints, target: Sketch, workers: int) -> Contact:
    """Close fits count, most where they hold in all three directions. Near misses count against."""
    pairs, fits, facing = fits_of(poses, source, nodes, target, workers)
    normals, fitting = target.normals[pairs.nearest], fits.mean(axis=1)
    spread = (normals * fits[..., None]).mT @ normals / len(nodes) + 1e-5 * fitting[:, None, None] * np.eye(3)
    return Contact(3 * np.cbrt(np.linalg.det(spread)) * (fitting / (facing + 0.02)) ** 2, fitting, facing)
