"""Strays: points that are sparse, and through which no surface or curve passes. docs/cleaning.md gives the reasons.

Like the local outlier factor (Breunig et al., 2000), it starts from a point's spacing over that of its neighbours.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, CloudLike, Floats, Ints
from pcloud.base.errors import ArgumentError
from pcloud.cleaning.foliage import in_foliage
from pcloud.cleaning.haze import in_haze
from pcloud.cleaning.returns import returns_only
from pcloud.cleaning.spacing import NEAR, Sampling, by_position, describe_sampling, is_sampled, sample_spacings
from pcloud.cleaning.support import CURVE_NEIGHBOURS, PLANE_NEIGHBOURS, on_curve, on_surface
from pcloud.compiling.compile import kernel
from pcloud.compiling.threads import run_blocks
from pcloud.core.cloud import PointCloud
from pcloud.core.distinct import distinct_points
from pcloud.search.batches import BLOCK
from pcloud.search.kdtree import KdTree, Positions, build_tree
from pcloud.search.near_lists import near_lists
from pcloud.search.nearest import nearest_rows

#: A point is isolated if its spacing is this many times that of most of its neighbours.
_ISOLATED = 2.0
#: It is sparse from this many usual spacings on. Past the second, it is too sparse for foliage.
_SPARSE, _SPARSEST_FOLIAGE = 1.8, 6.0
#: In a flat cloud every point lies in a plane with its neighbours, which then says nothing past this many.
_SPARSEST_AREA = 3.0
#: So many sound peers among its neighbours clear a suspect; fewer, or this share of its peers, if it is in a plane.
_BACKING, _BACKING_IF_FLAT, _PEER_SHARE = 9, 5, 0.4
#: A point is off a cable if that is this share of the cable's spacing away, or about two of its steps.
_OFF_CABLE = 0.5


def outliers(cloud: CloudLike, *, workers: int = -1) -> Bools:
    """Mark the stray points of a cloud in two or three dimensions. There is nothing to tune.

    A point is a stray if it is much sparser than its neighbours or than the cloud's surfaces, and no surface or
    curve of other points passes through it. So far lidar rings, scan lines and cables stay, and so does foliage.
    A thin layer of random points far from any surface goes.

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


def find_strays(points: Floats, sampling: Sampling | None, workers: int) -> Bools:
    """``sampling`` is given if the points are only part of a cloud."""
    distinct = distinct_points(points)
    is_stray = np.zeros(len(distinct.points) + 1, dtype=bool)
    if len(distinct.points) > PLANE_NEIGHBOURS + 1:
        tree = build_tree(distinct.points, workers)
        survey = _survey(by_position(tree), workers)
        if sampling is None:
            box, count = np.array([tree.low[:, 1], tree.high[:, 1]]), int(np.isfinite(points).all(axis=1).sum())
            sample = distinct.points[is_sampled(distinct.points, box, count)]
            sampling = describe_sampling(sample_spacings(survey.tree, sample, survey.spacings, workers), box)
        is_stray[tree.rows[_judge(survey, sampling, workers)]] = True
    return is_stray[:-1] if distinct.of_row is None else is_stray[distinct.of_row]


def _survey(tree: KdTree, workers: int) -> _Survey:
    lists = near_lists(tree, NEAR, workers)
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


def _judge(survey: _Survey, sampling: Sampling, workers: int) -> Ints:
    """The positions of the strays."""
    (tree, spacings, is_isolated), (usual, is_plane) = survey, sampling
    suspects = np.flatnonzero(is_isolated | (spacings > _SPARSE * usual))
    places = tree.coords[:, suspects].T.copy()
    distances, rows = nearest_rows(tree, places, PLANE_NEIGHBOURS + 1, workers)
    neighbours = rows[:, 1:].copy()
    is_flat, is_in_line = on_surface(tree.coords, spacings, suspects, neighbours, workers), _on_curves(places, workers)
    is_flat &= ~(is_plane & (spacings[suspects] > _SPARSEST_AREA * usual))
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
    is_kept = np.ones(tree.size, dtype=bool)
    is_kept[suspects] = is_in_line | (is_backed & ~is_beside)
    rough = np.flatnonzero(~is_kept & ~is_isolated & (spacings < _SPARSEST_FOLIAGE * usual) & (not is_plane))
    is_kept[rough] = in_foliage(tree, spacings, rough, is_cable, workers)
    if len(suspects) and usual < np.inf:
        is_haze = in_haze(tree.coords.T[: tree.size], rows, distances / usual, spacings / usual, is_kept, is_in_line)
        is_kept[suspects[is_haze]] = False
    return np.flatnonzero(~is_kept)


def _on_curves(places: Floats, workers: int) -> Bools:
    """Among the suspects alone, so that a dense surface beside a cable does not hide it."""
    if len(places) <= CURVE_NEIGHBOURS:
        return np.zeros(len(places), dtype=bool)
    neighbours = nearest_rows(build_tree(places, workers), None, CURVE_NEIGHBOURS + 1, workers).rows[:, 1:].copy()
    return on_curve(places, neighbours)
