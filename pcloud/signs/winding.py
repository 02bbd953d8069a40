"""Winding a mesh's faces one way, so that their normals can be averaged and its outside is known."""

import numpy as np

from pcloud.base.arrays import Bools, Floats, Ints
from pcloud.core.cloud import PointCloud, area_vectors
from pcloud.core.meshes import connected_pieces, face_edges, open_edges, paired_edges, unit_faces, welded
from pcloud.signs.propagation import FLAT, Votes, merge_patches
from pcloud.signs.sums import frame_of, outward_signs, part_sums, shapes_of

#: A piece counts as closed if its faces' area vectors cancel to this share, and it has few open edges for each face.
_LEAK, _OPEN_EDGES = 1e-3, 0.03


def rewound(mesh: PointCloud, kind: str) -> PointCloud:
    """Each connected piece faces "outward" or "inward"; for any other kind, as most of its area did."""
    faces, normals, areas = unit_faces(mesh)
    edges = face_edges(welded(mesh)[faces])
    first, second = paired_edges(edges)
    agreements = np.where(edges[first, 0] == edges[second, 0], -1, 1).astype(np.float32)
    votes = Votes(
        np.column_stack([first // 3, second // 3]).astype(np.int32), agreements, np.full(len(first), FLAT, np.int8)
    )
    (pieces, signs, count), _ = merge_patches(votes, np.zeros(len(faces)), into_sheets=False)
    areas /= areas.max()
    if kind in ("outward", "inward"):
        centres = mesh.points[faces].mean(axis=1)
        sums = part_sums(centres.T, normals * signs[:, None], areas, pieces, frame_of(centres).origin)
        sides = outward_signs(shapes_of(sums)) * (1 if kind == "outward" else -1)
    else:
        sides = np.copysign(1, np.bincount(pieces, areas * signs, count))
    return PointCloud(mesh.points, faces=np.where((sides[pieces] * signs)[:, None] > 0, faces, faces[:, ::-1]))


def wound_outward(mesh: PointCloud) -> Ints:
    """The faces that have an area, with neighbours wound alike and closed shells outward, unless they are cavities."""
    places, faces = welded(mesh), unit_faces(mesh)[0]
    if not len(faces):
        return faces
    edges = face_edges(places[faces])
    if not np.diff(np.sort(edges[:, 0] << 32 | edges[:, 1])).all():  # Some edge is used twice the same way.
        faces = unit_faces(rewound(mesh, "winding"))[0]
    labels = connected_pieces(places[faces], int(places.max()) + 1)[places[faces[:, 0]]]
    pieces = np.unique(labels, return_inverse=True)[1]
    is_inverted = _inverted_shells(mesh.points[faces] - mesh.points[faces[0, 0]], pieces)
    return np.where(is_inverted[pieces, None], faces[:, ::-1], faces)


def _inverted_shells(corners: Floats, pieces: Ints) -> Bools:
    """A closed piece of negative volume that lies in no other is inside out, and so is all that lies in it."""
    sides = area_vectors(corners)
    leaks = np.linalg.norm([np.bincount(pieces, side) for side in sides.T], axis=0)
    is_closed = leaks < _LEAK * np.bincount(pieces, np.sqrt(np.einsum("ij,ij->i", sides, sides)))
    is_hollow = is_closed & (np.bincount(pieces, np.einsum("ij,ij->i", sides, corners[:, 0])) < 0)
    is_inverted = np.zeros_like(is_hollow)
    if not is_hollow.any():
        return is_inverted
    places = welded(PointCloud(corners.reshape(-1, 3))).reshape(-1, 3)
    piece_of = np.zeros(places.max() + 1, dtype=np.int64)
    piece_of[places] = pieces[:, None]
    is_hollow &= np.bincount(piece_of[open_edges(places)[:, 0]], minlength=len(leaks)) < _OPEN_EDGES * np.bincount(
        pieces
    )
    low, high = np.full((len(leaks), 3), np.inf), np.full((len(leaks), 3), -np.inf)
    np.minimum.at(low, pieces, corners.min(axis=1))
    np.maximum.at(high, pieces, corners.max(axis=1))
    sizes = (high - low).sum(axis=1)
    for piece in np.flatnonzero(is_hollow):
        if not ((low <= low[piece]).all(axis=1) & (high >= high[piece]).all(axis=1) & (sizes > sizes[piece])).any():
            is_inverted |= (low >= low[piece]).all(axis=1) & (high <= high[piece]).all(axis=1)
    return is_inverted
