"""The pass that searches: for each site a plane at its own scale, and its neighbours from the fan."""

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats, Singles, aligned_zeros
from pcloud.compiling.compile import inline, kernel
from pcloud.compiling.threads import even_blocks, run_blocks
from pcloud.core.vectors import dot
from pcloud.normals.curvature import mean_curvature, new_system
from pcloud.normals.fan import NEIGHBOURS, FanScratch, new_fan_scratch, take_fan
from pcloud.normals.fan_extension import EXTENSION_POINTS, new_extension_rule
from pcloud.normals.links import Links, blank_links, link
from pcloud.normals.plane import upward
from pcloud.normals.scale_selection import FIRST_LOOK, LARGEST_BALL, Estimate, ScaleSearch, estimate_plane
from pcloud.normals.sites import PLANE, Estimates, Planes
from pcloud.normals.terraces import new_level_search
from pcloud.search.ball import new_ball_search
from pcloud.search.batches import Batch, for_each_batch, own_batch
from pcloud.search.kdtree import KdTree, Positions, positions_by_row
from pcloud.search.walk import aim

_BLOCK, _LABEL = 2048, "Fitting normals"


class FirstPass(NamedTuple):
    planes: Planes
    estimates: Estimates  # whose errors are still the root of the tilt's variance
    curvatures: Floats  # (sites,); empty unless asked for
    links: Links
    is_terraced: Bools  # (sites,) whether the fit had to span steps of rounded depth
    slots: Positions  # the sites that were fitted
    inherited: Singles  # (sites, 3) at cell means, the normal that the coarser level gave, or 0; empty for the points


def fit_planes(tree: KdTree, max_radius: float, workers: int, *, curvature: bool, links: bool) -> FirstPass:
    """Fit at all of the tree's own points."""
    found = blank_pass(tree.coords, tree.size, max_radius, curvature, links)
    return fit_sites(tree, np.arange(tree.size, dtype=np.int32), found, workers)


def blank_pass(coords: Floats, count: int, max_radius: float, curvature: bool, links: bool) -> FirstPass:
    """For ``count`` sites, of which the first are a tree's points. None has a fit yet."""
    limited = count if max_radius < math.inf else 0
    radii, errors = np.full(count, np.nan), np.full(count, np.nan, np.float32)
    fans = np.full((1, NEIGHBOURS), -1, np.int32), np.zeros(count, np.int32)
    planes = Planes(coords, np.empty(count, PLANE), radii, np.empty(count, bool), *fans, np.zeros(limited), max_radius)
    estimates = Estimates(np.zeros((count, 3)), errors, np.zeros(limited))
    slots, inherited = np.empty(0, np.int32), np.empty((0, 3), np.float32)
    extras = np.empty(count * curvature), blank_links(count * links), np.zeros(count, dtype=bool)
    return FirstPass(planes, estimates, *extras, slots, inherited)


def fit_sites(tree: KdTree, slots: Positions, found: FirstPass, workers: int) -> FirstPass:
    """Fit at these sites, in rising order, which are then the only ones to have a fan."""
    fit_listed(tree, slots, found := with_fans(slots, found), workers)
    return found


def with_fans(slots: Positions, found: FirstPass) -> FirstPass:
    """With room for the fans of these sites alone."""
    neighbours = np.empty((len(slots) + 1, NEIGHBOURS), np.int32)
    neighbours[-1], found.planes.fans[:] = -1, len(slots)
    found.planes.fans[slots] = np.arange(len(slots), dtype=np.int32)
    return found._replace(planes=found.planes._replace(neighbours=neighbours), slots=slots)


def fit_listed(tree: KdTree, slots: Positions, found: FirstPass, workers: int) -> None:
    """Fit at some of the sites that have room for a fan, in rising order."""
    if not len(slots):
        return
    max_radius, coords, positions = found.planes.max_radius, found.planes.coords, positions_by_row(tree)
    own, others = np.split(slots, [np.searchsorted(slots, tree.size)])

    def fit(batch: Batch, sites: Positions) -> None:
        search = new_ball_search(tree, positions, FIRST_LOOK, max_radius, LARGEST_BALL, EXTENSION_POINTS)
        extensions, levels = new_extension_rule(tree.row_count, max_radius), new_level_search(tree.row_count)
        scales = ScaleSearch(search, extensions, levels, aligned_zeros(search.ball.squares.shape))
        found.planes.neighbours[found.planes.fans[sites]] = -1
        _fit_batch(scales, new_fan_scratch(search.ball), new_system(), batch, sites, found)

    def fit_own(start: int, stop: int) -> None:
        fit(own_batch(tree, own[start:stop]), own[start:stop])

    run_blocks(fit_own, len(own), even_blocks(len(own), _BLOCK), workers, _LABEL)
    if len(others):
        found.planes.neighbours[found.planes.fans[others]] = -1  # A place that is not finite is in no batch.
        places = coords[:, others].T.copy()
        for_each_batch(tree, places, lambda batch: fit(batch, others[batch.rows]), workers, label=_LABEL)


@kernel
def _fit_batch(
    scales: ScaleSearch, fan: FanScratch, system: Floats, batch: Batch, slots: Positions, found: FirstPass
) -> None:
    search = scales.search
    for query, slot in enumerate(slots):
        aim(search.probe, search.tree, batch.places, query)
        search.state.home = batch.homes[query]
        fit = estimate_plane(scales, len(found.inherited) > 0)
        _record(fit, search.nearest.limit, found, slot)
        if len(found.curvatures):
            found.curvatures[slot] = mean_curvature(search.ball, fit.normal, fit.floor + fit.scale, system)
        if math.isnan(fit.scale):
            continue
        take_fan(search.ball, fit, upward(fit.normal), fan, found.planes.neighbours[found.planes.fans[slot]])
        if len(found.links.areas):
            link(search.ball, fit, found.links, slot)


@inline
def _record(fit: Estimate, limit: float, found: FirstPass, slot: int) -> None:
    planes, estimates, refit = found.planes, found.estimates, fit.refit
    normal, plane = upward(fit.normal), planes.fits[slot]
    square = limit if fit.floor + fit.scale > limit else fit.floor + fit.scale
    planes.radii[slot], estimates.errors[slot] = math.sqrt(square), math.sqrt(fit.variance)
    planes.is_point[slot], found.is_terraced[slot] = fit.floor == 0, fit.is_terraced
    for axis in range(3):
        plane.normal[axis] = estimates.normals[slot, axis] = normal[axis]
    plane.lift = dot(refit.centre, normal) / planes.radii[slot]
    plane.thickness, plane.noise = (
        _variance_share(fit.thickness, square),
        _variance_share(refit.eigenvalues.least, square),
    )
    plane.support, plane.aspect = refit.support, _variance_share(refit.eigenvalues.middle, refit.eigenvalues.largest)
    if len(planes.reaches):
        planes.reaches[slot] = estimates.reaches[slot] = max(math.sqrt(fit.reach), planes.reaches[slot])


@inline
def _variance_share(variance: float, whole: float) -> float:
    """Rounding can leave a variance just below 0, and a single point has none at all."""
    return variance / whole if variance > 0 and whole > 0 else 0.0
