"""Strays: points that are sparse, and through which no surface or curve passes. docs/cleaning.md gives the reasons."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, CloudLike, Floats, Ints
from pcloud.base.errors import ArgumentError
from pcloud.cleaning.returns import returns_only
from pcloud.cleaning.support import CURVE_NEIGHBOURS, PLANE_NEIGHBOURS, on_curve, on_surface
from pcloud.compiling.compile import kernel
from pcloud.compiling.threads import run_blocks
from pcloud.core.cloud import PointCloud
from pcloud.core.distinct import distinct_points
from pcloud.search.batches import BLOCK
from pcloud.search.kdtree import KdTree, Positions, build_tree
from pcloud.search.near_lists import near_lists
from pcloud.search.nearest import nearest_rows
from pcloud.signs.sample import fair_sample

#: A point's spacing is the distance to the first neighbour after this many.
_NEAR = 6
#: It is isolated if that is this many times the spacing of most of them.
_ISOLATED = 2.0
#: It is sparse if that is this many times what this share of the cloud's surfaces stay below.
_SPARSE, _USUAL_SHARE = 1.8, 0.9
#: If no more than this share lies on a surface, that is taken as this many times the median spacing.
_FLAT_SHARE, _ROUGH = 0.25, 1.4
#: So many sound peers among its neighbours clear a suspect; fewer, or this share of its peers, if it is in a plane.
_BACKING, _BACKING_IF_FLAT, _PEER_SHARE = 9, 5, 0.4
#: A point is off a cable if that is this share of the cable's spacing away, or about two of its steps.
_OFF_CABLE = 0.5
#: So many points are looked at to find that usual spacing.
SAMPLED = 4000


def outliers(cloud: CloudLike, *, workers: int = -1) -> Bools:
    """Mark the stray points of a cloud in two or three dimensions. There is nothing to tune.

    A point is a stray if it is much sparser than its neighbours or than the cloud's surfaces, and no surface or
    curve of other points passes through it. So far lidar rings, scan lines and cables stay.

    Returns:
        (n,) True for a stray. A row with NaN or inf is none, nor is a missing return at the scanner's position,
        nor a corner of a face or edge. Repeated points count once. A cloud of fewer than 18 points has no strays.

    Examples:
        >>> floor = [(x, y, 0) for x in range(20) for y in range(20)]
        >>> np.flatnonzero(outliers([*floor, (9, 9, 5)]))
        array([400])
    """
    cloud = PointCloud.of(cloud)
    if (dim := cloud.points.shape[1]) not in (2, 3):
        raise ArgumentError(f"strays are found in 2 or 3 dimensions, but these points have {dim}")
    is_stray = find_strays(returns_only(cloud) if dim == 3 else np.pad(cloud.points, ((0, 0), (0, 1))), None, workers)
    if cloud.faces is not None:
        is_stray[cloud.faces] = False
    is_stray[np.asarray(cloud.metadata.get("edges", ()), dtype=np.int64)] = False
    return is_stray


class _Survey(NamedTuple):
    """By position, which also serves as the tree's rows."""

    tree: KdTree
    spacings: Floats
    is_isolated: Bools


def find_strays(points: Floats, usual: float | None, workers: int) -> Bools:
    """``usual`` is the spacing of the surfaces, if the points are only part of a cloud."""
    distinct = distinct_points(points)
    is_stray = np.zeros(len(distinct.points) + 1, dtype=bool)
    if len(distinct.points) > PLANE_NEIGHBOURS + 1:
        tree = build_tree(distinct.points, workers)
        survey = _survey(_by_position(tree), workers)
        if usual is None:
            usual = usual_spacing(_spacings_at(survey.tree, fair_sample(points).points[:SAMPLED], workers))
        is_stray[tree.rows[_judge(survey, usual, workers)]] = True
    return is_stray[:-1] if distinct.of_row is None else is_stray[distinct.of_row]


def sample_spacings(points: Floats, sample: Floats) -> Floats:
    """For ``usual_spacing``, from part of a cloud and those points of the sample that are in it."""
    points = distinct_points(points).points
    if len(points) <= PLANE_NEIGHBOURS + 1:
        return np.empty((0, 2))
    return _spacings_at(_by_position(build_tree(points, 1)), sample, 1)


def usual_spacing(sampled: Floats) -> float:
    """From (m, 2) spacings, and whether a surface passes there. Strays have no say, however many they are."""
    spacings, is_on_surface = sampled.T
    if is_on_surface.sum() <= _FLAT_SHARE * len(spacings):  # Noise hides the surfaces, and strays pass as often.
        return _ROUGH * float(np.median(spacings)) if len(spacings) else np.inf
    return float(np.quantile(spacings[is_on_surface > 0], _USUAL_SHARE))


def _by_position(tree: KdTree) -> KdTree:
    return tree._replace(rows=np.arange(len(tree.rows)), lowest_row=tree.start)


def _spacings_at(tree: KdTree, sample: Floats, workers: int) -> Floats:
    members = nearest_rows(tree, sample, PLANE_NEIGHBOURS + 1, workers).rows
    involved, spacings = np.unique(members), np.empty(tree.size)
    spacings[involved] = nearest_rows(tree, tree.coords[:, involved].T.copy(), _NEAR + 2, workers).distances[:, -1]
    own, others = members[:, 0].copy(), members[:, 1:].copy()
    return np.column_stack([spacings[own], on_surface(tree.coords, spacings, own, others, workers)])


def _survey(tree: KdTree, workers: int) -> _Survey:
    lists = near_lists(tree, _NEAR, workers)
    spacings, is_isolated = np.sqrt(lists.radii), np.empty(tree.size, dtype=bool)
    run_blocks(
        lambda a, b: _mark_isolated(lists.positions, spacings, a, b, is_isolated), tree.size, 16 * BLOCK, workers
    )
    return _Survey(tree, spacings, is_isolated)


@kernel
def _mark_isolated(neighbours: Positions, spacings: Floats, start: int, stop: int, is_isolated: Bools) -> None:
    """A list is padded with the point itself, for neighbours that tie with the next."""
    for own in range(start, stop):
        denser = listed = 0
        for other in neighbours[own]:
            denser += _ISOLATED * spacings[other] < spacings[own]
            listed += other != own
        is_isolated[own] = 2 * denser >= listed


def _judge(survey: _Survey, usual: float, workers: int) -> Ints:
    """The positions of the strays."""
    tree, spacings, is_isolated = survey
    suspects = np.flatnonzero(is_isolated | (spacings > _SPARSE * usual))
    places = tree.coords[:, suspects].T.copy()
    distances, rows = nearest_rows(tree, places, PLANE_NEIGHBOURS + 1, workers)
    neighbours = rows[:, 1:].copy()
    is_flat, is_in_line = on_surface(tree.coords, spacings, suspects, neighbours, workers), _on_curves(places, workers)
    is_sound = np.ones(tree.size, dtype=bool)
    is_sound[suspects] = is_flat | is_in_line
    # Chance lets some strays pass and fails some points of a surface, so its peers have the last word on each.
    is_peer = _ISOLATED * spacings[neighbours] >= spacings[suspects, None]
    backing = (is_sound[neighbours] & is_peer).sum(axis=1)
    is_backed = backing >= np.where(is_flat, np.minimum(_BACKING_IF_FLAT, _PEER_SHARE * is_peer.sum(axis=1)), _BACKING)
    # Any point lies in a plane with a cable, and has the cable's points for peers.
    is_cable = np.zeros(tree.size, dtype=bool)
    is_cable[suspects] = is_in_line
    on_cable = is_cable[neighbours]
    is_near = on_cable & (distances[:, 1:] <= _OFF_CABLE * spacings[neighbours])
    is_beside = (2 * on_cable.sum(axis=1) > backing) & on_cable.any(axis=1) & ~is_near.any(axis=1)
    return suspects[~is_in_line & (is_beside | ~is_backed)]


def _on_curves(places: Floats, workers: int) -> Bools:
    """Among the suspects alone, so that a dense surface beside a cable does not hide it."""
    if len(places) <= CURVE_NEIGHBOURS:
        return np.zeros(len(places), dtype=bool)
    neighbours = nearest_rows(build_tree(places, workers), None, CURVE_NEIGHBOURS + 1, workers).rows[:, 1:].copy()
    return on_curve(places, neighbours)
