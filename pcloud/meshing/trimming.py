"""Tidying after a solver: surface far from the scan, specks around single points, and vertices that coincide."""

from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints
from pcloud.core.cloud import PointCloud, area_vectors
from pcloud.core.meshes import connected_pieces, open_edges
from pcloud.search.cone_index import ConeIndex

#: In radii of the local fit. Surface beyond the first is invented, and comes in patches. One is a balloon if it rises
#: over the points by the second, and spans a hole if it passes the third.
_OFF_THE_SCAN, _BALLOON, _WIDE_HOLE = 0.6, 1.0, 2.5
#: A balloon rises at a greater sine than the filling of a gap does.
_STEEP = 0.7
#: A patch also spans a hole if this many points of a boundary are the nearest to some part of it.
_RIM_POINTS = 4
#: A closed piece was scanned nearly all over if less than this share of it is invented.
_NEARLY_ALL = 0.15
#: A piece is a speck unless this many points are nearest to it, or a tenth of all.
_FEWEST_POINTS = 30
#: Vertices within this share of a cell of each other move this share of the way to the middle of their faces.
_CROWDED, _NUDGE = 1e-3, 0.05


class Support(NamedTuple):
    """The scan as each vertex sees it."""

    gaps: Floats  # to the nearest point, in radii of the fit there
    heights: Floats  # over the plane there, likewise
    nearest: Ints  # that point
    is_at_rim: Bools  # whether ``boundary`` marks it

    @property
    def is_invented(self) -> Bools:
        return self.gaps > _OFF_THE_SCAN


def vertex_areas(mesh: PointCloud) -> Floats:
    assert mesh.faces is not None
    areas = np.linalg.norm(area_vectors(mesh.points[mesh.faces]), axis=1) / 6
    return np.bincount(mesh.faces.ravel(), areas.repeat(3), len(mesh)).astype(np.float64)


def made_up_vertices(mesh: PointCloud, support: Support, keep_holes: bool) -> Bools:
    """Beyond rims, across holes, and on balloons. An object that was scanned nearly all over keeps its fillings."""
    assert mesh.faces is not None
    is_off, rims, count = support.is_invented, open_edges(mesh.faces), len(mesh)
    # Only the edges between two such vertices join them, so any other corner stands in for one that is off.
    faces = mesh.faces[is_off[mesh.faces].any(axis=1)]
    stand_ins = faces[np.arange(len(faces)), is_off[faces].argmax(axis=1)]
    patches = connected_pieces(np.where(is_off[faces], faces, stand_ins[:, None]), count)
    at_rims = np.unique(np.column_stack([patches, support.nearest])[is_off & support.is_at_rim], axis=0)
    has_rim = (np.bincount(at_rims[:, 0], minlength=count) >= _RIM_POINTS)[patches]
    is_hole = has_rim | np.isin(patches, patches[support.gaps > _WIDE_HOLE])
    pieces, areas = connected_pieces(mesh.faces, count), vertex_areas(mesh)
    is_whole = (np.bincount(pieces, areas * is_off) < _NEARLY_ALL * np.bincount(pieces, areas))[pieces]
    is_whole &= ~np.isin(pieces, pieces[rims]) & (not keep_holes)
    is_balloon = ~has_rim & np.isin(
        patches, patches[(support.heights > _BALLOON) & (support.heights > _STEEP * support.gaps)]
    )
    return is_off & (is_balloon | (is_hole & ~is_whole) | np.isin(patches, patches[rims]))


def without_specks(mesh: PointCloud, points: Floats, workers: int) -> PointCloud:
    assert mesh.faces is not None
    pieces = connected_pieces(mesh.faces, len(mesh))
    nearest = ConeIndex(mesh.points, workers=workers).query(points, workers=workers)[1][:, 0]
    backing = np.bincount(pieces[nearest], minlength=pieces.max() + 1)
    return with_only(mesh, backing[pieces] >= min(_FEWEST_POINTS, len(points) / 10, backing.max()))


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


def with_only(mesh: PointCloud, is_kept: Bools) -> PointCloud:
    """Vertices that are left without a face go too. The rest are put in the order of their first use, as STL needs."""
    assert mesh.faces is not None
    used, first_uses = np.unique(mesh.faces[is_kept[mesh.faces].all(axis=1)], return_index=True)
    return mesh[used[np.argsort(first_uses)]]
