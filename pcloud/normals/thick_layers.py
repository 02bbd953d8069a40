"""Links for the settled points of thick layers. Cell means cannot tell noise from a thin wall or a stem."""

import numpy as np

from pcloud.normals.first_pass import FirstPass, blank_pass, fit_sites
from pcloud.search.kdtree import KdTree

#: A layer is thick if its points deviate by this share of the root of the area that each stands for.
_THICK = 0.3
#: So is the layer of a point whose normal is expected to be off by more than this many radians, as on a thin stem.
_DOUBTFUL = 0.07
_SITES_AT_ONCE = 1 << 18


def relink_thick_layers(tree: KdTree, found: FirstPass, workers: int) -> None:
    """They get the links of a first pass of their own, and keep their normals."""
    links, planes = found.links, found.planes
    is_settled = np.ones(tree.size, dtype=bool)
    is_settled[found.slots] = False
    is_thick = (links.deviations > _THICK * np.sqrt(links.areas)) | (found.verdicts.errors > _DOUBTFUL)
    slots = np.flatnonzero(is_settled & is_thick).astype(np.int32)
    own = blank_pass(tree.coords, tree.size * bool(len(slots)), planes.max_radius, False, False)._replace(links=links)
    for start in range(0, len(slots), _SITES_AT_ONCE):
        some = fit_sites(tree, slots[start : start + _SITES_AT_ONCE], own, workers).slots
        some = some[own.planes.radii[some] > 0]
        ratios = own.planes.radii[some] / planes.radii[some]
        links.areas[some] *= ratios**2
        links.deviations[some] *= ratios
        cosines = np.einsum("ij,ij->i", own.verdicts.normals[some], found.verdicts.normals[some])
        links.heights[some[cosines < 0]] *= -1
