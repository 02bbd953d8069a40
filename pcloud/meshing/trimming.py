"""Tidying after a solver: surface far from the scan, specks around single points, and vertices that coincide."""

import numpy as np

from pcloud.base.arrays import Bools, Floats
from pcloud.core.cloud import PointCloud
from pcloud.core.meshes import connected_pieces, open_edges
from pcloud.search.cone_index import ConeIndex

#: In radii of the local fit. A patch that lies beyond the first goes whole, if any of it lies beyond the second
#: or it ends in the open. Lesser gaps stay filled, so that a whole object stays watertight.
_OFF_THE_SCAN, _FAR = 0.6, 2.5
#: A closed object also keeps all that is within this share of its size, as where scan lines graze a face.
_SMALL_GAP = 0.08
#: A piece is a speck unless this many points are nearest to it, or a tenth of all.
_FEWEST_POINTS = 30
#: Vertices within this share of a cell of each other move this share of the way to the middle of their faces.
_CROWDED, _NUDGE = 1e-3, 0.05


def without_far_surface(mesh: PointCloud, distances: Floats, radii: Floats) -> PointCloud:
    """From each vertex's distance to the scan, and the radius of the fit there."""
    assert mesh.faces is not None
    is_off, rims = distances > _OFF_THE_SCAN * radii, open_edges(mesh.faces)
    # Only the edges between two such vertices join them, so any other corner stands in for one that is off.
    faces = mesh.faces[is_off[mesh.faces].any(axis=1)]
    stand_ins = faces[np.arange(len(faces)), is_off[faces].argmax(axis=1)]
    patches = connected_pieces(np.where(is_off[faces], faces, stand_ins[:, None]), len(mesh))
    is_made_up = distances > np.maximum(
        _FAR * radii, 0 if len(rims) else _SMALL_GAP * np.ptp(mesh.points, axis=0).max()
    )
    is_made_up[rims] = True
    return _keep(mesh, ~(is_off & np.isin(patches, patches[is_made_up])))


def without_specks(mesh: PointCloud, points: Floats, workers: int) -> PointCloud:
    assert mesh.faces is not None
    pieces = connected_pieces(mesh.faces, len(mesh))
    nearest = ConeIndex(mesh.points, workers=workers).query(points, workers=workers)[1][:, 0]
    backing = np.bincount(pieces[nearest], minlength=pieces.max() + 1)
    return _keep(mesh, backing[pieces] >= min(_FEWEST_POINTS, len(points) / 10, backing.max()))


def spread_apart(mesh: PointCloud, cell: float, workers: int) -> PointCloud:
    """Vertices coincide where the surface meets a cell's corner. Programs that weld them would find the mesh open."""
    assert mesh.faces is not None
    apart = ConeIndex(mesh.points, workers=workers).query(mesh.points, k=2, workers=workers)[0][:, 1]
    is_crowded = (apart < _CROWDED * cell)[mesh.faces]
    faces, rows = np.nonzero(is_crowded)[0], mesh.faces[is_crowded]
    pulls = mesh.points[mesh.faces[faces]].mean(axis=1) - mesh.points[rows]
    points = mesh.points.copy()
    np.add.at(points, rows, _NUDGE * pulls / np.bincount(rows)[rows, None])
    return mesh.replace(points=points)


def capped(mesh: PointCloud) -> PointCloud:
    """Close each rim by a fan of faces. The solver leaves rims where the surface runs out of its cube."""
    assert mesh.faces is not None
    edges = open_edges(mesh.faces)
    rims = np.unique(connected_pieces(edges[:, [0, 1, 1]], len(mesh))[edges[:, 0]], return_inverse=True)[1]
    centres = [np.bincount(rims, column) / np.bincount(rims) for column in mesh.points[edges[:, 0]].T]
    caps = np.column_stack([edges[:, ::-1], len(mesh) + rims])
    return PointCloud(np.vstack([mesh.points, np.column_stack(centres)]), faces=np.vstack([mesh.faces, caps]))


def _keep(mesh: PointCloud, is_kept: Bools) -> PointCloud:
    """Vertices that are left without a face go too. The rest are put in the order of their first use, as STL needs."""
    assert mesh.faces is not None
    used, first_uses = np.unique(mesh.faces[is_kept[mesh.faces].all(axis=1)], return_index=True)
    return mesh[used[np.argsort(first_uses)]]
