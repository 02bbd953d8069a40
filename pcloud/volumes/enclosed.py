"""The volume within a mesh, by the divergence theorem."""

import warnings

import numpy as np

from pcloud.base.errors import PcloudWarning
from pcloud.core.cloud import PointCloud, area_vectors
from pcloud.core.meshes import has_surface, open_edges, signed_volume, welded
from pcloud.deviations.solids import faces_of_compound, winding_numbers
from pcloud.meshing.trimming import capped
from pcloud.search.face_tree import build_face_tree
from pcloud.signs.winding import wound_outward

#: A mesh is a solid with holes, and not terrain, if its mean normal is shorter than this.
_OPEN = 0.15
#: Caps of less than this share of the area close mere cracks.
_CRACKS = 1e-5
_PROBES = 2000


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
    if _overlaps_itself(mesh, workers):
        warnings.warn("solids of the mesh overlap, and what they share counts twice", PcloudWarning, stacklevel=4)
    return abs(signed_volume(mesh))


def _overlaps_itself(mesh: PointCloud, workers: int) -> bool:
    """Whether places a little beneath its faces lie in two solids."""
    assert mesh.faces is not None
    if not len(rows := faces_of_compound(mesh.faces)):
        return False
    probes, depth = mesh.sample(_PROBES), 1e-4 * np.ptp(mesh.points, axis=0).max()
    assert probes.normals is not None
    tree = build_face_tree(mesh.points, mesh.faces, rows, workers)
    return bool(np.mean(winding_numbers(tree, probes.points - depth * probes.normals, workers) > 1) > 0.002)
