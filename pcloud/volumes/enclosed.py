"""The volume within a mesh, by the divergence theorem.

It is the sum over the faces of a . (b x c) / 6, for their corners a, b and c.
"""

import warnings

import numpy as np

from pcloud.base.errors import PcloudWarning
from pcloud.core.cloud import PointCloud, area_vectors
from pcloud.core.meshes import has_surface, open_edges, signed_volume, welded
from pcloud.deviations.solids import FEW_PROBES, overlap_of_solids
from pcloud.meshing.trimming import capped
from pcloud.signs.winding import wound_outward

#: A mesh is a solid with holes, and not terrain, if its mean normal is shorter than this.
_OPEN = 0.35
#: Caps of less than this share of the area close mere cracks.
_CRACKS = 1e-5


def is_solid(cloud: PointCloud) -> bool:
    if not has_surface(cloud):
        return False
    sides = area_vectors(cloud.points[wound_outward(cloud)])
    return bool(np.linalg.norm(sides.sum(axis=0)) < _OPEN * np.linalg.norm(sides, axis=1).sum())


def enclosed_volume(cloud: PointCloud, workers: int) -> float:
    """Cavities are taken off. It warns of holes, which are capped, and of solids that overlap."""
    faces, places = wound_outward(cloud), welded(cloud)
    points = np.zeros((places.max() + 1, 3))
    points[places[faces]] = cloud.points[faces] - cloud.points[faces[0, 0]]
    mesh = PointCloud(points, faces=places[faces])
    if len(open_edges(places[faces])):
        mesh = capped(mesh)
        assert mesh.faces is not None
        caps, own = np.split(area_vectors(mesh.points[mesh.faces]), [len(faces)])[::-1]
        if (share := np.linalg.norm(caps, axis=1).sum() / np.linalg.norm(own, axis=1).sum()) > _CRACKS:
            message = f"the mesh is not closed, so its holes were capped with {share:.2%} more surface"
            warnings.warn(message, PcloudWarning, stacklevel=4)
        mesh = mesh.replace(faces=wound_outward(mesh))
    if overlap_of_solids(mesh.points, np.asarray(mesh.faces), workers) > FEW_PROBES:
        warnings.warn("solids of the mesh overlap, and what they share counts twice", PcloudWarning, stacklevel=4)
    return abs(signed_volume(mesh))
