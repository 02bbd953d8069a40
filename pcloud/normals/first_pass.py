"""The pass that searches: for each site a plane from the ladder, and its neighbours from the fan."""

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.compiling.compile import inline, kernel
from pcloud.core.vectors import dot
from pcloud.normals.curvature import TERMS, mean_curvature
from pcloud.normals.fan import NEIGHBOURS, FanScratch, new_fan_scratch, take_fan
from pcloud.normals.fan_leap import LEAP_POINTS, new_leap_rule
from pcloud.normals.ladder import FIRST_LOOK, LARGEST_BALL, Climber, Estimate, estimate_plane
from pcloud.normals.links import Links, blank_links, link
from pcloud.normals.plane import upward
from pcloud.normals.sites import PLANE, Planes, Verdicts
from pcloud.normals.terraces import new_level_search
from pcloud.search.ball import new_ball_search
from pcloud.search.batches import Batch, for_each_batch
from pcloud.search.kdtree import KdTree, Positions, positions_by_row
from pcloud.search.walk import aim


class FirstPass(NamedTuple):
    planes: Planes
    verdicts: Verdicts  # whose errors are still the root of the tilt's variance
    curvatures: Floats  # (sites,); empty unless asked for
    links: Links
    slots: Positions  # the sites that were fitted


def fit_planes(tree: KdTree, max_radius: float, workers: int, *, curvature: bool, links: bool) -> FirstPass:
    """Fit at all of the tree's own points."""
    found = _blank(tree.coords, tree.size, max_radius, curvature, links)
    _fit(tree, positions_by_row(tree), None, found, workers)
    return found._replace(slots=np.arange(tree.size, dtype=np.int32))


def fit_planes_at(
    tree: KdTree, places: Floats, hops: int, max_radius: float, workers: int, *, curvature: bool
) -> FirstPass:
    """Fit at other places, and at those of the tree's points that lie within so many neighbours of them."""
    coords = np.ascontiguousarray(np.hstack([tree.coords[:, : tree.size], places.T]))
    found, positions = _blank(coords, coords.shape[1], max_radius, curvature, False), positions_by_row(tree)
    found.planes.radii[:], found.verdicts.normals[:], found.verdicts.errors[:] = np.nan, np.nan, np.nan
    found.planes.reaches[:], found.verdicts.reaches[:], found.curvatures[:] = np.inf, np.inf, np.nan
    is_done, slots = np.zeros(coords.shape[1], dtype=bool), np.arange(tree.size, coords.shape[1])
    for _ in range(hops + 1):
        found.planes.neighbours[slots] = -1
        _fit(tree, positions, slots, found, workers)
        is_done[slots] = True
        wanted, neighbours = np.zeros_like(is_done), found.planes.neighbours[slots]
        wanted[neighbours[neighbours >= 0]] = True
        slots = np.flatnonzero(wanted & ~is_done)
    return found._replace(slots=np.flatnonzero(is_done).astype(np.int32))


def _blank(coords: Floats, count: int, max_radius: float, curvature: bool, links: bool) -> FirstPass:
    limited = count if max_radius < math.inf else 0
    fits, neighbours = np.empty(count, PLANE), np.empty((count, NEIGHBOURS), np.int32)
    planes = Planes(
        coords, fits, np.empty(count), np.empty(count, dtype=bool), neighbours, np.empty(limited), max_radius
    )
    verdicts = Verdicts(np.empty((count, 3)), np.empty(count, np.float32), np.empty(limited))
    return FirstPass(planes, verdicts, np.empty(count * curvature), blank_links(count * links), np.empty(0, np.int32))


def _fit(tree: KdTree, positions: Positions, slots: Ints | None, found: FirstPass, workers: int) -> None:
    """None stands for all of the tree's points."""
    max_radius = found.planes.max_radius

    def work(batch: Batch) -> None:
        search = new_ball_search(tree, positions, FIRST_LOOK, max_radius, LARGEST_BALL, LEAP_POINTS)
        leaps, levels = new_leap_rule(tree.row_count, max_radius), new_level_search(tree.row_count)
        climber = Climber(search, leaps, levels, np.empty_like(search.ball.squares))
        sites = np.arange(len(batch.rows)) + int(positions[batch.rows[0]]) if slots is None else slots[batch.rows]
        _fit_batch(climber, new_fan_scratch(search.ball), np.empty((TERMS, TERMS + 1)), batch, sites, found)

    places = None if slots is None else found.planes.coords[:, slots].T.copy()
    for_each_batch(tree, places, work, workers, label="Fitting normals")


@kernel
def _fit_batch(climber: Climber, fan: FanScratch, system: Floats, batch: Batch, slots: Ints, found: FirstPass) -> None:
    search = climber.search
    for query, slot in enumerate(slots):
        aim(search.probe, search.tree, batch.places, query)
        search.state.home = batch.homes[query]
        fit = estimate_plane(climber)
        _record(fit, search.nearest.limit, found, slot)
        if len(found.curvatures):
            found.curvatures[slot] = mean_curvature(search.ball, fit.normal, fit.floor + fit.scale, system)
        if math.isnan(fit.scale):
            for number in range(NEIGHBOURS):
                found.planes.neighbours[slot, number] = -1
            continue
        take_fan(search.ball, fit, upward(fit.normal), fan, found.planes.neighbours[slot])
        if len(found.links.areas):
            link(search.ball, fit, found.links, slot)


@inline
def _record(fit: Estimate, limit: float, found: FirstPass, slot: int) -> None:
    planes, verdicts, refit = found.planes, found.verdicts, fit.refit
    normal, plane = upward(fit.normal), planes.fits[slot]
    square = limit if fit.floor + fit.scale > limit else fit.floor + fit.scale
    planes.radii[slot], verdicts.errors[slot] = math.sqrt(square), math.sqrt(fit.variance)
    planes.is_point[slot] = fit.floor == 0
    for axis in range(3):
        plane.normal[axis] = verdicts.normals[slot, axis] = normal[axis]
    plane.lift = dot(refit.centre, normal) / planes.radii[slot]
    plane.thickness, plane.noise = _variance_share(fit.thickness, square), _variance_share(refit.thickness, square)
    plane.support, plane.aspect = refit.support, _variance_share(refit.width, refit.length)
    if len(planes.reaches):
        planes.reaches[slot] = verdicts.reaches[slot] = math.sqrt(fit.reach)


@inline
def _variance_share(variance: float, whole: float) -> float:
    """Rounding can leave a variance just below 0, and a single point has none at all."""
    return variance / whole if variance > 0 and whole > 0 else 0.0
