"""Links for the settled points of thick layers. Cell means cannot tell noise from a thin wall or a stem."""

import math
from typing import Any

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.compiling.compile import inline
from pcloud.core.vectors import column_of, difference, dot
from pcloud.normals.first_pass import blank_pass, fit_sites
from pcloud.normals.links import Links, follow_normals
from pcloud.normals.sites import vector_at
from pcloud.normals.stencils import STENCIL, Parents
from pcloud.search.kdtree import KdTree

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
    """The pending sites get the links of a first pass of their own, and keep their normals."""
    slots = np.flatnonzero(links.is_pending).astype(np.int32)
    own = blank_pass(tree.coords, tree.size * bool(len(slots)), max_radius, False, False)._replace(links=links)
    for start in range(0, len(slots), _SITES_AT_ONCE):
        some = fit_sites(tree, slots[start : start + _SITES_AT_ONCE], own, workers).slots
        some = some[own.planes.radii[some] > 0]
        ratios = own.planes.radii[some] / radii[some]
        links.areas[some] *= ratios**2
        links.deviations[some] *= ratios
        follow_normals(links, some, own.estimates.normals, normals)
