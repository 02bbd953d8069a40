"""One fit for a whole block or cell on terraces, where each fit spans several steps and hundreds of points.

Cell means cannot settle such points, since they lie on the terraces too. So the point in the middle leads, and the
others take its plane and its fan. Elsewhere that would blur creases which the points do resolve.
"""

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints
from pcloud.normals.cells import ROUNDING
from pcloud.normals.first_pass import FirstPass, fit_listed, fit_sites, with_fans
from pcloud.normals.neighbourhood import HOPS
from pcloud.normals.network import refine
from pcloud.normals.plane import OFF_CENTRE
from pcloud.normals.terraces import EXACT
from pcloud.normals.weights import Network
from pcloud.search.kdtree import KdTree, Positions, positions_by_row
from pcloud.search.nearest import nearest_rows

#: A tight max_radius makes smaller blocks. Nothing is shared there, so that the cloud's box still has no say.
_FEWEST_CELLS = 3
#: A point follows if it lies within this share of the leader's radius. More is faster, and blurs.
_NEAR = 0.3
#: Where the network turns a leader's normal by more, as at a crease, it weighs each follower's neighbours anew.
_TURN = math.radians(4)


class Followers(NamedTuple):
    sites: Positions
    leaders: Positions
    distances: Floats


def choose_leaders(tree: KdTree, cells: np.ndarray, coords: Floats, count: int, workers: int) -> Positions:
    """(2, count): the middle points of each site's block and of its cell, or -1. No rows if no site has any.

    Only a block that has an exactly flat cell may lie on terraces. Another place goes with its nearest point.
    """
    least, middle, _ = cells["eigenvalues"].T
    is_flat = (least <= EXACT * middle + ROUNDING) & (cells["count"] > 3)
    is_chosen = (np.bincount(cells["block"], is_flat) > 0) & (np.bincount(cells["block"]) >= _FEWEST_CELLS)
    if not is_chosen.any():
        return np.empty((0, count), np.int32)
    cells = cells.compress(is_chosen[cells["block"]])
    members = cells["members"]
    leaders = np.full((2, count + 1), -1, np.int32)  # The last takes the writes of missing members.
    leaders[0, members], leaders[1, members] = members[_middle_cells(cells), :1], members[:, :1]
    places = tree.size + np.flatnonzero(np.isfinite(coords[:, tree.size : count]).all(axis=0))
    if len(places):
        rows = nearest_rows(tree, coords[:, places].T.copy(), 1, workers).rows
        leaders[:, places] = leaders[:, positions_by_row(tree).take(rows[:, 0], mode="clip")]
    return leaders[:, :-1]


def _middle_cells(cells: np.ndarray) -> Ints:
    """For each cell, the one that lies nearest to the middle of its block."""
    _, firsts, blocks, sizes = np.unique(cells["block"], return_index=True, return_inverse=True, return_counts=True)
    offsets = cells["mean"] - cells["mean"][firsts[blocks]]
    middles = np.add.reduceat(offsets, firsts) / sizes[:, None] + np.outer(np.sqrt(cells["trace"][firsts]), OFF_CENTRE)
    offsets -= middles[blocks]
    squares = np.einsum("ij,ij->i", offsets, offsets)
    nearest = np.flatnonzero(squares == np.minimum.reduceat(squares, firsts)[blocks])
    return nearest[np.searchsorted(nearest, firsts)][blocks]


def leads_block(leaders: Positions, slots: Positions, coords: Floats) -> Bools:
    """Marks the sites that lie at the middle point of their block."""
    if not len(leaders):
        return np.zeros(len(slots), dtype=bool)
    middles = leaders[0, slots]
    return np.logical_and.reduce([middles >= 0, *(axis[middles] == axis[slots] for axis in coords)])


def sites_around(
    tree: KdTree, leaders: Positions, slots: Positions, rounds: tuple[int, int], found: FirstPass, workers: int
) -> Positions:
    """Some sites, and all that their results rest on after so many rounds, and so many on terraces.

    It takes a fit at each to tell.
    """
    is_done = np.zeros(len(found.planes.radii) + 1, dtype=bool)
    is_done[-1] = True  # It stands for the -1 of a missing site.
    for step in range(2 + 2 * HOPS * rounds[1]):  # Followers may come a round after their leaders.
        if step == 2 + HOPS * rounds[0] and not found.is_terraced.any():
            break
        slots = slots[~is_done[slots]]
        slots = np.union1d(slots, leaders[:, slots])
        slots = slots[~is_done[slots]]
        is_done[slots], slots = True, fit_sites(tree, slots, found, workers).planes.neighbours.ravel()
    found.planes.reaches[:] = 0
    return np.flatnonzero(is_done[:-1]).astype(np.int32)


def fit_shared(
    tree: KdTree, leaders: Positions, slots: Positions, found: FirstPass, workers: int
) -> tuple[FirstPass, Followers]:
    """The first pass at these sites: at the leaders of blocks, at those of cells, and at all that follow neither."""
    found, (is_waiting, is_fitted) = with_fans(slots, found), np.zeros((2, len(found.planes.radii) + 1), dtype=bool)
    is_waiting[slots], parts = True, [Followers(slots[:0], slots[:0], np.empty(0))]
    for leader in leaders:
        chosen = slots[is_waiting[slots] & (leader[slots] == slots)]
        fit_listed(tree, chosen, found, workers)
        is_waiting[chosen], is_fitted[chosen] = False, True
        sites = slots[is_waiting[slots] & is_fitted[leader[slots]]]
        sites = sites if len(found.planes.reaches) else sites[found.is_terraced[leader[sites]]]
        parts.append(_share_planes(sites, leader[sites], found))
        is_waiting[parts[-1].sites] = False
    fit_listed(tree, slots[is_waiting[slots]], found, workers)
    return found, Followers._make(map(np.concatenate, zip(*parts, strict=True)))


def _share_planes(sites: Positions, leaders: Positions, found: FirstPass) -> Followers:
    """Give its leader's first pass to each site that may follow."""
    planes, estimates, links = found.planes, found.estimates, found.links
    steps = planes.coords.take(sites, axis=1) - planes.coords.take(leaders, axis=1)
    distances = np.sqrt(np.einsum("ij,ij->j", steps, steps))
    follows = found.is_terraced[leaders] & (distances < _NEAR * planes.radii[leaders])
    if len(planes.reaches):
        follows &= (reaches := planes.reaches[leaders] + distances) <= planes.max_radius
        planes.reaches[sites] = np.maximum(planes.reaches[sites], np.minimum(reaches, planes.max_radius))
        estimates.reaches[sites] = planes.reaches[sites]
    sites, leaders = sites[follows], leaders[follows]
    tables = planes.fits, planes.radii, planes.is_point, planes.fans, estimates.normals, estimates.errors
    for table in (*tables, found.is_terraced, found.curvatures, *links):
        if len(table):
            table[sites] = table.take(leaders, axis=0)
    rises = np.einsum("ij,ji->j", steps[:, follows], estimates.normals.take(sites, axis=0)) / planes.radii[sites]
    planes.fits["lift"][sites] -= rises
    if len(links.areas):
        deviations = links.deviations[sites]
        links.heights[sites] += np.divide(rises, deviations, out=np.zeros_like(rises), where=deviations > 0)
        links.ends[sites, -1] = -1  # What lies straight across from the leader does not from a follower.
    return Followers(sites, leaders, distances[follows])


def refine_shared(found: FirstPass, followers: Followers, network: Network, certain: float, workers: int) -> None:
    """A round of the network, after which followers take their leader's normal unless that was turned."""
    (sites, leaders, distances), planes, estimates = followers, found.planes, found.estimates
    is_following = np.zeros(len(planes.radii), dtype=bool)
    is_following[sites] = True
    refine(planes, estimates, found.slots[~is_following[found.slots]], network, certain, workers)
    cosines = np.einsum("ij,ij->i", estimates.normals.take(leaders, axis=0), planes.fits.take(leaders)["normal"])
    takes = (np.abs(cosines) > math.cos(_TURN)) | (distances == 0)
    if len(estimates.reaches):
        takes &= (reaches := estimates.reaches[leaders] + distances) <= planes.max_radius
        estimates.reaches[sites] = np.maximum(estimates.reaches[sites], np.minimum(reaches, planes.max_radius))
    for table in (estimates.normals, estimates.errors):
        table[sites[takes]] = table.take(leaders[takes], axis=0)
    if not takes.all():
        refine(
            planes, estimates, np.intersect1d(sites[~takes], found.slots, assume_unique=True), network, certain, workers
        )
