"""The default estimator, level by level and step by step. docs/estimator.md gives the reasons."""

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints, Singles
from pcloud.compiling.ahead import prepare
from pcloud.compiling.threads import run_blocks
from pcloud.normals.cells import CELL, Grid, coarser_cloud, cut_into_cells, new_grid
from pcloud.normals.first_pass import FirstPass, blank_pass
from pcloud.normals.fits import DETAILS, Fits, Settings, confidence_of
from pcloud.normals.gate import Prices, settle
from pcloud.normals.interpolation import Descent, Limits, find_stencils, group_sites
from pcloud.normals.links import Links, follow_normals
from pcloud.normals.sharing import Followers, choose_leaders, fit_shared, leads_block, refine_shared, sites_around
from pcloud.normals.sites import Estimates
from pcloud.normals.stencils import STENCIL, parents_of
from pcloud.normals.thick_layers import relink_thick_layers
from pcloud.normals.voting import vote
from pcloud.normals.weights import Model, shipped_model
from pcloud.search.batches import BLOCK, scatter
from pcloud.search.kdtree import KdTree, Positions, build_tree, positions_by_row

#: The shares of a level's max_radius for a block of the grid, for a stencil, and for the fits of the next level.
_BLOCK_SHARE, _STENCIL_SHARE, _COARSER_SHARE = 0.15, 0.15, 0.5
#: About this many points affect a fit, without and with the network. Where that leaves most out, they are not fitted.
_POINTS_USED = 25, 500
#: A settled site claims at most this error, in radians. More would make a thin wall pass for foliage.
_MOST_INFLATED = 0.06


class Effort(NamedTuple):
    rounds: int  # of the network
    rounds_on_terraces: int  # whose depth is wavy on a real sensor, and each round reaches farther
    certain: float  # a normal that is expected to be off by less, in radians, is left as it is
    prices: Prices
    prices_of_means: Prices  # a fit there serves eight points or more, and what it loses they cannot regain
    fits_all: bool = False  # so that the gate only chooses between each fit and the interpolated normal


_FREE = Prices(unsure=0, usual=0, thick=0)
EFFORTS = {
    "fast": Effort(0, 0, 0.0, Prices(unsure=1, usual=2, thick=2), Prices(unsure=1, usual=2, thick=2)),
    "standard": Effort(1, 2, math.radians(2.5), Prices(unsure=0, usual=1, thick=2), Prices(unsure=0, usual=1, thick=0)),
    "best": Effort(3, 3, math.radians(0.5), _FREE, _FREE, fits_all=True),
}


class Surface(NamedTuple):
    """The result by site: first the tree's points by position, then any other places."""

    tree: KdTree
    estimates: Estimates
    radii: Floats
    curvatures: Floats
    links: Links


class Task(NamedTuple):
    """What all levels share."""

    model: Model
    effort: Effort
    grid: Grid
    levels: int
    workers: int
    curvature: bool
    links: bool


def estimate_surface(points: Floats, at: Floats | None, settings: Settings, *, curvature: bool, links: bool) -> Surface:
    """The points are distinct. Only a fit at all of them has links."""
    prepare("normals")
    curvature = curvature and settings.has_curvature
    tree, max_radius = build_tree(points, settings.workers), settings.max_radius
    box = np.array([tree.low[:, 1], tree.high[:, 1]]) if settings.box is None else settings.box
    grid = new_grid(box, _BLOCK_SHARE * max_radius)
    task = Task(shipped_model(), EFFORTS[settings.quality], grid, settings.levels, settings.workers, curvature, links)
    coords, wanted = tree.coords, None
    if at is not None:
        coords = np.ascontiguousarray(np.hstack([coords[:, : tree.size], at.T]))
        wanted = np.arange(tree.size, coords.shape[1], dtype=np.int32)
    found = blank_pass(coords, tree.size if at is None else coords.shape[1], max_radius, curvature, links)
    found.estimates.normals[tree.size :] = found.curvatures[tree.size :] = np.nan  # A place may not be finite.
    found = fit_level(tree, 0, wanted, found, task)
    surface = Surface(tree, found.estimates, found.planes.radii, found.curvatures, found.links)
    del found  # Its planes and fans make room for those of the thick layers.
    if links:
        relink_thick_layers(tree, surface.links, surface.estimates.normals, surface.radii, max_radius, settings.workers)
    return surface


def fit_level(tree: KdTree, level: int, wanted: Positions | None, found: FirstPass, task: Task) -> FirstPass:
    """Fill in the wanted sites, or all: from the coarser level where that serves, and else by fits of their own."""
    found, followers = fit_unsettled(tree, level, wanted, found, task)
    slots = found.slots
    settled, errors = _inflate_settled_errors(found)
    vote(found.planes, found.estimates, slots, task.model.gauge, task.workers)
    weighed = found._replace(slots=_with_whole_fans(found))
    for number, network in enumerate(task.model.rounds[: task.effort.rounds_on_terraces]):
        if number == task.effort.rounds:
            weighed = weighed._replace(slots=weighed.slots[found.is_terraced[weighed.slots]])
        refine_shared(weighed, followers, network, task.effort.certain, task.workers)
    found.estimates.errors[settled] = errors
    if task.links:
        follow_normals(found.links, slots, found.planes.fits["normal"], found.estimates.normals)
    if task.effort.fits_all and level < task.levels:
        _settled(tree, cut_into_cells(tree, task.grid, task.workers), level, slots, found, task)
    return found


def _with_whole_fans(found: FirstPass) -> Positions:
    """The sites whose vote met no neighbour beyond max_radius. The network is misled by the inner rings alone."""
    reaches = found.estimates.reaches
    return found.slots[reaches[found.slots] < found.planes.max_radius] if len(reaches) else found.slots


def _inflate_settled_errors(found: FirstPass) -> tuple[Ints, Singles]:
    """While their neighbours use them, settled sites claim no less error than a fit to 30 points would have.

    Otherwise a small feature beside them would be smoothed away. Gives those sites, and their own errors.
    """
    is_settled = found.estimates.errors >= 0
    is_settled[found.slots] = False
    settled, planes = np.flatnonzero(is_settled), found.planes.fits
    errors, variances = found.estimates.errors[settled], planes["thickness"][settled] * planes["support"][settled] / 120
    found.estimates.errors[settled] = np.maximum(errors, np.minimum(np.sqrt(variances), _MOST_INFLATED))
    return settled, errors


def fit_unsettled(
    tree: KdTree, level: int, wanted: Positions | None, found: FirstPass, task: Task
) -> tuple[FirstPass, Followers]:
    """The first pass, at the sites that the coarser level does not settle."""
    slots, has_means = (
        np.arange(len(found.planes.radii), dtype=np.int32),
        level < task.levels and not task.effort.fits_all,
    )
    cells = cut_into_cells(tree, task.grid, task.workers) if has_means else np.empty(0, CELL)
    # Means take few fits, and seldom lie on exact levels.
    leaders = choose_leaders(tree, cells[:0] if level else cells, found.planes.coords, len(slots), task.workers)
    if wanted is not None and _POINTS_USED[task.effort.rounds > 0] * len(wanted) < tree.size:
        rounds = task.effort.rounds, task.effort.rounds_on_terraces
        slots = sites_around(tree, leaders, wanted, rounds, found, task.workers)
    if has_means:
        is_fitted = ~_settled(tree, cells, level, slots, found, task)[slots]
        slots = slots[is_fitted | leads_block(leaders, slots, found.planes.coords)]  # Others may need that one.
    del cells  # The fans need their room.
    return fit_shared(tree, leaders, slots, found, task.workers)


def _settled(tree: KdTree, cells: np.ndarray, level: int, slots: Positions, found: FirstPass, task: Task) -> Bools:
    if descent := fit_coarser(tree, cells, level, slots, found, task):
        prices = task.effort.prices_of_means if level else task.effort.prices
        return settle(descent, found, task.model.gate, prices, task.workers)
    return np.zeros(len(found.planes.radii), dtype=bool)


def fit_coarser(
    tree: KdTree, cells: np.ndarray, level: int, slots: Positions, found: FirstPass, task: Task
) -> Descent | None:
    """Fit the cell means that these sites need. None if there are too few means."""
    max_radius = found.planes.max_radius
    # Cells of means lie in the same blocks as their points, so the blocks' width counts only once.
    limits = Limits(_BLOCK_SHARE * max_radius if level == 0 else 0.0, _STENCIL_SHARE * max_radius)
    for reaches in (found.planes.reaches, found.estimates.reaches):
        np.maximum(reaches, sum(limits), out=reaches)
    coarser = build_tree(coarser_cloud(cells), task.workers)
    if coarser.size <= STENCIL:
        return None
    groups, positions = group_sites(tree, cells, found.planes.coords, slots, task.workers), positions_by_row(coarser)
    groups, nearest = find_stencils(groups, cells, coarser, positions, limits.stencil, task.workers)
    if not len(nearest):
        return None
    wanted = None if len(nearest) >= coarser.size else np.unique(positions[nearest])
    fits = blank_pass(coarser.coords, coarser.size, _COARSER_SHARE * max_radius, task.curvature, task.links)
    fits = fits._replace(inherited=np.zeros((coarser.size, 3), np.float32))
    fit_level(coarser, level + 1, wanted, fits, task)
    return Descent(parents_of(cells, coarser, positions, fits), groups, nearest, limits, level, task.effort.rounds)


def by_row(surface: Surface, at: Floats | None, details: bool, workers: int) -> Fits:
    tree = surface.tree
    first, rows = (0, tree.rows[: tree.size]) if at is None else (tree.size, np.arange(len(at)))
    fits = Fits(np.empty((len(rows), 3)), np.empty((len(rows), len(DETAILS) * details)))

    def collect(start: int, stop: int) -> None:
        sites = slice(first + start, first + stop)
        scatter(surface.estimates.normals[sites], rows[start:stop], fits.normals)
        if details:
            confidence = confidence_of(surface.estimates.errors[sites].astype(np.float64))
            curvatures = surface.curvatures[sites] if len(surface.curvatures) else np.full(stop - start, np.nan)
            columns = curvatures, surface.radii[sites], confidence
            scatter(np.column_stack(columns), rows[start:stop], fits.details)

    run_blocks(collect, len(rows), 4 * BLOCK, workers)
    return fits
