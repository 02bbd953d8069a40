"""Normals from a mesh's faces, where its vertices are too few to describe the surface.

A scanned mesh is a noisy cloud with faces added, and a fit to its vertices averages the noise. A CAD mesh has
vertices only at its corners, and all that it says of the surface between them is in the faces.
"""

import math
from typing import NamedTuple

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints
from pcloud.core.cloud import PointCloud
from pcloud.core.meshes import connected_pieces, face_edges, paired_edges, unit_faces, welded
from pcloud.normals.fits import Fits, confidence_of, error_of
from pcloud.search.mesh_index import MeshIndex

#: A vertex is too sparse if one of its edges is this many times the radius of its fit.
_LONG_EDGE = 1.25
#: So is a whole connected piece, if it has no more vertices than this...
_SMALL_PIECE = 100
#: ...or if this share of them has an edge nearly that long, a doubtful fit, or the slivers of a modelled surface.
_COARSE_PIECE, _NEARLY_LONG, _DOUBTFUL = 0.4, 0.8, math.radians(10)
#: Only a modelled surface has edges this flat. Its slivers have a corner this sharp, unlike the faces of voxels.
_FLAT, _SLIVER = math.radians(0.1), math.radians(20)
#: Noise also makes edges long and fits doubtful. It shows in that most vertices have no edge flatter than this.
_CRUMPLED = math.radians(6)
#: Under a max_radius, a modelled vertex is too sparse if its faces turn by this much less or more than a plane's.
_CORNER = math.radians(45)


class _Corners(NamedTuple):
    """Of the faces that have an area. A corner whose face reaches past max_radius has no angle and no reach."""

    faces: Ints
    normals: Floats  # (m, 3) by face
    angles: Floats  # (m, 3)
    longest: Floats  # (n,) by vertex, the longest edge


def _corners_of(mesh: PointCloud, max_radius: float) -> _Corners:
    faces, normals, _ = unit_faces(mesh)
    edges = np.roll(mesh.points[faces], -1, axis=1) - mesh.points[faces]
    lengths = np.linalg.norm(edges, axis=2)
    edges /= lengths[..., None]
    reaches, longest = np.maximum(lengths, np.roll(lengths, 1, axis=1)), np.zeros(len(mesh))
    angles = np.arccos(np.clip(-np.sum(edges * np.roll(edges, 1, axis=1), axis=2), -1, 1)) * (reaches <= max_radius)
    np.maximum.at(longest, faces, np.where(angles > 0, reaches, 0))
    return _Corners(faces, normals, angles, longest)


def sparse_vertices(mesh: PointCloud, fits: Fits, max_radius: float) -> Bools:
    """Mark the vertices whose fits, with their details, are no account of their faces."""
    (faces, normals, angles, longest), places = _corners_of(mesh, max_radius), welded(mesh)
    faces, count = places[faces], int(places.max()) + 1
    flattest, (_, radii, confidence) = _flattest_edges(faces, normals, count)[places], fits.details.T
    has_slivers = np.bincount(faces[angles.min(axis=1, initial=np.pi) < _SLIVER].ravel(), minlength=count)[places] > 0
    # A fit that is NaN fails every comparison, and so counts as too sparse.
    is_alone = ~(longest < _LONG_EDGE * radii)
    is_unfit = ~((error_of(confidence) < _DOUBTFUL) & (longest < _NEARLY_LONG * radii))
    if max_radius < math.inf:  # In judging whole pieces, far vertices would count.
        is_corner = np.abs(np.bincount(faces.ravel(), angles.ravel(), count)[places] - 2 * np.pi) > _CORNER
        return (longest > 0) & (is_alone | ((flattest < _FLAT) & (is_unfit | has_slivers | is_corner)))
    pieces = connected_pieces(faces, count)

    def share_of(chosen: Bools) -> Floats:
        return (np.bincount(pieces[places], chosen) / np.bincount(pieces[places]))[pieces[places]]

    is_coarse = share_of(is_unfit | (has_slivers & (flattest < _FLAT))) > _COARSE_PIECE
    is_small, is_noisy = np.bincount(pieces)[pieces[places]] <= _SMALL_PIECE, share_of(flattest > _CRUMPLED) > 0.5
    return (longest > 0) & (np.isnan(radii) | is_small | (~is_noisy & (is_alone | is_coarse)))


def follow_faces(mesh: PointCloud, fits: Fits, is_sparse: Bools, max_radius: float) -> Bools:
    """Replace, in place, the fits of sparse vertices, and mark those whose faces do not cancel.

    Each face counts by its angle at the vertex (as in trimesh), so it does not matter how a polygon was cut.
    """
    faces, normals, angles, longest = _corners_of(mesh, max_radius)
    parts = (angles * component[:, None] for component in (*normals.T, np.ones(len(faces))))
    sums = np.column_stack([np.bincount(faces.ravel(), part.ravel(), len(mesh)) for part in parts])
    sizes, turns = np.linalg.norm(sums[:, :3], axis=1), sums[:, 3]
    rows = is_sparse & (sizes > 1e-6 * turns)
    fits.normals[rows] = sums[rows, :3] / sizes[rows, None]
    spreads = np.arccos(np.minimum(sizes[rows] / turns[rows], 1))
    fits.details[rows, 1:] = np.column_stack([longest[rows], confidence_of(spreads)])
    return rows


def _flattest_edges(faces: Ints, normals: Floats, count: int) -> Floats:
    """For each vertex, the least angle between two faces that share one of its edges; 0 if none do."""
    ends, flattest = face_edges(faces), np.full(count, np.inf)
    first, second = paired_edges(ends)
    angles = np.arccos(np.minimum(np.abs(np.einsum("ij,ij->i", normals[first // 3], normals[second // 3])), 1))
    for column in ends[first].T:
        np.minimum.at(flattest, column, angles)
    return np.nan_to_num(flattest, posinf=0)


def follow_faces_at(
    mesh: PointCloud, own: Fits, is_sparse: Bools, at: Floats, fits: Fits, max_radius: float, workers: int
) -> Bools:
    """A place that is nearest to a face with sparse corners takes its normal; at such a corner, the corner's."""
    if not is_sparse.any():
        return np.zeros(len(at), dtype=bool)
    faces, normals, _ = unit_faces(mesh)
    nearest = MeshIndex(PointCloud(mesh.points, faces=faces), workers=workers).query(at, workers=workers)[1]
    rows = np.flatnonzero(nearest < len(faces))
    corners = faces[nearest[rows]]
    distances = np.linalg.norm(mesh.points[corners] - at[rows, None], axis=2)
    reaches = distances.max(axis=1)
    taken = is_sparse[corners].all(axis=1) & (reaches <= max_radius)
    fits.normals[rows[taken]] = normals[nearest[rows[taken]]]
    fits.details[rows[taken], 1], fits.details[rows[taken], 2] = reaches[taken], 1
    on_corner, which = np.nonzero((distances == 0) & is_sparse[corners])
    for table, source in zip(fits, own, strict=True):
        table[rows[on_corner]] = source[corners[on_corner, which]]
    return np.isin(np.arange(len(at)), np.append(rows[taken], rows[on_corner]))
