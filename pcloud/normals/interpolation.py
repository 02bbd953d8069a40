"""Interpolating the fits at the cell means at the sites in those cells, with one site in each lane.

Each site gets a normal, and four proposals for tilting it, which the gate weighs. On a plane they are all 0.

The means' normals are blended by inverse-distance weights, after Shepard (1968).
"""

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints, Singles
from pcloud.compiling.compile import helper, inline, kernel
from pcloud.compiling.lanes import Lanes, maximum, splat, sqrt
from pcloud.core.vectors import Vector, column_at, column_of, difference, dot, moved, scaled
from pcloud.normals.cells import CELL_POINTS
from pcloud.normals.first_pass import FirstPass
from pcloud.normals.layers import GROUP, lane_table
from pcloud.normals.sites import Estimates, Planes, vector_at
from pcloud.normals.stencils import (
    ACROSS,
    COVARIANCE,
    ERROR,
    NORMAL,
    OFFSET,
    ROWS,
    STENCIL,
    STENCIL_FEATURES,
    TAPER,
    Parents,
    Stencil,
    fit_stencil,
    gather_stencil,
    in_frame,
    lanes_of,
    store_rows,
)
from pcloud.search.kdtree import KdTree, Positions, positions_by_row
from pcloud.search.nearest import nearest_around, nearest_rows

#: For each of the gate's features: the least value that matters, and a usual one.
FEATURE_SCALES = np.array(
    [
        *STENCIL_FEATURES,
        (0.1, 0.3),  # the level
        (0.1, 0.3),  # the rounds of the network
        (1e-7, 1e-3),  # the site's squared height over the surface
        (1e-6, 0.003),  # the variance of the normals at the means nearest to it
        (1e-3, 0.05),  # their expected error
        (1e-3, 0.02),  # its squared distance from their centre
        (1e-3, 0.3),  # the share of the weight that goes to planes that pass near it
        (1e-8, 3e-4),  # the variance that the slope within the cells leaves
        (1e-8, 3e-4),  # the same for the slope of their points together
        (1e-8, 3e-4),  # the site's squared height over that plane
        *[(1e-6, 0.003)] * 4,  # the squares of the proposals
        *[(1e-6, 0.003)] * 3,  # the squared differences between each and the next
    ]
)
_LEVEL_COLUMN, _ROUNDS, _OWN_FEATURES = range(len(STENCIL_FEATURES), len(STENCIL_FEATURES) + 3)
PROPOSALS = 4
#: The rows of a group's table, which has a column for each site. The proposals have two each, along the tangents.
#: All is in the stencil's frame and size.
BLENDED, HEIGHT, IN_LAYER, TILTS = 0, 3, 4, 5
_SITE_ROWS = TILTS + 2 * PROPOSALS
#: A mean at this squared distance has a quarter of the weight of one at the site.
_NEAR = 0.08

STENCIL_FIT = np.dtype(
    [(name, np.float64, 3) for name in ("normal", "exact")]
    + [
        (name, np.float64)
        for name in ("size", "radius", "curvature", "across", "support", "thickness", "is_uneven", "slack")
    ]
)


class Groups(NamedTuple):
    """Sites that share a stencil."""

    cells: Ints  # (m,)
    sites: Positions  # (m, CELL_POINTS) then -1
    feet: Positions  # (m,) for a place that is no point of the cloud, its nearest point; else -1


class Limits(NamedTuple):
    """Distances that keep all that a site inherits within max_radius."""

    block: float  # a mean depends on no point farther away
    stencil: float  # from a site to the means that it takes


class Descent(NamedTuple):
    parents: Parents
    groups: Groups
    nearest: Ints  # (m, STENCIL + 1) for each group, the cells whose means are nearest to that of its own
    limits: Limits
    level: int  # of the sites
    rounds: int


class Guesses(NamedTuple):
    """For a run of groups."""

    sites: Positions  # (m, CELL_POINTS) -1 where there is no guess
    stencils: np.ndarray  # (m,) of STENCIL_FIT
    tables: Floats  # (m, rows, CELL_POINTS)
    features: Singles  # (m / 2, features, 16)


def group_sites(tree: KdTree, cells: np.ndarray, coords: Floats, slots: Positions, workers: int) -> Groups:
    """Whole cells for the tree's points. Another place is alone, in the cell of its nearest point."""
    members, (own, places) = (
        np.ascontiguousarray(cells["members"]),
        np.split(slots, [np.searchsorted(slots, tree.size)]),
    )
    if len(own) == tree.size and not len(places):
        return Groups(np.arange(len(cells)), members, np.full(len(cells), -1, np.int32))
    cell_of = np.empty(tree.size + 1, np.int64)
    cell_of[members] = np.arange(len(cells))[:, None]
    chosen, places = np.unique(cell_of[own]), places[np.isfinite(coords[:, places]).all(axis=0)]
    feet = positions_by_row(tree)[nearest_rows(tree, coords[:, places].T.copy(), 1, workers).rows[:, 0]]
    alone = np.full((len(places), CELL_POINTS), -1, np.int32)
    alone[:, 0], no_feet = places, np.full(len(chosen), -1, np.int32)
    return Groups(np.append(chosen, cell_of[feet]), np.vstack([members[chosen], alone]), np.append(no_feet, feet))


def find_stencils(
    groups: Groups, cells: np.ndarray, means: KdTree, positions: Positions, widest: float, workers: int
) -> tuple[Groups, Ints]:
    """The groups that have a whole stencil within this distance, and its cells."""
    # A cell that has no mean in the tree starts from the last one before it that has.
    starts = positions[np.maximum.accumulate(np.where(positions >= 0, np.arange(len(cells)), 0))][groups.cells]
    nearest = nearest_around(means, cells["mean"][groups.cells], starts.clip(0), STENCIL + 1, workers, widest).rows
    if (is_whole := nearest[:, -1] < len(cells)).all():
        return groups, nearest
    return Groups._make(table[is_whole] for table in groups), nearest[is_whole]


def interpolate(descent: Descent, start: int, stop: int, found: FirstPass) -> Guesses:
    """Under a max_radius, the sites' reaches grow."""
    count = stop - start
    features, sites = (
        lane_table(-(-count * CELL_POINTS // GROUP), len(FEATURE_SCALES)),
        descent.groups.sites[start:stop].copy(),
    )
    guesses = Guesses(sites, np.empty(count, STENCIL_FIT), np.empty((count, _SITE_ROWS, CELL_POINTS)), features)
    scratch = np.zeros((ROWS, STENCIL)), np.empty((len(FEATURE_SCALES), CELL_POINTS)), np.empty((3, CELL_POINTS))
    scratch[1][_LEVEL_COLUMN], scratch[1][_ROUNDS] = descent.level, descent.rounds
    _interpolate(descent, start, found.planes, found.estimates, scratch, guesses)
    return guesses


@kernel
def _interpolate(
    descent: Descent, start: int, planes: Planes, estimates: Estimates, scratch: tuple[Floats, ...], guesses: Guesses
) -> None:
    (table, features, places), parents = scratch, descent.parents
    for group in range(len(guesses.sites)):
        sites, nearest, fit = guesses.sites[group], descent.nearest[start + group], guesses.stencils[group]
        mean = vector_at(parents.cells[descent.groups.cells[start + group]].mean)
        size = _distance(mean, vector_at(parents.cells[nearest[STENCIL]].mean))
        is_fitted = gather_stencil(parents, mean, nearest, size, table)
        beyond = _reach_beyond(descent, nearest) if len(planes.reaches) else 0.0
        for lane, site in enumerate(sites):
            place = column_of(planes.coords, site) if site >= 0 else mean
            places[0, lane], places[1, lane], places[2, lane] = scaled(difference(place, mean), 1 / size)
            if site >= 0 and len(planes.reaches):
                reach = _distance(place, mean) + size
                reach = reach + beyond if reach < descent.limits.stencil else 0.0
                planes.reaches[site] = max(reach, planes.reaches[site])
                estimates.reaches[site] = max(reach, estimates.reaches[site])
                sites[lane] = site if reach else -1
            sites[lane] = sites[lane] if is_fitted else -1
        stencil = fit_stencil(table, features)
        foot = descent.groups.feet[start + group]
        if foot >= 0:
            foot_offset = scaled(difference(column_of(planes.coords, foot), mean), 1 / size)
            sites[0] = sites[0] if _move_level_with(foot_offset, stencil.normal, places) else -1
        _blend(table, stencil, in_frame(lanes_of(places, 0), stencil.normal), guesses.tables[group], features)
        fit.normal[0], fit.normal[1], fit.normal[2] = stencil.normal
        fit.exact[0], fit.exact[1], fit.exact[2] = stencil.exact
        fit.thickness, fit.is_uneven = stencil.thickness, stencil.is_uneven
        fit.size, fit.radius, fit.curvature = size, stencil.radius, stencil.curvature
        fit.across, fit.support, fit.slack = stencil.across, stencil.support, stencil.slack
        half, first = guesses.features[group * CELL_POINTS // GROUP], np.uint64(group * CELL_POINTS % GROUP)
        for number in range(np.uint64(len(features))):
            for lane in range(np.uint64(CELL_POINTS)):
                half[number, first + lane] = features[number, lane]


@inline
def _move_level_with(foot: Vector, normal: Vector, places: Floats) -> bool:
    """A place's height says nothing of the surface, so it takes its nearest point's. False if that is far away."""
    step = difference(foot, column_of(places, 0))
    places[0, 0], places[1, 0], places[2, 0] = moved(column_of(places, 0), normal, dot(step, normal))
    return dot(step, step) < _NEAR


@inline
def _distance(first: Vector, second: Vector) -> float:
    step = difference(first, second)
    return math.sqrt(dot(step, step))


@inline
def _reach_beyond(descent: Descent, nearest: Ints) -> float:
    """How far beyond a stencil the points lie that it rests on."""
    parents, farthest = descent.parents, 0.0
    for cell in nearest[:STENCIL]:
        farthest = max(farthest, parents.estimates.reaches[parents.positions[cell]])
    return float(descent.limits.block + min(farthest, parents.max_radius))


@helper
def _blend(table: Floats, stencil: Stencil, places: Vector, results: Floats, features: Floats) -> None:
    """Shepard's weights, after which the gradient carries the normal from the weighted centre to the site."""
    mass = near_mass = error = height = splat(0.0)
    normal = near_normal = step = squares = products = diagonal = mixed = mass, mass, mass
    for column in range(STENCIL):
        x, y, z = offset = difference(places, column_at(table, OFFSET, column))
        other, weight = column_at(table, NORMAL, column), dot(offset, offset) + _NEAR
        weight, above = table[TAPER, column] / (weight * weight), dot(offset, other)
        mass, error, height = mass + weight, error + weight * table[ERROR, column], height + weight * above
        normal, step = moved(normal, other, weight), moved(step, offset, weight)
        squares, products = (
            moved(squares, (x * x, y * y, z * z), weight),
            moved(products, (x * y, x * z, y * z), weight),
        )
        diagonal = moved(diagonal, column_at(table, COVARIANCE, column), weight)
        mixed = moved(mixed, column_at(table, COVARIANCE + 3, column), weight)
        miss = above * above + table[ACROSS, column] + 1e-5
        weight *= (stencil.across + 1e-5) / miss
        near_mass, near_normal = near_mass + weight, moved(near_normal, other, weight)
    share = 1.0 / mass
    normal, near_normal = scaled(normal, share), scaled(near_normal, 1.0 / near_mass)
    x, y, z = step = scaled(step, share)
    diagonal, mixed = scaled(diagonal, share), scaled(mixed, share)
    all_diagonal = moved(difference(diagonal, (x * x, y * y, z * z)), squares, share)
    all_mixed = moved(difference(mixed, (x * y, x * z, y * z)), products, share)

    (within, within_left), (together, left) = _slope(diagonal, mixed, normal), _slope(all_diagonal, all_mixed, normal)
    blended = moved(moved(normal, stencil.by_east, x), stencil.by_north, y)
    blended = scaled(blended, 1.0 / sqrt(dot(blended, blended)))
    height, above = 0.5 * (height * share + dot(step, blended)), dot(step, moved(normal, together, 1.0))
    # The slopes add detail, the planes near the site keep a crease, and the stencil's own normal smooths.
    tilts = within, together, difference(near_normal, normal), scaled(blended, -1.0)
    offset = difference(places, stencil.middle)
    in_layer = 0.5 * (offset[2] + dot(offset, blended))
    store_rows(results, BLENDED, (blended[0], blended[1], blended[2], height, in_layer))
    store_rows(features, _OWN_FEATURES, (height * height, abs(1.0 - dot(normal, normal)), error * share, x * x + y * y))
    store_rows(features, _OWN_FEATURES + 4, (near_mass * share, within_left, left, above * above))
    for number, tilt in enumerate(tilts):
        store_rows(results, TILTS + 2 * number, (tilt[0], tilt[1]))
        store_rows(features, _OWN_FEATURES + 8 + number, (_square(tilt),))
        if number:
            store_rows(
                features, _OWN_FEATURES + 7 + PROPOSALS + number, (_square(difference(tilt, tilts[number - 1])),)
            )


@inline
def _square(tilt: Vector) -> Lanes:
    return tilt[0] * tilt[0] + tilt[1] * tilt[1]


@inline
def _slope(diagonal: Vector, mixed: Vector, normal: Vector) -> tuple[Vector, Lanes]:
    """The tilt of the normal that fits a covariance by ridge regression, and the variance that is left."""
    (xx, yy, zz), (xy, xz, yz) = diagonal, mixed
    first, second = dot((xx, xy, xz), normal), dot((xy, yy, yz), normal)
    across, ridge = dot((first, second, dot((xz, yz, zz), normal)), normal), 0.02 * (xx + yy + zz) + 1e-9
    xx, yy = xx + ridge, yy + ridge
    share = 1.0 / (xx * yy - xy * xy)
    x, y = (xy * second - yy * first) * share, (xy * first - xx * second) * share
    return (x, y, 0.0 * x), maximum(across + x * first + y * second - ridge * (x * x + y * y), 0.0)
