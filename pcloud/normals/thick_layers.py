"""Links for the settled points of thick layers. Cell means cannot tell noise from a thin wall or a stem."""

import math
from typing import Any

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints
from pcloud.compiling.compile import inline
from pcloud.core.vectors import column_of, difference, dot
from pcloud.normals.first_pass import FirstPass, blank_pass, fit_sites
from pcloud.normals.links import Links, follow_normals
from pcloud.normals.sites import vector_at
from pcloud.normals.stencils import STENCIL, Parents
from pcloud.search.kdtree import KdTree, Positions

#: A layer is thick if its points deviate by this share of the root of the area that each stands for.
_THICK = 0.3
#: So is the layer of a point whose normal is expected to be off by more than this many radians, as on a thin stem.
_DOUBTFUL = 0.07
#: The mean absolute height over the RMS is 0.8 for noise, and 0.9 to 1 for a tube or two layers (Geary, 1935).
#: The upper bound leaves no margin, since the planes at the cells lean toward the faces of a noisy thin wall.
_NOISE_RATIOS = 0.7, 0.8
#: The least share of a layer's variance that the points have about the planes at their own cells.
_ONE_LAYER = 0.5
#: The least cosine between the normals of those planes and the stencil's, which those around a stem do not reach.
_FLAT = 0.9
#: A site joins its leader's layer if their normals have this cosine, and it lies within so many deviations.
_ALIKE, _IN_LAYER = 0.9, 3.0
_SITES_AT_ONCE = 1 << 18


@inline
def is_thick(stencil: Any) -> bool:
    return bool(stencil.thickness * stencil.support > (_THICK * stencil.radius) ** 2)


@inline
def may_hide_layers(stencil: Any, error: float) -> bool:
    return is_thick(stencil) or error > _DOUBTFUL


@inline
def is_plain_noise(parents: Parents, nearest: Ints, stencil: Any, coords: Floats) -> bool:
    """Whether the points of a stencil's cells scatter about one flat surface, with a single peak."""
    count = first = second = 0.0
    for column in range(STENCIL):
        cell, site = parents.cells[nearest[column]], parents.positions[nearest[column]]
        plane, radius = parents.planes[site], parents.radii[site]
        if not abs(dot(vector_at(plane.normal), vector_at(stencil.normal))) > _FLAT:
            return False
        for member in range(cell.count):
            offset = difference(column_of(coords, cell.members[member]), vector_at(cell.mean))
            height = (dot(offset, vector_at(plane.normal)) - plane.lift * radius) / stencil.size
            count, first, second = count + 1, first + abs(height), second + height * height
    is_one_layer = second > _ONE_LAYER * count * stencil.thickness
    return bool(is_one_layer and _NOISE_RATIOS[0] < first / math.sqrt(count * second) < _NOISE_RATIOS[1])


def relink_thick_layers(
    tree: KdTree, links: Links, normals: Floats, radii: Floats, max_radius: float, workers: int
) -> None:
    """Sites that have a leader get their links from a first pass, at that or of their own, and keep their normals."""
    slots = np.flatnonzero(links.leaders >= 0).astype(np.int32)
    own = blank_pass(tree.coords, tree.size * bool(len(slots)), max_radius, False, False)._replace(links=links)

    def relink(sites: Positions) -> None:
        fit_sites(tree, sites, own, workers)
        sites = sites[own.planes.radii[sites] > 0]
        ratios = own.planes.radii[sites] / radii[sites]
        links.areas[sites] *= ratios**2
        links.deviations[sites] *= ratios
        follow_normals(links, sites, own.estimates.normals, normals)

    for start in range(0, len(slots), _SITES_AT_ONCE):
        some = slots[start : start + _SITES_AT_ONCE]
        relink(np.unique(leaders := links.leaders[some]))
        some = some[some != leaders]
        relink(some[~_join_layers(some, own, normals, radii)])


def _join_layers(sites: Positions, own: FirstPass, normals: Floats, radii: Floats) -> Bools:
    """Place in their leader's layer the sites that lie in it and face its way, and mark those."""
    links, leaders = own.links, own.links.leaders[sites]
    steps = own.planes.coords.take(sites, axis=1) - own.planes.coords.take(leaders, axis=1)
    across, deviations = own.estimates.normals.take(leaders, axis=0), links.deviations[leaders] * radii[leaders]
    sides = np.sign(np.einsum("ij,ij->i", across, normals.take(leaders, axis=0)))
    cosines = np.einsum("ij,ij->i", across, normals.take(sites, axis=0))
    with np.errstate(divide="ignore", invalid="ignore"):
        heights = sides * links.heights[leaders] + np.einsum("ij,ji->i", across, steps) / deviations
    joins = (np.abs(cosines) > _ALIKE) & (np.abs(heights) < _IN_LAYER) & (links.ends[leaders, -1] < 0)
    sites, leaders = sites[joins], leaders[joins]
    links.heights[sites], links.deviations[sites] = (
        (heights * np.sign(cosines))[joins],
        deviations[joins] / radii[sites],
    )
    links.areas[sites] = links.areas[leaders] * (radii[leaders] / radii[sites]) ** 2
    return joins
