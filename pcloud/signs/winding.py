"""Winding a mesh's faces one way, so that their normals can be averaged and its outside is known."""

import numpy as np

from pcloud.base.arrays import Floats, Ints
from pcloud.core.cloud import PointCloud
from pcloud.core.meshes import connected_pieces, face_edges, paired_edges, unit_faces, welded
from pcloud.signs.doubled import single_faces
from pcloud.signs.propagation import FLAT, Votes, merge_patches
from pcloud.signs.shells import inverted_shells
from pcloud.signs.sums import outward_signs, part_sums, shapes_of
from pcloud.signs.up import Z


def rewound(mesh: PointCloud, kind: str, up: Floats = Z) -> PointCloud:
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
        sums = part_sums(centres.T, normals * signs[:, None], areas, pieces, np.median(centres, axis=0))
        sides = outward_signs(shapes_of(sums), up) * (1 if kind == "outward" else -1)
    else:
        sides = np.copysign(1, np.bincount(pieces, areas * signs, count))
    return PointCloud(mesh.points, faces=np.where((sides[pieces] * signs)[:, None] > 0, faces, faces[:, ::-1]))


def _shells(faces: Ints) -> Ints:
    """Numbers the connected pieces of welded faces. Closed ones that meet only at edges or corners stay apart."""
    edges = face_edges(faces)
    first, second = paired_edges(edges)
    patches = connected_pieces(np.column_stack([first, second, second]) // 3, len(faces)).astype(np.int64)
    is_unpaired = np.ones(len(edges), dtype=bool)
    is_unpaired[first] = is_unpaired[second] = False
    rims = np.column_stack([patches.repeat(3)[is_unpaired], np.sort(edges[is_unpaired], axis=1)])
    rims, uses = np.unique(rims, axis=0, return_counts=True)
    is_open = np.isin(patches, rims[uses % 2 == 1, 0])
    joined = connected_pieces(faces[is_open], int(faces.max()) + 1)[faces[:, 0]]
    return np.unique(np.where(is_open, -1 - joined, patches), return_inverse=True)[1]


def wound_outward(mesh: PointCloud) -> Ints:
    """The faces that have an area, once each: neighbours wound alike, and closed shells outward but for cavities."""
    places, faces = welded(mesh), unit_faces(mesh)[0]
    if not len(faces):
        return faces
    sites, is_finite = np.zeros((places.max() + 1, 3)), np.isfinite(mesh.points).all(axis=1)
    sites[places[is_finite]] = mesh.points[is_finite]
    faces = faces[single_faces(sites, places[faces])]
    edges = face_edges(places[faces])
    if not np.diff(np.sort(edges[:, 0] << 32 | edges[:, 1])).all():  # Some edge is used twice the same way.
        faces = unit_faces(rewound(PointCloud(mesh.points, faces=faces), "winding"))[0]
    pieces = _shells(places[faces])
    return np.where(inverted_shells(sites, places[faces], pieces)[pieces, None], faces[:, ::-1], faces)
